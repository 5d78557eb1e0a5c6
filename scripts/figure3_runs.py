"""Run the spiking network without and with the pulse of Figure 3, on the same random numbers."""

from dataclasses import replace

from macroprc import simulate_network
from macroprc.results.datasets import network_of, with_variables
from macroprc.stimuli.prc_pulse import requested_pulse
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), settings = job.read(), job.config["figure3"]
    pulse = replace(requested_pulse(settings["pulse"], cycle)[0], onset=settings["onset"])
    still, moved = (
        simulate_network(
            network_of(cycle),
            settings["duration"],
            settings["neurons"],
            job.seed(job.config["seed"]),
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
