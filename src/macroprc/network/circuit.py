"""A network as the numerics take it: activity → delays → synapses → inputs → populations."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from macroprc.arguments import limits, numbers
from macroprc.arguments.names import CURRENT, FIRST_SYNAPSE, suggest
from macroprc.errors import NetworkError
from macroprc.network.synapses import Synapses
from macroprc.neurons.abilities import Ability, ExactNeurons, InClasses, Sampled, TakesNoise
from macroprc.neurons.population import Population
from macroprc.numerics.arrays import Complexes, Floats, Integers

Sizes = int | Sequence[int] | Mapping[str, int]
Able = TypeVar("Able", bound=Ability)


class Connections(NamedTuple):
    """Each connection's sending output, receiving synapse, weight, and delay in ms."""

    source: Integers
    synapse: Integers
    J: Floats
    delay: Floats


class Sparse(NamedTuple):
    """The connections on which each neuron hears only so many `inputs`, whose spikes are noise too.

    Each adds its `weight` times a delayed output, its `source`, to an `input` of the target.
    That is a variance, or for sampled neurons the rate of a train.
    """

    connection: Integers
    inputs: Floats
    input: Integers
    weight: Floats
    source: Integers


class Kind(NamedTuple):
    """A circuit's populations of one class."""

    type: Any  # with whichever abilities it has
    members: list[Population]
    places: list[int]  # of the members in the circuit
    member: Integers  # each population's place among the members, or -1


