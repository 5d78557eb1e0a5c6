"""Fail if a claim that should hold does not. The table stays, to show which."""

import csv
from collections import Counter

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
    counts = Counter(row["verdict"] for row in rows)
    tally = f"{counts['pass']} claims hold, and {counts['erratum']} are errata"
    if counts["differs"]:
        note = f"{counts['differs']} differ on networks that are not among `claimed_networks`"
        tally += f"; {note}"
        job.warn(f"of the statements in {job.inputs[0]}, {note}")
    job.publish(job.outputs[0], f"{tally}\n".encode())
