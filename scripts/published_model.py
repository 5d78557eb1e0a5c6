"""Solve one published model."""

from macroprc import Network
from macroprc.paper.claims.published import outcome
from macroprc.paper.headlines import HEADLINES
from macroprc.study.job import Job


def main(job: Job) -> None:
    network, headline = Network.from_dict(job.options["network"]), HEADLINES[job.outputs[0].stem]
    job.write(outcome(network, headline, job.seed(), job.threads))
