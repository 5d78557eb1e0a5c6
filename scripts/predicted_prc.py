"""Predict the PRC of a pulse from the adjoint."""

import warnings

from macroprc import AccuracyWarning, predict_prc
from macroprc.analyses.direct.linearity import pulse_and_onsets
from macroprc.study.job import Job


def main(job: Job) -> None:
    adjoint, cycle = job.read()
    pulse, _ = pulse_and_onsets(job.section(), cycle)
    # The table with which the study ends says which pulses are too strong.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        job.write(predict_prc(adjoint, pulse, max(adjoint.sizes["phase"], 128)))
