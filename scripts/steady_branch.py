"""Find the steady states over the range of a network's branch."""

from macroprc import steady_branch
from macroprc.study.job import Job


def main(job: Job) -> None:
    asked = job.network.branch
    assert asked is not None
    job.write(steady_branch(job.network, asked.parameter, *asked.ends))
