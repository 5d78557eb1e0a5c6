"""Solve the amplitude response of a cycle."""

from macroprc.solve.adjoint.amplitude import amplitude_beside_prc
from macroprc.solve.adjoint.sampled import samples_in
from macroprc.solve.cycle.solved import Cycle
from macroprc.study.job import Job


def main(job: Job) -> None:
    cycle, *shares = job.read()
    solved = Cycle.read(cycle, may_sample=True)
    job.write(amplitude_beside_prc(solved, None, samples_in(solved, shares), job.threads))
