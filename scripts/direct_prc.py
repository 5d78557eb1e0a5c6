"""Join the batches of a direct PRC."""

from macroprc.results.datasets import stacked
from macroprc.study.job import Job


def main(job: Job) -> None:
    job.write(stacked(job.read(), "phase"))
    job.retire_unused_parts()
