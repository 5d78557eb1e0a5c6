"""Reads the study, and gives every rule its recipe, its command and its resources."""

import copy
import sys
from pathlib import Path

from macroprc.errors import MacroPRCError, NetworkError, exit_status
from macroprc.execution.files import require_writable
from macroprc.study import recipes, targets
from macroprc.study.overview import overview_text
from macroprc.study.plan import Study, count_rhythms, pulse_index
from macroprc.study.targets import of_network

# Where a workflow that takes this one as a module puts its files.
PREFIX = workflow.modifier.path_modifier.prefix or ""
RESULTS = Path(PREFIX, "results")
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


if workflow.is_main_process:
    or_exit(require_writable)(Path(".snakemake").absolute())

SCRIPTS = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parents[1] / "scripts"
study = or_exit(lambda overrides: Study(Path(), SCRIPTS, overrides))(OVERRIDES)
config.update(study.settings)
study.export_launcher(
    in_conda=any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
)
if workflow.is_main_process:
    for warning in study.warnings:
        logger.warning(f"warning: {warning}")
    for problem in study.problems.values():
        logger.error(f"error: {problem}")

RUN = (
    '"$MACROPRC_PYTHON" -I "$MACROPRC_LAUNCHER" '
    "--input {input:q} --output {output:q} --log {log:q} --threads {threads}"
)
CANCEL = "workflow/profiles/generic/cancel.sh"
NUMERICS, FIGURES = "../../envs/numerics.yaml", "../../envs/figures.yaml"


wildcard_constraints:
    name="[^/]+",
    pulse="(_[0-9]+)?",
    part="[0-9]+",


def recipe(script, *sections, keys=(), figure=None, options=None):
    """An input function for the file that holds a job's settings and the fingerprints of its code.

    The job reads these `sections` of its network, which is its wildcard's or a `figure`'s, and
    these `keys` of the config. In a section, `{pulse}` stands for the index of the job's pulse.
    """

    @or_exit
    def path(wildcards):
        name = study.network_of(figure) if figure else wildcards.get("name")
        wanted = [section.format(pulse=pulse_index(wildcards.get("pulse", ""))) for section in sections]
        job = " ".join([script, *(f"{key}={value}" for key, value in sorted(wildcards.items()))])
        extra = options(wildcards) if options else {}
        content = study.recipe(script, job, name, wanted, keys(wildcards) if callable(keys) else keys, **extra)
        if workflow.is_main_process:
            for output in outputs_of(path, wildcards):
                plan(output, content)
        file = recipes.store(content, Path(PREFIX))
        # Snakemake may have listed the folder before this file was in it.
        workflow.iocache.exists_local[str(Path(PREFIX, file))] = True
        return ancient(file)

    return path


def outputs_of(input_function, wildcards):
    """The results of the job that calls an input function."""
    callers = [each for each in workflow.rules if any(file is input_function for file in each.input)]
    if not callers:
        raise NetworkError("a rule must have `recipe(...)` itself as its first input")
    files = [str(file.apply_wildcards(dict(wildcards.items()))) for each in callers for file in each.output]
    return [file for file in files if Path(file).is_relative_to(RESULTS)]


def plan(output, content):
    """Have a result made again, if it is there and is not what its recipe makes."""
    PLANNED[output] = content
    if Path(output).exists() and not recipes.is_made_by(content, RESULTS, Path(output)):
        workflow.dag.forcefiles.add(output)


@or_exit
def require_as_planned(finished):
    """A run succeeds only if it made what the files ask for, and they still do."""
    made = [file for job in finished for file in job.output if file in PLANNED]
    wrong = [file for file in made if not recipes.is_made_by(PLANNED[file], RESULTS, Path(file))]
    if wrong or not study.asks_the_same_as(Study(Path(), SCRIPTS, OVERRIDES)):
        what = f"{wrong[0]} is not what this run planned" if wrong else "the config changed during this run"
        raise NetworkError(f"{what}; run the study again")


@or_exit
def require_plain_names(networks):
    """Snakemake hands a name to a cluster's shell without escaping it, and splits it at commas."""
    for name in networks:
        if "," in name or ("'" in name and set(name) & set('"$`')):
            raise NetworkError(f"{study.files[name]}: Snakemake cannot pass this name to a cluster; rename it")


onstart:
    if workflow.non_local_exec:
        require_plain_names(study.networks)
    # Snakemake calls the cancel command without a shell, from the folder that --directory names.
    if getattr(workflow.executor_settings, "cancel_cmd", None) == CANCEL:
        workflow.executor_settings.cancel_cmd = str(SCRIPTS.resolve().parent / CANCEL)


onsuccess:
    require_as_planned(workflow.dag.finished_jobs)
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
        "files": [*study.files.values(), *study.tables],
        "problems": list(study.problems.values()),
    }
