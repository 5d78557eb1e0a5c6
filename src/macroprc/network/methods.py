"""Which populations are solved by their density, and which by sampling their neurons."""

import math
from collections.abc import Mapping, Sequence

from macroprc.network.noisy_neurons import NoisyLif
from macroprc.network.populations import ColouredNoise, Connection, Population, Source
from macroprc.network.rate_models import MassKind, RateEquations

# Of the way from the reset to the threshold: the largest jump that is taken as white noise.
# docs/sampled.md has the errors that larger ones would bring.
SMALL_JUMP = 0.1
# So many inputs from its own population, or fewer, are wired even where a population is sampled.
FEW_INPUTS = 32


def is_few(link: Connection) -> bool:
    """Whether a connection's spikes are too few to be taken as a Poisson train."""
    inputs = link.inputs or math.inf
    return (
        link.source == link.target and inputs <= FEW_INPUTS and inputs % 1 == 0 and link.delay > 0
    )


def white_noise(
    population: Population, sources: Mapping[str, Source], heard: Sequence[Connection]
) -> float:
    """The factor of the white noise that stands for its I_noise and its trains from sources."""
    own = population.I_noise if isinstance(population.I_noise, float) else 0.0
    trains = (
        c.J**2 / c.inputs * sources[c.source].rate
        for c in heard
        if c.inputs and c.source in sources
    )
    return math.sqrt(own**2 + sum(trains))


def why_no_density(
    name: str,
    population: Population,
    sources: Mapping[str, Source],
    connections: Sequence[Connection],
) -> str:
    """Nothing, if it can have one."""
    neuron, heard = population.neuron, [link for link in connections if link.target == name]
    sparse = [population.synapse_of(link.route) for link in heard if link.inputs]
    if reason := neuron.why_no_density():
        return reason
    plastic = [link for link in connections if link.source == name and link.plasticity]
    if any(link.inputs or not isinstance(neuron, MassKind) for link in plastic):
        return "sends with plasticity"
    if not isinstance(neuron, NoisyLif):
        return "has I_noise" if population.I_noise else "hears `inputs`" * bool(sparse)
    if isinstance(population.I_noise, ColouredNoise):
        return "has a coloured noise"
    if any(each.tau or each.channel for each in sparse):
        return "hears `inputs` through a decay time, a conductance or a gate"
    return "" if neuron.sigma or white_noise(population, sources, heard) else "has no white noise"


def _has_large_jumps(name: str, population: Population, connections: Sequence[Connection]) -> bool:
    if not isinstance(neuron := population.neuron, NoisyLif):
        return False
    areas = [
        abs(link.J) / link.inputs for link in connections if link.target == name and link.inputs
    ]
    return max(areas, default=0) / neuron.tau_m > SMALL_JUMP * (neuron.threshold - neuron.V_reset)


def sampled_populations(
    populations: Mapping[str, Population],
    sources: Mapping[str, Source],
    connections: Sequence[Connection],
    method: str,
) -> dict[str, str]:
    """Each with the reason. A rate model has no neurons to sample."""
    found = {}
    for name, population in populations.items():
        reason = why_no_density(name, population, sources, connections)
        if method == "auto" and not reason and _has_large_jumps(name, population, connections):
            reason = "hears `inputs` whose jumps are too large for white noise"
        if (reason or method == "sampled") and not isinstance(population.neuron, RateEquations):
            found[name] = reason or "was asked to be"
    return found
