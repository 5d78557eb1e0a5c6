"""Tabulate each network's outcome."""

from itertools import groupby

from macroprc import read_result
from macroprc.study.job import Job
from macroprc.study.overview import HEADER, headline_rows


def main(job: Job) -> None:
    rows = []
    for name, paths in groupby(job.inputs, lambda path: path.parent.name):
        rows += headline_rows(name, {path.stem: read_result(path) for path in paths})
    job.write_table(HEADER, rows)
