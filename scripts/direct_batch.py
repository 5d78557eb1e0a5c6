"""Perturb the mean field at one batch of phases."""

from macroprc import direct_prc
from macroprc.analyses.direct.linearity import pulse_and_onsets
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    pulse, phases = pulse_and_onsets(job.section(), cycle)
    size, batch = job.config["phases_per_job"], int(job.options["batch"])
    job.write(direct_prc(cycle, pulse, phases[batch * size :][:size], threads=job.threads))
