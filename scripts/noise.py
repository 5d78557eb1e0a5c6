"""Predict the phase noise of finite networks."""

from macroprc import phase_noise
from macroprc.results.datasets import stacked
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint,) = job.read()
    job.write(stacked([phase_noise(adjoint, neurons) for neurons in job.section()], "size"))
