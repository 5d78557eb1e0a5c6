"""Fit a network to the PRC of a recording."""

from macroprc import fit_model
from macroprc.study.job import Job


def main(job: Job) -> None:
    (prc,), given = job.read(), job.options["recording"]
    keys = {"latency": given.get("latency"), "seed": job.seed(), "threads": job.threads}
    job.write(fit_model(prc, job.network, given["signal"], **keys))
