"""The plane in which Brunel (2000) drew the states of his sparse network."""

from typing import TYPE_CHECKING

import numpy as np

from macroprc.execution.blas import serial_algebra
from macroprc.network.file import Network
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import with_variables
from macroprc.solve.branches.continuation import Box
from macroprc.solve.branches.diagrams import lines_in

if TYPE_CHECKING:
    from xarray import Dataset

_SAMPLES = 9, 29  # along each side: the band of slow rhythms spans only a tenth of its drive


def _place(network: Network) -> tuple[float, float]:
    """Its inhibition g, which is minus the ratio of the two jumps, and its drive.

    The drive is the first population's I_ext, over that which just reaches the threshold.
    """
    jumps = [link.J / link.inputs for link in network.connections if link.inputs]
    first = next(iter(network.populations.values()))
    return -min(jumps) / max(jumps), first.mean_input / (
        first.neuron.threshold - first.neuron.V_rest
    )


def _as_one(network: Network) -> Network:
    """Populations that are alike and hear the same also fire alike, so one can stand for all."""
    data, first = network.dynamics_data(), network.names[0]
    cells = data["populations"][first]
    heard = [
        [link | {"to": first} for link in data["connections"] if link["to"] == name]
        for name in network.names
    ]
    are_alike = all(each == cells for each in data["populations"].values())
    if not are_alike or any(each != heard[0] for each in heard) or "shared" in data:
        return network
    # Two connections may not share a synapse and a delay, so each gets a copy of its own.
    own = network.populations[first].synapses
    synapses, links = {}, []
    for k, link in enumerate(heard[0]):
        synapses[f"s{k}"] = own[link.get("synapse", next(iter(own)))]
        links.append(link | {"from": first, "synapse": f"s{k}"})
    cells = {key: value for key, value in cells.items() if key not in ("tau_s", "synapses")}
    populations = {first: cells | {"synapses": synapses}}
    return Network.from_dict({"populations": populations, "connections": links})


@serial_algebra
def hopf_lines(
    network: Network, inhibition: tuple[float, float], drive: tuple[float, float]
) -> "Dataset":
    """As `bifurcation_lines`, with the network's own place as `inhibition` and `drive`.

    Inhibition scales every negative weight. The drive is a Poisson train, so it scales each I_ext
    and the square of each sigma. It is sampled evenly in its logarithm.
    """
    network = _as_one(network)
    own, parameters = _place(network), network.all_parameters()

    def changes(values: Floats) -> dict[str, float]:
        stronger, more = values[0] / own[0], np.exp(values[1]) / own[1]
        factors = {"I_ext": more, "sigma": more**0.5}
        return {
            each.name: each.value * (stronger if each.key == "J" else factors[each.key])
            for each in parameters
            if each.key in factors or (each.key == "J" and each.value < 0)
        }

    ranges = {"inhibition": inhibition, "drive": tuple(np.log(drive))}
    lines = lines_in(Box(network, ranges, changes), 3, 0.06, _SAMPLES)
    lines["y"] = lines["y"].copy(data=np.exp(lines["y"].values))
    lines["y_grid"] = "y_grid", np.exp(lines["y_grid"].values), lines["y_grid"].attrs
    return with_variables(
        lines,
        inhibition=((), own[0], "1", "inhibitory over excitatory jump"),
        drive=((), own[1], "1", "external input over that which reaches the threshold"),
    )
