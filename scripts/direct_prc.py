"""Join the batches of a direct PRC."""

import numpy as np

from macroprc import MacroPRCError
from macroprc.network.requests import DEFAULT_PHASES
from macroprc.numerics import fourier
from macroprc.results.datasets import stacked
from macroprc.study.job import Job


def main(job: Job) -> None:
    parts = job.read()
    phases = fourier.phases((job.section() or {}).get("phases", DEFAULT_PHASES))
    is_complete = np.array_equal(np.concatenate([part["phase"] for part in parts]), phases)
    keys = ("network", "pulse_population", "pulse_route", "pulse_amplitude", "pulse_duration")
    subjects = {tuple(part.attrs[key] for key in keys) for part in parts}
    if not is_complete or len(subjects) > 1:
        raise MacroPRCError(
            f"the batches are not the {len(phases)} phases of one pulse; run the study again"
        )
    job.write(stacked(parts, "phase"))
    job.retire_unused_parts()
