"""Solve the adjoint on a cycle."""

from macroprc import solve_adjoint
from macroprc.study.job import Job


def main(job: Job) -> None:
    job.write(solve_adjoint(*job.read()))
