"""Refine the rhythm that the search has chosen."""

from macroprc.solve.search.rhythms import refine_chosen
from macroprc.study.job import Job


def main(job: Job) -> None:
    (rhythms,) = job.read()
    job.write(refine_chosen(rhythms, job.threads))
