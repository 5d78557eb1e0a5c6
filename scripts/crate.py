"""Describe the finished results as an RO-Crate, or say what kept the study from finishing."""

from macroprc.study.crate import write_crate
from macroprc.study.job import Job


def main(job: Job) -> None:
    write_crate(job)
