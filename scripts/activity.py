"""Simulate what a network without a rhythm does."""

from macroprc import RunawayError, simulate_mean_field
from macroprc.mean_field.starts import time_scale
from macroprc.network.circuit import circuit_of
from macroprc.study.job import Job


def main(job: Job) -> None:
    scale = time_scale(circuit_of(job.network))
    duration, step = 60 * scale, scale / 512
    while True:
        try:
            return job.write(simulate_mean_field(job.network, duration, dt=step))
        except RunawayError:  # show the way there
            duration, step = 0.8 * duration, min(step, duration / 1000)
            if duration < 1e-30:
                raise
