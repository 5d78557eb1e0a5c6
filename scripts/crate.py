"""Describe the finished results as an RO-Crate, or say what kept the study from finishing."""

from macroprc import NetworkError
from macroprc.execution.files import PARTIAL
from macroprc.study import records
from macroprc.study.crate import crate_metadata
from macroprc.study.job import Job
from macroprc.study.sources import copy_sources


def main(job: Job) -> None:
    if problems := job.options["problems"]:
        raise NetworkError("everything else is built, but:\n" + "\n".join(problems))
    for scratch in list(job.results.rglob(f".*{PARTIAL}")):  # left by a job that was killed
        scratch.unlink()
    made = {name for name in records.recorded(job.results) if (job.results / name).exists()}
    names = [job.relative(path) for path in job.inputs]
    sources = copy_sources(job.results, job.scripts.parent, job.options["files"])
    job.publish(job.outputs[0], crate_metadata(job.results, names, job.config["deposit"], sources))
    if spare := sorted(made - {records.CRATE, *records.with_ancestors(job.results, names)}):
        job.warn(
            f"{len(spare)} result(s), such as results/{spare[0]}, are no part of the study any "
            "more; `macroprc audit --clean` removes them"
        )
