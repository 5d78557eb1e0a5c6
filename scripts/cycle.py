"""Refine the rhythm that the search has chosen."""

from macroprc import find_cycle
from macroprc.solve.search.chosen_rhythm import refine_chosen
from macroprc.study.job import Job


def main(job: Job) -> None:
    # An upgrade keeps an edited rule, and that of 0.1 has no input.
    job.write(refine_chosen(*job.read()) if job.inputs else find_cycle(job.network))
