"""Reads the study, and gives every rule its recipe, its command and its resources."""

import copy
import sys
from pathlib import Path

from macroprc.errors import MacroPRCError, NetworkError, exit_status
from macroprc.execution.files import require_writable
from macroprc.study import recipes, targets
from macroprc.study.overview import overview_text
from macroprc.study.plan import Study, count_rhythms, pulse_index
from macroprc.study.server import start_server
from macroprc.study.snakemake_internals import Run
from macroprc.study.targets import of_network

this_run = Run(workflow)
RESULTS, SCRIPTS = this_run.prefix / "results", this_run.root / "scripts"
OVERRIDES = copy.deepcopy(config)
PLANNED = {}  # the recipe of each result


def or_exit(function):
    """Bad input ends Snakemake with its message alone, not with a traceback."""

    def guarded(argument):
        try:
            return function(argument)
        except MacroPRCError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(exit_status(error))

    return guarded


if this_run.is_main:
    or_exit(require_writable)(Path(".snakemake").absolute())

study = or_exit(lambda overrides: Study(Path(), SCRIPTS, overrides))(OVERRIDES)
config.update(study.settings)
study.export_launcher(in_conda="CONDA" in this_run.deployments)
if this_run.is_main:
    for warning in study.warnings:
        logger.warning(f"warning: {warning}")
    for problem in study.problems.values():
        logger.error(f"error: {problem}")

RUN = (
    '"$MACROPRC_PYTHON" -I "$MACROPRC_LAUNCHER" '
    "--input {input:q} --output {output:q} --log {log:q} --threads {threads}"
)
NUMERICS, FIGURES = "../../envs/numerics.yaml", "../../envs/figures.yaml"


wildcard_constraints:
    name="[^/]+",
    recording="[^/]+",
    pulse="(_[0-9]+)?",
    part="[0-9]+",


def recipe(script, *sections, keys=(), figure=None, options=None, network=lambda wildcards: wildcards.get("name")):
    """An input function for the file that holds a job's settings and the fingerprints of its code.

    The job reads these `sections` of its network, which is a `figure`'s or the one that `network` names, and
    these `keys` of the config. In a section, `{pulse}` stands for the index of the job's pulse.
    """

    @or_exit
    def path(wildcards):
        name = study.network_of(figure) if figure else network(wildcards)
        wanted = [section.format(pulse=pulse_index(wildcards.get("pulse", ""))) for section in sections]
        job = " ".join([script, *(f"{key}={value}" for key, value in sorted(wildcards.items()))])
        extra = options(wildcards) if options else {}
        content = study.recipe(script, job, name, wanted, keys(wildcards) if callable(keys) else keys, **extra)
        if this_run.is_main:
            plan(this_run.outputs_of(path, wildcards), content)
        file = recipes.store(content, this_run.prefix)
        this_run.announce(this_run.prefix / file)
        return ancient(file)

    return path


def plan(outputs, content):
    """Have a job's results made again, if they are there and are not what its recipe makes."""
    if not outputs:
        raise NetworkError("a rule must have `recipe(...)` itself as its first input")
    for output in outputs:
        if (file := Path(output)).is_relative_to(RESULTS):
            PLANNED[output] = content
            if file.exists() and not recipes.is_made_by(content, RESULTS, file):
                this_run.remake(output)


@or_exit
def require_as_planned(files):
    """A run succeeds only if it made what the files ask for, and they still do."""
    made = [file for file in files if file in PLANNED]
    wrong = [file for file in made if not recipes.is_made_by(PLANNED[file], RESULTS, Path(file))]
    if wrong or not study.asks_the_same_as(Study(Path(), None, OVERRIDES)):
        what = f"{wrong[0]} is not what this run planned" if wrong else "the config changed during this run"
        raise NetworkError(f"{what}; run the study again")


@or_exit
def require_plain_names(networks):
    """Snakemake hands a name to a cluster's shell without escaping it, and splits it at commas."""
    for name in networks:
        if "," in name or ("'" in name and set(name) & set('"$`')):
            raise NetworkError(f"{study.files[name]}: Snakemake cannot pass this name to a cluster; rename it")


