"""Run the spiking network without and with the pulse of Figure 3, on the same random numbers."""

from macroprc import Pulse, network_of, simulate_network
from macroprc.results.datasets import with_variables
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), settings = job.read(), job.config["figure3"]
    fields = ("population", "route", "amplitude", "duration")
    pulse = Pulse(**{key: settings["pulse"][key] for key in fields}, onset=settings["onset"])
    still, moved = (
        simulate_network(
            network_of(cycle),
            settings["duration"],
            settings["neurons"],
            job.seed(),
            stimulus=stimulus,
            start=cycle,
            bin_width=settings["bin_width"],
            sample=settings["shown"],
        )
        for stimulus in (None, pulse)
    )
    job.write(
        still,
        with_variables(moved, stimulus=("time", pulse.values(moved["time"].values), "1", "pulse")),
    )
