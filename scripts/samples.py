"""Sample one share of an adjoint."""

from macroprc.solve.adjoint.solved import sampled_share
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    job.write(
        sampled_share(cycle, int(job.options["part"]), job.config["sampling_jobs"], job.threads)
    )