@dataclass(frozen=True, eq=False)
class Circuit:
    """Synapses and inputs are numbered through the whole circuit, a population at a time.

    An array `h` has a row for every input, and an array `s` one for every synapse. The populations'
    own variables are further synapses after the named ones, each with a connection after the rest.
    An array `A` has a row for every output: each population's activity, and then any others.
    """

    populations: tuple[Population, ...]
    I_ext: Floats
    synapse_names: tuple[tuple[str, ...], ...]  # of each population
    synapses: Synapses
    feeds: Integers  # the input that each synapse adds to
    connections: Connections
    sparse: Sparse
    tonic: (
        Floats  # what sources add to each named synapse. `resting` has it, and no array `s` does.
    )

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
        """Whether every population is smooth in its inputs, so that cycles converge spectrally."""
        return all(population.continuity == np.inf for population in self.populations)

    @cached_property
    def kinked(self) -> bool:
        """Whether any population's slope jumps with an input."""
        return not all(population.continuity for population in self.populations)

    @cached_property
    def lags(self) -> Floats:
        """Roughly the time in ms that each population takes to follow its current."""
        pairs = zip(self.populations, self.inputs_of, strict=True)
        return np.array([each.lag(self.resting[own]) for each, own in pairs])

    def having(self, ability: type[Able]) -> dict[int, Able]:
        """The populations with an ability, by their places."""
        return {a: each for a, each in enumerate(self.populations) if isinstance(each, ability)}

    def all_have(self, ability: type[Ability]) -> bool:
        """Whether every population has it."""
        return len(self.having(ability)) == self.size

    def require(self, ability: type[Ability], analysis: str) -> None:
        """Refuse an analysis that needs an ability which some population lacks."""
        for each in (each for each in self.populations if not isinstance(each, ability)):
            raise NetworkError(
                f"population {each.name!r} {ability.lacking}, which {analysis} needs"
            )

    @cached_property
    def sampled(self) -> dict[int, Sampled]:
        """The populations that have no density."""
        return self.having(Sampled)

    @cached_property
    def step(self) -> float:
        """The longest that those take, in ms."""
        return min((each.step for each in self.sampled.values()), default=np.inf)

    def with_step(self, step: float) -> "Circuit":
        """The same circuit, once a better one is known."""
        populations = [
            copy(each) if isinstance(each, Sampled) else each for each in self.populations
        ]
        for each in (each for each in populations if isinstance(each, Sampled)):
            each.step = step
        return replace(self, populations=tuple(populations))

    @cached_property
    def stepped(self) -> bool:
        """Whether any population's single neurons are simulated in steps."""
        return not self.all_have(ExactNeurons)

    @cached_property
    def has_classes(self) -> bool:
        """Whether the simulators take any population as classes of unlike neurons."""
        return any(each.classes for each in self.having(InClasses).values())

    def with_finer_classes(self) -> "Circuit":
        """The same circuit, by which the error of those classes is measured."""
        finer = (
            each.with_finer_classes() if isinstance(each, InClasses) else each
            for each in self.populations
        )
        return replace(self, populations=tuple(finer))

    @cached_property
    def sender(self) -> Integers:
        """The population of each output."""
        everyone = np.arange(self.size)
        return np.append(everyone, everyone.repeat([p.output_count - 1 for p in self.populations]))

    @cached_property
    def outputs_of(self) -> list[Any]:
        """What picks each population's outputs: the row of its only one, or else all their rows."""
        rows = (np.flatnonzero(self.sender == a) for a in range(self.size))
        return [own if len(own) > 1 else int(own[0]) for own in rows]

    def by_output(self, values: Sequence[Any]) -> Floats:
        """One array from each population's values, as `outputs_of` would pick them."""
        if len(self.sender) == self.size:
            return np.array(values)
        rows = [
            np.asarray(v)[None] if p.output_count == 1 else np.asarray(v)
            for p, v in zip(self.populations, values, strict=True)
        ]
        return np.concatenate([own[:1] for own in rows] + [own[1:] for own in rows])

    @cached_property
    def output_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that each output may have at rest."""
        low, high = zip(*(each.output_range() for each in self.populations), strict=True)
        return self.by_output(low), self.by_output(high)

    @cached_property
    def signed(self) -> NDArray[np.bool_]:
        """Whether each output may be negative."""
        return self.output_range[0] < 0

    def without_negatives(self, A: Floats) -> Floats:
        """Outputs as [..., output, sample], with 0 where only an error made one negative."""
        return np.where(self.signed[: A.shape[-2], None], A, np.maximum(A, 0))

    @cached_property
    def variable_names(self) -> list[str]:
        """The populations' own variables, as results label them."""
        return [f"{each.name}.{y.name}" for each in self.populations for y in each.variables]

    @cached_property
    def named_synapses(self) -> int:
        """How many synapses there are before those variables."""
        return sum(map(len, self.synapse_names))

    def with_variables(self) -> "Circuit":
        """With a synapse and a connection for each variable of a population."""
        own = [
            (y.tau, inputs.stop + k, outputs[k])
            for each, inputs, outputs in zip(
                self.populations, self.inputs_of, self.outputs_of, strict=True
            )
            for k, y in enumerate(each.variables, -len(each.variables))
        ]
        if not own:
            return self
        (tau, fed, drives), none = zip(*own, strict=True), np.zeros(len(own))
        synapses = Synapses(
            np.append(self.synapses.tau, tau), np.append(self.synapses.tau_rise, none)
        )
        loops: Any = drives, self.named_synapses + np.arange(len(own)), none + 1, none
        links = Connections(*map(np.append, self.connections, loops))
        return replace(self, synapses=synapses, feeds=np.append(self.feeds, fed), connections=links)

    def gains(self, h: Floats) -> tuple[Floats, Floats]:
        """The outputs at constant inputs, and their derivatives as [output, input]."""
        outputs, slopes = np.empty(len(self.sender)), np.zeros((len(self.sender), len(h)))
        for each, rows, own in zip(self.populations, self.outputs_of, self.inputs_of, strict=True):
            outputs[rows], slopes[rows, own] = each.steady_rate(h[own])
        return outputs, slopes

    @cached_property
    def inputs_of(self) -> list[slice]:
        """Each population's inputs."""
        return _ranges([population.input_count for population in self.populations])

    @cached_property
    def synapses_of(self) -> list[slice]:
        """Each population's named synapses."""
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
        return {a: self.inputs_of[a].stop - 1 for a in self.having(TakesNoise)}

    @cached_property
    def noise(self) -> tuple[Integers, Integers, Floats, Floats]:
        """The sender, the input, the weight and the delay by which each sparse connection does."""
        connection, _, fed, weight, source = self.sparse
        return source, fed, weight, self.connections.delay[connection]

    @cached_property
    def resting(self) -> Floats:
        """The inputs without any activity."""
        h = np.bincount(self.feeds[: len(self.tonic)], self.tonic, len(self.owner))
        h[self.first_input] += self.I_ext
        return h

    @cached_property
    def heard_states(self) -> Floats:
        """Orthonormal rows that span what the inputs hear of the synapses' two stages."""
        return self.synapses.heard_states(self.feeds)

    @cached_property
    def W(self) -> Floats:
        """The total weight `W[i, b]` from output b to input i."""
        return self.coupling(np.zeros(1, complex))[0].real

    def coupling(self, exponents: Complexes, derivative: bool = False) -> Complexes:
        """[λ, input, output]: what an output e^{λt} drives, or its derivative in λ."""
        source, synapse, J, delay = self.connections
        gains = (
            J * np.exp(-exponents[:, None] * delay) * self.synapses.transfer(exponents)[:, synapse]
        )
        if derivative:
            gains *= -(delay + self.synapses.lag(exponents)[:, synapse])
        matrices = np.zeros((len(exponents), len(self.owner), len(self.sender)), complex)
        np.add.at(matrices.transpose(1, 2, 0), (self.feeds[synapse], source), gains.T)
        for b, fed, weight, lag in zip(*self.noise, strict=True):
            matrices[:, fed, b] += weight * np.exp(-exponents * lag) * (-lag if derivative else 1)
        return matrices

    def drive(self, exponents: Complexes, activity: Complexes) -> Complexes:
        """[synapse, λ]: what reaches each synapse from outputs of [output, λ]."""
        source, synapse, J, delay = self.connections
        drive = np.zeros((len(self.synapses), len(exponents)), complex)
        np.add.at(
            drive, synapse, J[:, None] * np.exp(-delay[:, None] * exponents) * activity[source]
        )
        return drive

    def synaptic_inputs(self, s: Floats) -> Floats:
        """What the synapses add to each input."""
        h = np.zeros((len(self.owner), *s.shape[1:]))
        for fed, output in zip(self.feeds, s, strict=False):
            h[fed] += output
        return h

    def shown(self, s: Floats) -> tuple[Floats, Floats]:
        """I_s and the named synapses' outputs, as results hold them: with those of the sources."""
        s = s[: len(self.tonic)] + self.tonic[:, None]
        return self.synaptic_inputs(s)[self.first_input], s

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
            if population.require_inputs:
                population.require_inputs(h[own])

    def require_synapses(self, s: Floats) -> None:
        """The same for the inputs that [synapse, sample] give."""
        if any(population.require_inputs for population in self.populations):
            self.require_inputs(self.resting[:, None] + self.synaptic_inputs(s))


def _ranges(counts: list[int]) -> list[slice]:
    return [slice(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True)]
