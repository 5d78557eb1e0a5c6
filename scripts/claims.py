"""Measure each claim on the results."""

from itertools import groupby
from pathlib import Path

from macroprc import read_result
from macroprc.paper.claims import CHECKS, HEADER
from macroprc.study.job import Job


def main(job: Job) -> None:
    rows = []
    for figure, files in job.options["figures"].items():
        network, claimed = job.config[f"{figure}/network"], job.config["claimed_networks"]
        shown = {network: files}
        if figure == "figure8":
            shown = {
                name: list(own) for name, own in groupby(files, lambda file: Path(file).parent.name)
            }
        for name, own in shown.items():
            data = {Path(file).stem: read_result(job.results.parent / file) for file in own}
            source = figure if name == network else f"{figure}, {name}"
            claims = CHECKS[figure](data, job.config["figure2"])
            rows += [claim.row(source, name in claimed) for claim in claims]
    job.write_table(HEADER, rows)
