"""Fail if a claim that should hold does not. The table stays, to show which."""

import csv

from macroprc import MacroPRCError
from macroprc.study.job import Job


def main(job: Job) -> None:
    rows = list(csv.DictReader(job.inputs[0].read_text("utf-8").splitlines()))
    if failed := [row for row in rows if row["verdict"] == "fail"]:
        lines = (
            "{source}: {claim}: {quantity} is {measured}, not {test} {tolerance}".format(**row)
            for row in failed
        )
        raise MacroPRCError(f"{len(failed)} claim(s) of {job.inputs[0]} fail:\n" + "\n".join(lines))
    errata = sum(row["verdict"] == "erratum" for row in rows)
    job.publish(
        job.outputs[0], f"{len(rows) - errata} claims hold, and {errata} are errata\n".encode()
    )
