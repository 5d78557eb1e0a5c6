"""Measure the phase noise of spiking networks."""

from macroprc import measure_phase_noise
from macroprc.results.datasets import stacked
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), section = job.read(), job.section()
    seed = job.seed(section.get("seed"))
    runs = [
        measure_phase_noise(cycle, n, section["trials"], seed, threads=job.threads)
        for n in section["neurons"]
    ]
    job.write(stacked(runs, "size"))
