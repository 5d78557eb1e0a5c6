"""A network as the numerics take it: activity → delays → synapses → inputs → populations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.arguments.routes import CURRENT, FIRST_SYNAPSE
from macroprc.arguments.spelling import suggest
from macroprc.errors import NetworkError
from macroprc.network.synapses import Synapses
from macroprc.neurons.population import Population
from macroprc.numerics.arrays import Complexes, Floats, Integers

Sizes = int | Sequence[int] | Mapping[str, int]


class Connections(NamedTuple):
    """Each connection's sending population, receiving synapse, weight, and delay in ms."""

    source: Integers
    synapse: Integers
    J: Floats
    delay: Floats


class Sparse(NamedTuple):
    """The connections on which each neuron hears only so many `inputs`, whose spikes are noise too.

    Each adds its `weight` times the delayed activity to an `input` that is a variance.
    """

    connection: Integers
    inputs: Floats
    input: Integers
    weight: Floats


ALL_TO_ALL = Sparse(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64), np.zeros(0))


class Kind(NamedTuple):
    """A circuit's populations of one class."""

    type: type[Population]
    members: list[Population]
    places: list[int]  # of the members in the circuit
    member: Integers  # each population's place among the members, or -1


@dataclass(frozen=True, eq=False)
class Circuit:
    """Synapses and inputs are numbered through the whole circuit, a population at a time.

    An array `h` has a row for every input, and an array `s` one for every synapse.
    """

    populations: tuple[Population, ...]
    I_ext: Floats
    synapse_names: tuple[tuple[str, ...], ...]  # of each population
    synapses: Synapses
    feeds: Integers  # the input that each synapse adds to
    connections: Connections
    sparse: Sparse = ALL_TO_ALL

    @property
    def size(self) -> int:
        """The number of populations."""
        return len(self.populations)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The populations' names."""
        return tuple(population.name for population in self.populations)

    @cached_property
    def kinds(self) -> list[Kind]:
        """The populations, grouped by their class."""
        kinds = []
        for kind in dict.fromkeys(map(type, self.populations)):
            places = [a for a, each in enumerate(self.populations) if type(each) is kind]
            member = np.full(self.size, -1)
            member[places] = range(len(places))
            kinds.append(Kind(kind, [self.populations[a] for a in places], places, member))
        return kinds

    def kind_of(self, a: int) -> tuple[int, int]:
        """The place of a population's kind among the kinds, and its own among the members."""
        return next((k, kind.member[a]) for k, kind in enumerate(self.kinds) if kind.member[a] >= 0)

    @cached_property
    def T_ref(self) -> Floats:
        """Each population's refractory period."""
        return np.array([population.T_ref for population in self.populations])

    @cached_property
    def longest_delay(self) -> float:
        """In ms."""
        return float(self.connections.delay.max(initial=0))

    @cached_property
    def smooth(self) -> bool:
        """Whether every population is smooth in its inputs."""
        return all(population.smooth for population in self.populations)

    @cached_property
    def kinked(self) -> bool:
        """Whether any population's slope jumps with an input."""
        return any(population.kinked for population in self.populations)

    @cached_property
    def has_states(self) -> bool:
        """Whether any population's cohorts have a state."""
        return any(population.holds_refractory for population in self.populations)

    @cached_property
    def stepped(self) -> bool:
        """Whether any population's single neurons are simulated in steps."""
        return any(population.stepped for population in self.populations)

    @cached_property
    def has_cohorts(self) -> bool:
        """Whether every density is one of ages."""
        return all(population.has_cohorts for population in self.populations)

    @cached_property
    def has_classes(self) -> bool:
        """Whether the simulators take any population as classes of unlike neurons."""
        return any(population.classes for population in self.populations)

    def with_finer_classes(self) -> "Circuit":
        """The same circuit, by which the error of those classes is measured."""
        return replace(self, populations=tuple(p.with_finer_classes() for p in self.populations))

    @cached_property
    def inputs_of(self) -> list[slice]:
        """Each population's inputs."""
        return _ranges([population.input_count for population in self.populations])

    @cached_property
    def synapses_of(self) -> list[slice]:
        """Each population's synapses."""
        return _ranges([len(names) for names in self.synapse_names])

    @cached_property
    def first_input(self) -> Integers:
        """Each population's current."""
        return np.array([own.start for own in self.inputs_of])

    @cached_property
    def first_synapse(self) -> Integers:
        """Each population's first synapse."""
        return np.array([own.start for own in self.synapses_of])

    @cached_property
    def owner(self) -> Integers:
        """The population of each input."""
        return np.arange(self.size).repeat([each.input_count for each in self.populations])

    @cached_property
    def variance_inputs(self) -> dict[int, int]:
        """The input that sparse connections feed, of each population that has one."""
        pairs = enumerate(zip(self.populations, self.inputs_of, strict=True))
        return {a: own.stop - 1 for a, (each, own) in pairs if each.takes_noise}

    @cached_property
    def noise(self) -> tuple[Integers, Integers, Floats, Floats]:
        """The sender, the input, the weight and the delay by which each sparse connection does."""
        connection, _, fed, weight = self.sparse
        return self.connections.source[connection], fed, weight, self.connections.delay[connection]

    @cached_property
    def resting(self) -> Floats:
        """The inputs without any activity."""
        h = np.zeros(len(self.owner))
        h[self.first_input] = self.I_ext
        return h

    @cached_property
    def heard_states(self) -> Floats:
        """Orthonormal rows that span what the inputs hear of the synapses' two stages."""
        return self.synapses.heard_states(self.feeds)

    @cached_property
    def W(self) -> Floats:
        """The total weight `W[i, b]` from population b to input i."""
        return self.coupling(np.zeros(1, complex))[0].real

    def coupling(self, exponents: Complexes, derivative: bool = False) -> Complexes:
        """[λ, input, population]: what an activity e^{λt} drives, or its derivative in λ."""
        source, synapse, J, delay = self.connections
        gains = (
            J * np.exp(-exponents[:, None] * delay) * self.synapses.transfer(exponents)[:, synapse]
        )
        if derivative:
            gains *= -(delay + self.synapses.lag(exponents)[:, synapse])
        matrices = np.zeros((len(exponents), len(self.owner), self.size), complex)
        np.add.at(matrices.transpose(1, 2, 0), (self.feeds[synapse], source), gains.T)
        for b, fed, weight, lag in zip(*self.noise, strict=True):
            matrices[:, fed, b] += weight * np.exp(-exponents * lag) * (-lag if derivative else 1)
        return matrices

    def drive(self, exponents: Complexes, activity: Complexes) -> Complexes:
        """[synapse, λ]: what reaches each synapse from an activity of [population, λ]."""
        source, synapse, J, delay = self.connections
        drive = np.zeros((len(self.synapses), len(exponents)), complex)
        np.add.at(
            drive, synapse, J[:, None] * np.exp(-delay[:, None] * exponents) * activity[source]
        )
        return drive

    def synaptic_inputs(self, s: Floats) -> Floats:
        """What the synapses add to each input."""
        h = np.zeros((len(self.owner), *s.shape[1:]))
        for fed, output in zip(self.feeds, s, strict=True):
            h[fed] += output
        return h

    def currents(self, s: Floats) -> Floats:
        """I_s: what the synapses add to each population's current."""
        return self.synaptic_inputs(s)[self.first_input]

    def index(self, population: object) -> int:
        """The place of a population, by its name."""
        if str(population) not in self.names:
            remedy = suggest(population, self.names)
            raise NetworkError(f"unknown population {population!r}; {remedy}")
        return self.names.index(str(population))

    def entry(self, population: object, route: str) -> tuple[int, int | None]:
        """Where a stimulus enters: the population, and the synapse, or None for a current."""
        a = self.index(population)
        names = self.synapse_names[a]
        if route == CURRENT:
            return a, None
        if route not in (FIRST_SYNAPSE, *names):
            remedy = suggest(route, (CURRENT, FIRST_SYNAPSE, *names))
            raise NetworkError(f"unknown route {route!r} to population {self.names[a]!r}; {remedy}")
        return a, self.synapses_of[a].start + (names.index(route) if route in names else 0)

    def sizes(self, neurons: Sizes) -> Integers:
        """The neurons of each population, from one size, a sequence or a mapping by name."""
        if isinstance(neurons, Mapping):
            given = {self.index(name): size for name, size in neurons.items()}
            sizes = [given[index] for index in sorted(given)]
        else:
            sizes = numbers.entries("neurons", neurons, limits.POPULATIONS)
            if numbers.is_single(neurons):
                sizes *= self.size
        if len(sizes) != self.size:
            raise NetworkError(f"neurons needs a size for each of {', '.join(self.names)}")
        return np.array([numbers.whole("neurons", size, 1, limits.NEURONS) for size in sizes])

    def require_inputs(self, h: Floats) -> None:
        """Refuse inputs that leave the range on which a population is defined."""
        for population, own in zip(self.populations, self.inputs_of, strict=True):
            population.require_inputs(h[own])

    def require_synapses(self, s: Floats) -> None:
        """The same for the inputs that [synapse, sample] give."""
        if any(population.bounded for population in self.populations):
            self.require_inputs(self.resting[:, None] + self.synaptic_inputs(s))


def _ranges(counts: list[int]) -> list[slice]:
    return [slice(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True)]