onstart:
    if this_run.is_local:
        this_run.lift_default_job_rate()
        if not this_run.deployments:
            start_server()
    else:
        require_plain_names(study.networks)
        this_run.locate_cancel_command()


onsuccess:
    require_as_planned(this_run.made())
    if (table := RESULTS / "networks.csv").exists() and str(table) in PLANNED:
        print(overview_text(table))


def needs(mem_mb=700, minutes=10):
    """A job's memory and time, which double on each retry."""
    return {
        "mem_mb": lambda wildcards, attempt: mem_mb * 2 ** (attempt - 1),
        "runtime": lambda wildcards, attempt: minutes * 2 ** (attempt - 1),
    }


def has_rhythm(name):
    """Waits for the search of a network's rhythms, and says whether it found any."""
    return or_exit(count_rhythms)(checkpoints.rhythms.get(name=name).output.rhythms) > 0


@or_exit
def summary_files(wildcards):
    """What a network's summary shows."""
    study.network(wildcards.name)
    return targets.summary_files(study, wildcards.name, has_rhythm(wildcards.name))


def prc_files(name):
    """The predicted and measured PRCs of all a network's pulses."""
    return targets.prc_files(study, name)


def analysis_files(name, analysis):
    """An analysis, and what its picture shows beside it."""
    return targets.analysis_files(study, name, analysis)


@or_exit
def figure_files(figure):
    """What one of the study's figures shows."""
    return targets.figure_files(study, figure)


def network_results(wildcards):
    """All that the networks' files ask for."""
    return targets.network_results(study, has_rhythm)


def overview_files(wildcards):
    """What the table of networks is made from."""
    return targets.overview_files(study, has_rhythm)


def shown_by(figure, file):
    """An input function for one result of the network that a figure shows."""
    return or_exit(lambda wildcards: of_network(study.network_of(figure), file))


@or_exit
def direct_batches(wildcards):
    """The parts of a direct PRC."""
    parts = study.batches(wildcards.name, wildcards.pulse)
    return of_network(wildcards.name, *(f"direct_prc{wildcards.pulse}_parts/{part}.nc" for part in parts))


def seed_if_sampled(wildcards):
    """The keys of the config that a network's search reads."""
    return ["seed"] * bool(study.network(wildcards.name).sampled)


def number_of_parts(wildcards):
    """That of a sampled adjoint, as the options of a job that joins them."""
    return {"parts": len(parts)} if (parts := study.sampling_parts(wildcards.name)) else {}


@or_exit
def sampled_parts(wildcards):
    """The parts of a sampled adjoint."""
    return of_network(wildcards.name, *(f"adjoint_parts/{part}.nc" for part in study.sampling_parts(wildcards.name)))


@or_exit
def sweep_chunks(wildcards):
    """The parts of a sweep."""
    return of_network(wildcards.name, *(f"sweep_parts/{part}.nc" for part in study.chunks(wildcards.name)))


def claimed_files():
    """The files from which each figure's claims are measured."""
    return {figure: figure_files(figure) for figure in study.figures}


def all_results(wildcards):
    """Everything that the study asks for."""
    return targets.all_results(study, has_rhythm)


def crate_contents(wildcards):
    """What the crate covers, so that it is rewritten when that shrinks."""
    analyses = {name: list(network.to_dict()) for name, network in study.networks.items()}
    return {
        "networks": analyses,
        "figures": study.figures,
        "files": [*study.files.values(), *study.tables, *study.recording_files],
        "problems": list(study.problems.values()),
    }


def recording_settings(wildcards):
    """A recording's, as the options of a job. They hold the hashes of its files."""
    return {"recording_name": wildcards.recording, "recording": study.recording(wildcards.recording)}


def recording_files(wildcards):
    """What a recording's figure shows."""
    return targets.recording_files(study, wildcards.recording)


def published_network(wildcards):
    """As the options of its job."""
    return {"network": read_network(shipped_network(wildcards.model)).dynamics_data()}
