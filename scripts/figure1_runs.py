"""Run the spiking network and its mean field under the stimulus of Figure 1."""

from macroprc import GaussianAges, Pulse, simulate_mean_field, simulate_network
from macroprc.results.datasets import with_variables
from macroprc.study.job import Job


def main(job: Job) -> None:
    settings, network = job.config["figure1"], job.network.with_parameters({"I_ext": 0})
    ends = [level["until"] for level in settings["stimulus"]]
    steps = [
        Pulse(network.names[0], "current", level["I_ext"], level["until"] - onset, onset)
        for onset, level in zip([0, *ends], settings["stimulus"], strict=False)
    ]
    start = GaussianAges(settings["mean_age"], settings["age_width"])
    field = simulate_mean_field(network, ends[-1], steps, start=start)
    stimulus = sum(step.values(field["time"].values) for step in steps)
    spiking = simulate_network(
        network,
        ends[-1],
        settings["neurons"],
        job.seed(),
        stimulus=steps,
        start=start,
        bin_width=settings["bin_width"],
        sample=settings["shown"],
    )
    job.write(spiking, with_variables(field, stimulus=("time", stimulus, "1", "external input")))
