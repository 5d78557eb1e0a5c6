"""Simulate what a network without a rhythm does."""

from macroprc.analyses.direct.without_rhythm import activity
from macroprc.study.job import Job


def main(job: Job) -> None:
    job.write(activity(job.network))
