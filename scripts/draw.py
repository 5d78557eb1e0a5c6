"""Draw one figure from its netCDF files."""

from collections.abc import Callable

from matplotlib.figure import Figure

from macroprc.figures import (
    analyses,
    branches,
    coupling,
    neurons,
    paper,
    sparse,
    stimulation,
    summary,
    sweeps,
)
from macroprc.figures.style import Data, renderer
from macroprc.study.job import Job

DRAWINGS: dict[str, Callable[[Data], Figure]] = {
    "figure1": paper.draw_figure1,
    "figure3": paper.draw_figure3,
    "figure4": paper.draw_figure4,
    "figure5": analyses.draw_entrainment,
    "figure6": analyses.draw_locking,
    "figure7": analyses.draw_noise,
    "figure8": neurons.draw_figure8,
    "figure9": sparse.draw_figure9,
    "figure10": stimulation.draw_closed_loop,
    "convergence": paper.draw_convergence,
    "entrainment": analyses.draw_entrainment,
    "locking": analyses.draw_locking,
    "closed_loop": stimulation.draw_closed_loop,
    "open_loop": stimulation.draw_open_loop,
    "coupling": coupling.draw_coupling,
    "noise": analyses.draw_noise,
    "sweep": sweeps.draw_sweep,
    "sensitivity": analyses.draw_sensitivity,
    "branch": branches.draw_branch,
}


def main(job: Job) -> None:
    subject = job.outputs[0].stem
    data = job.read_by_network() if subject == "figure8" else job.read_by_name()
    if subject == "summary":
        draw = summary.draw_summary if "adjoint" in data else summary.draw_without_rhythm
        job.write_figure(renderer(draw, job.name, data))
    elif subject == "figure2":
        job.write_figure(renderer(paper.draw_figure2, data, job.config["figure2"]))
    else:
        job.write_figure(renderer(DRAWINGS[subject], data))
