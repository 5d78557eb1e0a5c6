"""Join the batches of a direct PRC."""

import numpy as np

from macroprc import MacroPRCError
from macroprc.network.requests import DEFAULT_PHASES
from macroprc.numerics import fourier
from macroprc.results.datasets import stacked
from macroprc.study.job import Job

SUBJECT = ("network", "pulse_", "stimulus")  # how the attributes begin that must agree


def main(job: Job) -> None:
    parts = job.read()
    if "left_out" in parts[0].attrs:
        return job.write(parts[0])
    phases = fourier.phases((job.section() or {}).get("phases", DEFAULT_PHASES))
    is_complete = np.array_equal(np.concatenate([part["phase"] for part in parts]), phases)
    subjects = {
        tuple(value for key, value in part.attrs.items() if key.startswith(SUBJECT))
        for part in parts
    }
    if not is_complete or len(subjects) > 1:
        raise MacroPRCError(
            f"the batches are not the {len(phases)} phases of one pulse; run the study again"
        )
    job.write(stacked(parts, "phase"))
    return job.retire_unused_parts()
