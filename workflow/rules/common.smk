"""Reads the study, and gives every rule its recipe, its command and its resources."""

import sys
from pathlib import Path

from macroprc.errors import MacroPRCError, exit_status
from macroprc.execution.files import require_writable
from macroprc.study.plan import Study, count_rhythms, pulse_index

# Where a workflow that takes this one as a module puts its files.
PREFIX = workflow.modifier.path_modifier.prefix or ""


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
study = or_exit(lambda overrides: Study(Path(), SCRIPTS, overrides))(config)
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
NUMERICS, FIGURES = "../../envs/numerics.yaml", "../../envs/figures.yaml"


wildcard_constraints:
    name="[^/]+",
    pulse="(_[0-9]+)?",
    part="[0-9]+",


def recipe(script, *sections, keys=(), figure=None, options=None):
    """An input function for the file that holds a job's settings and the hashes of its code.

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
        file = study.store(content, PREFIX, write=workflow.is_main_process)
        # Snakemake may have listed the folder before this file was in it.
        workflow.iocache.exists_local[str(Path(PREFIX, file))] = True
        return file

    return path


def needs(mem_mb=700, minutes=10):
    """A job's memory and time, which double on each retry."""
    return {
        "mem_mb": lambda wildcards, attempt: mem_mb * 2 ** (attempt - 1),
        "runtime": lambda wildcards, attempt: minutes * 2 ** (attempt - 1),
    }


def of_network(name, *files):
    """Paths among a network's results."""
    return [f"results/networks/{name}/{file}" for file in files]


def has_rhythm(name):
    """Waits for the search of a network's rhythms, and says whether it found any."""
    return or_exit(count_rhythms)(checkpoints.rhythms.get(name=name).output.rhythms) > 0


def prc_files(name):
    """The predicted and measured PRCs of all a network's pulses."""
    files = [f"{kind}_prc{pulse}.nc" for pulse in study.pulses(name) for kind in ("direct", "predicted")]
    return of_network(name, *files, *(f"spiking_prc{pulse}.nc" for pulse in study.pulses(name, spiking=True)))


def analysis_files(name, analysis):
    """An analysis, and the simulation that checks it if there is one."""
    locking = study.network(name).locking
    simulated = analysis in ("entrainment", "noise") or (analysis == "locking" and locking and locking.simulate)
    return of_network(name, f"{analysis}.nc", *([f"{analysis}_simulated.nc"] if simulated else []))


@or_exit
def summary_files(wildcards):
    """What a network's summary shows."""
    name = wildcards.name
    study.network(name)
    if has_rhythm(name):
        return of_network(name, "rhythms.nc", "adjoint.nc") + prc_files(name)
    return of_network(name, "rhythms.nc", "activity.nc")


@or_exit
def figure_files(figure):
    """What one of the study's figures shows."""
    name = study.network_of(figure)
    own = {
        "figure1": ["spiking", "mean_field"],
        "figure2": ["hazards", "steady_rates", "asynchronous", "oscillatory", "bifurcations"],
        "figure3": ["unperturbed", "perturbed"],
        "convergence": ["paper_scheme"],
    }
    files = [f"results/paper/{figure}/{stem}.nc" for stem in own.get(figure, [])]
    if figure in ("figure3", "figure4"):
        files += of_network(name, "cycle.nc", "adjoint.nc") + prc_files(name)
    if figure == "convergence":
        files += of_network(name, "adjoint.nc")
    analysis = {"figure3": "sweep", "figure5": "entrainment", "figure6": "locking", "figure7": "noise"}
    return files + (analysis_files(name, analysis[figure]) if figure in analysis else [])


def network_results(wildcards):
    """All that the networks' files ask for. Only a sweep makes sense without a rhythm."""
    files = []
    for name, network in study.networks.items():
        files += of_network(name, "verdict.txt", "steady.nc", "summary.png")
        files += of_network(name, "sweep.csv", "sweep.png") if network.sweep else []
        asked = [key for key in ("entrainment", "locking", "noise", "sensitivity") if getattr(network, key)]
        if asked and has_rhythm(name):
            files += of_network(name, *(f"{key}.png" for key in asked))
            files += of_network(name, "sensitivity.csv") if network.sensitivity else []
    return files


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
    figures = expand("results/figures/{figure}.{kind}", figure=study.figures, kind=["pdf", "png"])
    return network_results(wildcards) + figures + (["results/verdict.txt"] if figures else [])


def crate_contents(wildcards):
    """What the crate covers, so that it is rewritten when that shrinks."""
    analyses = {name: list(network.to_dict()) for name, network in study.networks.items()}
    return {"networks": analyses, "figures": study.figures, "problems": list(study.problems.values())}
