"""The files that a study asks for. The workflow builds them, and the audit looks for them."""

from collections.abc import Callable

from macroprc.study.plan import SHOWN_SECTIONS, Study

# Only the search for rhythms can tell whether a network, given by name, has one.
HasRhythm = Callable[[str], bool]
OVERVIEW = "results/networks.csv"
PUBLISHED = "published/"  # among the results
_ANALYSES = ("entrainment", "closed_loop", "open_loop", "locking", "noise", "sensitivity", "branch")
_WITHOUT_RHYTHM = ("sweep", "coupling")  # these solve other networks than the file's own
_WITH_TABLES = ("sweep", "sensitivity", "branch")
_PAPER_RUNS = {
    "figure1": ("spiking", "mean_field"),
    "figure2": ("hazards", "steady_rates", "asynchronous", "oscillatory", "bifurcations"),
    "figure3": ("unperturbed", "perturbed"),
    "figure9": ("bifurcations", "spiking"),
    "figure11": ("spiking",),
    "convergence": ("paper_scheme",),
}


def of_network(name: str, *files: str) -> list[str]:
    """Paths among a network's results."""
    return [f"results/networks/{name}/{file}" for file in files]


def prc_files(study: Study, name: str) -> list[str]:
    """The predicted and measured PRCs of all a network's pulses."""
    kinds = ("predicted",) if study.network(name).sampled else ("direct", "predicted")
    files = [f"{kind}_prc{pulse}.nc" for pulse in study.pulses(name) for kind in kinds]
    files += [f"spiking_prc{pulse}.nc" for pulse in study.pulses(name, spiking=True)]
    return of_network(name, *files)


def analysis_files(study: Study, name: str, analysis: str) -> list[str]:
    """An analysis, and what its picture shows beside it."""
    locking, loop = study.network(name).locking, study.network(name).closed_loop
    files = [f"{analysis}.nc"]
    if analysis in ("entrainment", "noise", "closed_loop", "coupling") or (
        analysis == "locking" and locking and locking.simulate
    ):
        files.append(f"{analysis}_simulated.nc")
    if analysis == "closed_loop":
        files += ["amplitude.nc", "suppression.nc"]
        files += ["closed_loop_spiking.nc"] if loop and loop.spiking else []
    if analysis == "branch":
        files.append("steady_branch.nc")
    return of_network(name, *files)


def summary_files(study: Study, name: str, has_rhythm: bool) -> list[str]:
    """What a network's summary shows."""
    if has_rhythm:
        return of_network(name, "rhythms.nc", "adjoint.nc", "amplitude.nc") + prc_files(study, name)
    return of_network(name, "rhythms.nc", "activity.nc", "ringing.nc")


def figure_files(study: Study, figure: str) -> list[str]:
    """What one of the study's figures shows."""
    name = study.network_of(figure)
    files = [f"results/paper/{figure}/{stem}.nc" for stem in _PAPER_RUNS.get(figure, ())]
    for section in SHOWN_SECTIONS.get(figure, ()):
        for each in study.networks_of(figure):
            if section == "pulses":
                files += of_network(each, "cycle.nc", "adjoint.nc") + prc_files(study, each)
            else:
                files += analysis_files(study, each, section)
    if figure == "convergence":
        files += of_network(name, "adjoint.nc")
    return files


def recording_files(study: Study, name: str) -> list[str]:
    """What a recording's figure shows."""
    stems = ["measured_prc", *["model_fit"] * ("model" in study.recording(name))]
    return [f"results/recordings/{name}/{stem}.nc" for stem in stems]


def _analyses(study: Study, name: str, has_rhythm: HasRhythm) -> list[str]:
    """Those that a file asks for, and that make sense with or without its rhythm."""
    network = study.network(name)
    always, asked = (
        [key for key in keys if getattr(network, key)] for keys in (_WITHOUT_RHYTHM, _ANALYSES)
    )
    return always + (asked if asked and has_rhythm(name) else [])


def network_results(study: Study, has_rhythm: HasRhythm) -> list[str]:
    """The pictures, tables and verdicts that the networks' files ask for."""
    files = []
    for name in study.networks:
        files += of_network(name, "verdict.txt", "steady.nc", "summary.png", "summary.pdf")
        for analysis in _analyses(study, name, has_rhythm):
            kinds = ("png", "pdf", "csv") if analysis in _WITH_TABLES else ("png", "pdf")
            files += of_network(name, *(f"{analysis}.{kind}" for kind in kinds))
    return files + [OVERVIEW] * bool(files)


def overview_files(study: Study, has_rhythm: HasRhythm) -> list[str]:
    """What the table of networks is made from."""
    return [
        file
        for name in study.networks
        for file in (
            summary_files(study, name, True)
            if has_rhythm(name)
            else of_network(name, "rhythms.nc", "steady.nc")
        )
    ]


def all_results(study: Study, has_rhythm: HasRhythm) -> list[str]:
    """The end products of the whole study."""
    files = [f"results/figures/{name}.{kind}" for name in study.figures for kind in ("pdf", "png")]
    files += ["results/verdict.txt"] * bool(files)
    for name in study.recordings:
        files += [f"results/recordings/{name}/recording.{kind}" for kind in ("pdf", "png")]
    return network_results(study, has_rhythm) + files


def shown_results(study: Study, has_rhythm: HasRhythm) -> list[str]:
    """The netCDF files that the study's pictures show."""
    files = [file for figure in study.figures for file in figure_files(study, figure)]
    for name in study.networks:
        files += summary_files(study, name, has_rhythm(name))
        for analysis in _analyses(study, name, has_rhythm):
            files += analysis_files(study, name, analysis)
    return files + [file for name in study.recordings for file in recording_files(study, name)]
