"""Simulate the sampled neurons of Figure 11."""

from macroprc import network_of, simulate_network
from macroprc.study.job import Job

CYCLES = 20


def main(job: Job) -> None:
    (cycle,), settings = job.read(), job.config["figure11"]
    run = simulate_network(
        network_of(cycle),
        CYCLES * float(cycle["period"]),
        settings["neurons"],
        job.seed(),
        start=cycle,
        bin_width=settings["bin_width"],
        sample=settings["shown"],
    )
    job.write(run)
