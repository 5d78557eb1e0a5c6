"""Solve one stretch of a sweep."""

from macroprc.analyses.sweeps.grid import read_grid, sweep_part
from macroprc.study.job import Job


def main(job: Job) -> None:
    size, chunk = job.config["points_per_job"], int(job.options["chunk"])
    job.write(
        sweep_part(job.network, read_grid(job.network, None), chunk * size, (chunk + 1) * size)
    )
