"""Join the chunks of a sweep into one dataset, and one tidy table."""

import numpy as np

from macroprc.analyses.sweeps.grid import merge_sweep
from macroprc.analyses.sweeps.walk import FAILED
from macroprc.numerics import fourier
from macroprc.study.job import Job

PHASES = fourier.phases(32)
COLUMNS = [
    "status",
    "period",
    "amplitude",
    "leading_multiplier",
    "prc_type",
    "phase_diffusion",
    "error_estimate",
]


def main(job: Job) -> None:
    sweep = merge_sweep(job.read())
    job.write(sweep)
    coarse = sweep[COLUMNS].assign_coords(phase=PHASES)
    for name in ("A", "Z_I", "Z_h"):
        coarse[name] = sweep[name].dims, fourier.interpolate(sweep[name].values, PHASES)
    coarse["A"] = np.maximum(coarse["A"], 0)
    coarse.update(sweep[["error_measured", "branch"]])
    table = coarse.to_dataframe(list(sweep["Z_I"].dims)).reset_index()
    job.write_table(list(table.columns), table.itertuples(index=False))
    job.retire_unused_parts()
    if failed := int((sweep["status"] == FAILED).sum()):
        job.warn(f"{failed} point(s) of the sweep failed; `message` in sweep.nc says why")
    if (branches := float(sweep["branch"].max())) > 1:
        job.warn(f"the sweep has {branches:g} branches of rhythms; `branch` in sweep.nc says where")
