"""Draw one figure from its netCDF files."""

from macroprc.figures import paper, summary
from macroprc.figures.any_result import STUDY_DRAWINGS
from macroprc.figures.style import renderer
from macroprc.study.job import Job


def main(job: Job) -> None:
    subject = job.outputs[0].stem
    data = job.read_by_network() if subject == "figure8" else job.read_by_name()
    if subject == "summary":
        draw = summary.draw_summary if "adjoint" in data else summary.draw_without_rhythm
        job.write_figure(renderer(draw, job.name, data))
    elif subject == "figure2":
        job.write_figure(renderer(paper.draw_figure2, data, job.config["figure2"]))
    else:
        job.write_figure(renderer(STUDY_DRAWINGS[subject], data))
