"""Perturb the mean field at one batch of phases."""

from macroprc import direct_prc, network_of
from macroprc.analyses.direct.linearity import pulse_and_onsets
from macroprc.results.datasets import left_out
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,) = job.read()
    if "fallback" in cycle.attrs:
        return job.write(left_out("direct_prc", network_of(cycle), "its neurons had to be sampled"))
    pulse, phases = pulse_and_onsets(job.section(), cycle)
    size, batch = job.config["phases_per_job"], int(job.options["batch"])
    return job.write(direct_prc(cycle, pulse, phases[batch * size :][:size], threads=job.threads))
