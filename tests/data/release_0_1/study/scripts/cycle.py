"""Solve the cycle of a network."""

from macroprc import find_cycle
from macroprc.study.job import Job


def main(job: Job) -> None:
    job.write(find_cycle(job.network))
