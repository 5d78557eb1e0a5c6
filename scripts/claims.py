"""Measure each claim on the results."""

from pathlib import Path

from macroprc import read_result
from macroprc.paper.claims import CHECKS, HEADER
from macroprc.study.job import Job


def main(job: Job) -> None:
    rows = []
    for figure, files in job.options["figures"].items():
        data = {Path(file).stem: read_result(job.results.parent / file) for file in files}
        claims = CHECKS[figure](data, job.config["figure2"])
        network = job.config.get(f"{figure}/network")  # the rule of release 0.1.0 names none
        is_claimed = network is None or network in job.config["claimed_networks"]
        rows += [claim.row(figure, is_claimed) for claim in claims]
    job.write_table(HEADER, rows)
