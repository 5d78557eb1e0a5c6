"""Predict the locked states of two coupled copies."""

from macroprc import locked_states
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint,), section = job.read(), job.section()
    job.write(
        locked_states(adjoint, section["links"], sorted({*section["delays"], *section["simulate"]}))
    )
