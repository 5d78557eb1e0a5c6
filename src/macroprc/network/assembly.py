"""Builds the model that a network describes."""

from collections.abc import Collection
from functools import cached_property, lru_cache
from itertools import count
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit, Connections, Sparse
from macroprc.network.file import Network, require_network
from macroprc.network.methods import is_few, white_noise, why_no_density
from macroprc.network.neuron_kind import Channel, NeuronKind
from macroprc.network.populations import ColouredNoise, Connection
from macroprc.network.rate_models import RateEquations
from macroprc.network.synapses import Synapses
from macroprc.neurons.abilities import Sampled, SingleNeurons, TakesNoise
from macroprc.neurons.cell import Cell, OwnSynapse, Release, Shot, Surroundings
from macroprc.neurons.population import Population
from macroprc.numerics.arrays import Integers

if TYPE_CHECKING:
    from macroprc.neurons.sampled.model import SampledModel


def circuit_of(network: Network) -> Circuit:
    """The populations, synapses and connections, for an analysis that needs densities."""
    for name, reason in require_network(network).sampled.items():
        remedy = "; `numerics: {method: density}` takes them as that all the same" * (
            "jumps" in reason
        )
        raise NetworkError(
            f"this needs a density, and population {name!r} is sampled, since it {reason}. "
            f"find_cycle, the adjoint with its predictions, and spiking runs take it{remedy}"
        )
    return _Assembly(network, ()).circuit()


def any_circuit(network: Network) -> Circuit:
    """The same, with those populations sampled that have no density."""
    return _Assembly(network, require_network(network).sampled).circuit()


def spiking_circuit(network: Network, sampled: bool = False) -> Circuit:
    """For single neurons. All are sampled, if any must be or is asked to be."""
    sources, links = require_network(network).sources or {}, network.connections
    sampled |= network.method == "sampled" or any(
        link.plasticity or (link.inputs and link.source in sources) for link in links
    )
    sampled |= any(why_no_density(*each, sources, links) for each in network.populations.items())
    if any(isinstance(each.neuron, RateEquations) for each in network.populations.values()):
        any_circuit(network).require(SingleNeurons, "a spiking network")
    return _Assembly(network, network.names if sampled else ()).circuit()


def sampled_descriptions(network: Network) -> list[tuple[Cell, Surroundings]]:
    """What is equal in two networks whose sampled neurons are."""
    assembly = _Assembly(network, network.sampled)
    return [assembly.description(name) for name in assembly.sampled]


@lru_cache(maxsize=256)
def _cell(kind: NeuronKind, channels: tuple[Channel, ...]) -> Cell:
    return kind.cell(channels)


@lru_cache(maxsize=64)
def _model(cell: Cell, own: Surroundings) -> "SampledModel":
    from macroprc.neurons.sampled.model import SampledModel  # LLVM is slow to import

    return SampledModel(cell, own)


