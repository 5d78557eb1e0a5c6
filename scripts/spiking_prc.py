"""Perturb the spiking network in paired trials."""

from macroprc import spiking_prc
from macroprc.stimuli.prc_pulse import requested_pulse
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    pulse, _ = requested_pulse(job.section(-2), cycle)
    trials = job.section()
    job.write(
        spiking_prc(
            cycle, pulse, **trials | {"seed": job.seed(trials.get("seed"))}, threads=job.threads
        )
    )
