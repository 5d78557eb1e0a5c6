"""Predict the PRC of a pulse from the adjoint."""

import warnings

from macroprc import predict_prc
from macroprc.stimuli.prc_pulse import requested_pulse
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint,) = job.read()
    pulse, _ = requested_pulse(job.section(), adjoint)
    # The direct PRC is drawn beside it, so a pulse that is too strong is only logged.
    with warnings.catch_warnings(record=True) as caught:
        job.write(predict_prc(adjoint, pulse, max(adjoint.sizes["phase"], 128)))
    print(*(each.message for each in caught), sep="\n")
