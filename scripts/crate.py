"""Describe the finished results as an RO-Crate, or say what kept the study from finishing."""

from macroprc import NetworkError
from macroprc.execution.files import PARTIAL
from macroprc.study.crate import crate_metadata
from macroprc.study.job import Job


def main(job: Job) -> None:
    if problems := job.options["problems"]:
        raise NetworkError("everything else is built, but:\n" + "\n".join(problems))
    for scratch in list(job.results.rglob(f".*{PARTIAL}")):  # left by a job that was killed
        scratch.unlink()
    names = [job.relative(path) for path in job.inputs]
    job.publish(job.outputs[0], crate_metadata(job.results, names, job.config["deposit"]))
