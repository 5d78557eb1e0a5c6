"""Solve the adjoint on a cycle."""

from macroprc import solve_adjoint
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    job.write(solve_adjoint(cycle))