class _Assembly:
    """Of one network, with some of its populations sampled."""

    def __init__(self, network: Network, sampled: Collection[str]) -> None:
        self.network, self.sampled, self.sources = network, sampled, network.sources or {}
        self.links = [link for link in network.connections if link.source not in self.sources]

    @cached_property
    def populations(self) -> list[Population]:
        """In order."""
        return [self._population(name) for name in self.network.names]

    def _heard(self, name: str) -> list[Connection]:
        return [link for link in self.network.connections if link.target == name]

    def _population(self, name: str) -> Population:
        section = self.network.populations[name]
        sent = [link for link in self.links if link.source == name]
        if name in self.sampled:
            from macroprc.neurons.sampled.population import SampledPopulation

            return SampledPopulation(name, _model(*self.description(name)))
        never_negative = ""
        for link in sent:
            if link.plasticity or link.inputs:
                never_negative = f"the {'noise' if link.inputs else 'plasticity'} of a connection"
            elif self.network.populations[link.target].synapse_of(link.route).reversal is not None:
                never_negative = f"a conductance of {link.target!r}"
        setting = section.setting._replace(
            plastic=tuple((link.target, link.plasticity) for link in sent if link.plasticity),
            never_negative=never_negative,
            white=white_noise(section, self.sources, self._heard(name)),
        )
        return section.neuron.population(name, setting)

    def description(self, name: str) -> tuple[Cell, Surroundings]:
        """Of a population, for sampling."""
        section, shots = self.network.populations[name], []
        own: dict[int, OwnSynapse] = {}
        for link in self._heard(name):
            if link.inputs:
                synapse, place = section.synapse_of(link.route), self._place(link)
                own[place] = OwnSynapse(self._inputs(name)[place], synapse.tau, synapse.tau_rise)
                source, area, few = self.sources.get(link.source), link.J / link.inputs, None
                if is_few(link):
                    sent = [each for each in self.links if each.source == name and each.plasticity]
                    earlier = sent[: sent.index(link)] if link.plasticity else None
                    output = (
                        0 if earlier is None else 1 + sum(1 + bool(each.inputs) for each in earlier)
                    )
                    few = int(link.inputs), link.delay, output
                elif link.plasticity:
                    area *= link.plasticity.U
                rate = link.inputs * source.rate if source else None
                shots.append(Shot(list(own).index(place), area, rate, few))
        releases = [
            Release(plasticity.U, plasticity.tau_rec, plasticity.tau_fac, squared)
            for link in self.links
            if link.source == name and (plasticity := link.plasticity)
            for squared in (False, True)[: 1 + bool(link.inputs)]
        ]
        noise = section.I_noise
        return _cell(section.neuron, section.setting.channels), Surroundings(
            section.setting.spread,
            noise if isinstance(noise, float) else 0.0,
            (noise.sd, noise.tau) if isinstance(noise, ColouredNoise) else None,
            *cast(Any, map(tuple, (own.values(), shots, releases))),
        )

    def _inputs(self, name: str) -> list[int]:
        """Which of a population's inputs each of its synapses adds to."""
        channels, synapses = count(1), self.network.populations[name].synapses.values()
        return [next(channels) if each.channel else 0 for each in synapses]

    def _place(self, link: Connection) -> int:
        """Of a connection's synapse, among those of its target."""
        names = list(self.network.populations[link.target].synapses)
        return names.index(link.route) if link.route in names else 0

    def circuit(self) -> Circuit:
        """As the numerics take it."""
        names, sections, links = self.network.names, self.network.populations.values(), self.links
        filters = [synapse for each in sections for synapse in each.synapses.values()]
        first_input = np.cumsum([0, *(each.input_count for each in self.populations)])
        first_synapse = np.cumsum([0, *(len(each.synapses) for each in sections)])

        def synapse(link: Connection) -> int:
            return int(first_synapse[names.index(link.target)]) + self._place(link)

        tonic, outputs = np.zeros(len(filters)), self._outputs()
        for link in self.network.connections:
            if link.source in self.sources:
                tonic[synapse(link)] += link.J * self.sources[link.source].rate
        return Circuit(
            tuple(self.populations),
            np.array([each.mean_input for each in sections]),
            tuple(tuple(each.synapses) for each in sections),
            Synapses(*np.array([(each.tau, each.tau_rise) for each in filters]).T.copy()),
            np.concatenate(
                [np.add(self._inputs(n), k) for n, k in zip(names, first_input, strict=False)]
            ),
            Connections(
                np.array(outputs, np.int64),
                np.array([synapse(link) for link in links], np.int64),
                np.array([link.J for link in links], float),
                np.array([link.delay for link in links], float),
            ),
            self._sparse(outputs, first_input[1:]),
            tonic,
        ).with_variables()

    def _outputs(self) -> list[int]:
        """The one that each connection takes: its sender's activity, or else its next output."""
        counts = [each.output_count - 1 for each in self.populations]
        following, found = np.cumsum([len(counts), *counts]), []
        for link in self.links:
            sender = self.network.names.index(link.source)
            found.append(following[sender] if link.plasticity else sender)
            following[sender] += (1 + bool(link.inputs)) * bool(link.plasticity)
        return found

    def _sparse(self, outputs: list[int], input_ends: Integers) -> Sparse:
        rows, trains = [], [0] * len(self.populations)
        for index, (link, output) in enumerate(zip(self.links, outputs, strict=True)):
            if not link.inputs:
                continue
            target = self.populations[a := self.network.names.index(link.target)]
            if isinstance(target, Sampled):
                fed, weight = input_ends[a] - target.rate_inputs + trains[a], link.inputs
                trains[a] += 1
            else:
                fed, weight = (
                    input_ends[a] - 1,
                    cast(TakesNoise, target).noise_weight(link.J, link.inputs),
                )
            if link.plasticity:  # the noise follows the squares of the weights, which are over U
                output += 1
                weight *= 1 if isinstance(target, Sampled) else link.plasticity.U**2
            rows.append((index, link.inputs, fed, weight, output))
        connection, inputs, fed, weights, source = np.reshape(rows, (-1, 5)).T.copy()
        return Sparse(connection.astype(int), inputs, fed.astype(int), weights, source.astype(int))
