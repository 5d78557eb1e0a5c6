"""The hazards, the steady rates and the two spiking runs of Figure 2."""

from typing import Any

import numpy as np
from xarray import Dataset

from macroprc import GaussianAges, Network, NetworkError, simulate_network, steady_states
from macroprc.results.datasets import Variable, make_result
from macroprc.study.job import Job

BLOCKS = 25  # of a run: the first five are dropped, and the rest give the error bar


def hazards(network: Network, settings: dict[str, Any]) -> Dataset:
    ages, rates = np.linspace(0, settings["hazard_ages"], 1201), []
    for tau in settings["hazard_taus"]:
        ((name, population),) = network.with_parameters({"tau": tau}).populations.items()
        hazard = population.neuron.compiled(name)
        x = ages - hazard.T_ref
        rates.append(np.where(x > 0, hazard.rate(settings["hazard_input"], np.abs(x)), 0))
    axes: dict[str, Variable] = {
        "tau": ("tau", settings["hazard_taus"], "ms", "recovery time"),
        "age": ("age", ages, "ms", "time since the last spike"),
    }
    return make_result(
        "hazards", "Hazards", network, {"S": (("tau", "age"), rates, "kHz", "hazard")}, axes
    )


def theory(network: Network, I_ext: float) -> float:
    states = steady_states(network.with_parameters({"I_ext": I_ext}), modes=1)["A"]
    if len(states) != 1:
        raise NetworkError(
            f"figure2.steady_J: gives {len(states)} steady states at I_ext = {I_ext:g}; lower it"
        )
    return states.item()


def steady_rates(
    job: Job, network: Network, settings: dict[str, Any], start: GaussianAges
) -> Dataset:
    inputs, duration, blocks = settings["steady_inputs"], settings["steady_duration"], []
    for index, I_ext in enumerate(inputs):
        varied, seed = (
            network.with_parameters({"I_ext": I_ext}),
            job.seed(part=2 + index),
        )
        run = simulate_network(
            varied,
            duration,
            settings["neurons"],
            seed,
            start=start,
            bin_width=duration / BLOCKS,
            sample=0,
        )
        blocks.append(run["A"].values[0, BLOCKS // 5 :])
    dense = np.linspace(inputs[0], inputs[-1], 60)
    variables: dict[str, Variable] = {
        "A": ("I_ext", np.mean(blocks, axis=1), "kHz", "mean activity of the spiking network"),
        "uncertainty": (
            "I_ext",
            np.std(blocks, axis=1, ddof=1) / np.sqrt(len(blocks[0])),
            "kHz",
            "standard error of the activity",
        ),
        "theory": ("I_ext", [theory(network, value) for value in inputs], "kHz", "steady activity"),
        "curve": (
            "curve_input",
            [theory(network, value) for value in dense],
            "kHz",
            "steady activity",
        ),
    }
    axes = {
        name: (name, values, "1", "external input")
        for name, values in (("I_ext", inputs), ("curve_input", dense))
    }
    how = {"seed": job.config["seed"], "blocks": len(blocks[0])}
    return make_result("steady_rates", "Steady rates", network, variables, axes, **how)


def main(job: Job) -> None:
    settings = job.config["figure2"]
    network = job.network.with_parameters({"tau": settings["tau"]})
    start = GaussianAges(settings["mean_age"], settings["age_width"])
    runs = [
        simulate_network(
            network.with_parameters(settings[place]),
            settings["duration"],
            settings["neurons"],
            job.seed(part=part),
            start=start,
            bin_width=settings["bin_width"],
            sample=settings["shown"],
        )
        for part, place in enumerate(("asynchronous", "oscillatory"))
    ]
    rates = steady_rates(job, network.with_parameters({"J": settings["steady_J"]}), settings, start)
    job.write(hazards(job.network, settings), rates, *runs)
