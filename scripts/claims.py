"""Measure each claim on the results."""

from pathlib import Path

from macroprc import read_result
from macroprc.paper.claims import CHECKS, HEADER
from macroprc.study.job import Job


def main(job: Job) -> None:
    rows = []
    for figure, files in job.options["figures"].items():
        data = {Path(file).stem: read_result(job.results.parent / file) for file in files}
        rows += [claim.row(figure) for claim in CHECKS[figure](data, job.config["figure2"])]
    job.write_table(HEADER, rows)
