"""Predict the PRC of a pulse from the adjoint."""

from macroprc import predict_prc
from macroprc.stimuli.prc_pulse import requested_pulse
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint,) = job.read()
    pulse, _ = requested_pulse(job.section(), adjoint)
    job.write(predict_prc(adjoint, pulse, max(adjoint.sizes["phase"], 128)))
