"""Simulate two coupled copies as one network."""

from macroprc import simulate_locking
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    job.write(simulate_locking(cycle, job.section(-2), job.section(), threads=job.threads))
