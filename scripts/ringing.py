"""Find how a network without a rhythm follows a current, and rings in its own noise."""

from macroprc.analyses.direct.without_rhythm import ringing
from macroprc.study.job import Job


def main(job: Job) -> None:
    job.write(ringing(job.network))
