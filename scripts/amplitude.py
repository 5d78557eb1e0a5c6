"""Solve the amplitude response of a cycle."""

from macroprc.solve.adjoint.amplitude import amplitude_beside_prc
from macroprc.solve.cycle.solved import Cycle
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    job.write(amplitude_beside_prc(Cycle.read(cycle)))
