"""Run the spiking network of Figure 9 from its cycle."""

from macroprc import network_of, simulate_network
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), settings = job.read(), job.config["figure9"]
    job.write(
        simulate_network(
            network_of(cycle),
            settings["duration"],
            settings["neurons"],
            job.seed(),
            start=cycle,
            bin_width=settings["bin_width"],
            sample=settings["shown"],
        )
    )
