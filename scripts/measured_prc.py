"""Measure the PRC of a recording."""

from pathlib import Path

from macroprc import MacroPRCError
from macroprc.recordings.files import measure_file
from macroprc.study import code
from macroprc.study.job import Job
from macroprc.study.recordings import FOLDER


def main(job: Job) -> None:
    given, folder = job.options["recording"], Path(FOLDER)
    settings = {key: given.get(key) for key in ("sampling_rate", "band", "blank", "wait")}
    file = folder / Path(given["file"]).expanduser()
    prc = measure_file(file, given.get("channel"), given.get("stimuli"), folder, **settings)
    for name, planned in given["sha256"].items():
        if code.digest(folder / Path(name).expanduser()) != planned:
            raise MacroPRCError(f"{name} changed during this run; run the study again")
    job.write(prc)
