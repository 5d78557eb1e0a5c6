"""A network as the arrays that the numerics take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macroprc.arguments import limits
from macroprc.arguments.spelling import suggest
from macroprc.errors import NetworkError
from macroprc.formulas.kernels.evaluation import Program
from macroprc.formulas.program import join_programs
from macroprc.model.renewal.hazard import Hazard
from macroprc.network.file import Network, require_network
from macroprc.numerics.arrays import Complexes, Floats, Integers

Sizes = int | Sequence[int] | Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Circuit:
    """Arrays by population, and by connection."""

    names: tuple[str, ...]
    I_ext: Floats
    tau_s: Floats
    hazards: tuple[Hazard, ...]
    source: Integers
    target: Integers
    J: Floats
    delay: Floats

    @classmethod
    def of(cls, network: Network) -> "Circuit":
        """The arrays of a network."""
        names = require_network(network).names
        populations, links = network.populations.values(), network.connections
        return cls(
            names,
            np.array([population.I_ext for population in populations]),
            np.array([population.tau_s for population in populations]),
            tuple(population.neuron.compiled() for population in populations),
            np.array([names.index(link.source) for link in links], np.int64),
            np.array([names.index(link.target) for link in links], np.int64),
            np.array([link.J for link in links], float),
            np.array([link.delay for link in links], float),
        )

    @property
    def size(self) -> int:
        """The number of populations."""
        return len(self.names)

    @cached_property
    def T_ref(self) -> Floats:
        """Each population's refractory period."""
        return np.array([hazard.T_ref for hazard in self.hazards])

    @cached_property
    def W(self) -> Floats:
        """The total weight `W[a, b]` from b to a."""
        return self.synapses(np.zeros(1, complex))[0].real

    @cached_property
    def programs(self) -> tuple[Program, Integers]:
        """Every hazard in one program, and where each starts."""
        return join_programs([hazard.program for hazard in self.hazards])

    @property
    def smooth(self) -> bool:
        """Whether every hazard is smooth in its input."""
        return all(hazard.smooth for hazard in self.hazards)

    @property
    def kinked(self) -> bool:
        """Whether the slope of any hazard jumps with its input."""
        return any(hazard.kinked for hazard in self.hazards)

    def synapses(self, exponents: Complexes, derivative: bool = False) -> Complexes:
        """`W[a, b] e^(-λ d) / (1 + λ τ_a)` for each exponent λ, or its derivative in λ."""
        tau = self.tau_s[self.target]
        lag = 1 + exponents[:, None] * tau
        gains = self.J * np.exp(-exponents[:, None] * self.delay) / lag
        if derivative:
            gains *= -(self.delay + tau / lag)
        matrices = np.zeros((len(exponents), self.size, self.size), complex)
        np.add.at(matrices.transpose(1, 2, 0), (self.target, self.source), gains.T)
        return matrices

    def index(self, population: object) -> int:
        """The place of a population, by its name."""
        if str(population) not in self.names:
            remedy = suggest(population, self.names)
            raise NetworkError(f"unknown population {population!r}; {remedy}")
        return self.names.index(str(population))

    def sizes(self, neurons: Sizes) -> Integers:
        """The neurons of each population, from one size, a sequence or a mapping by name."""
        if isinstance(neurons, Mapping):
            given = {self.index(name): size for name, size in neurons.items()}
            sizes = [given[index] for index in sorted(given)]
        else:
            sizes = list(neurons) if np.ndim(neurons) else [neurons] * self.size  # type: ignore[arg-type, list-item]
        if len(sizes) != self.size:
            raise NetworkError(f"neurons needs a size for each of {', '.join(self.names)}")
        return np.array([limits.whole("neurons", size, 1, limits.NEURONS) for size in sizes])

    def require_inputs(self, h: Floats) -> None:
        """Refuse inputs, a row for each population, that leave the range of a table."""
        for name, hazard, row in zip(self.names, self.hazards, h, strict=True):
            hazard.require_inputs(row, name)

    def require_currents(self, I_s: Floats) -> None:
        """The same for synaptic currents."""
        for name, hazard, I_ext, row in zip(self.names, self.hazards, self.I_ext, I_s, strict=True):
            if hazard.inputs[1] < np.inf:
                hazard.require_inputs(I_ext + row, name)

    def refusal(self, hazard: Hazard, h: float, x: float) -> NetworkError:
        """The error for a negative or infinite rate that the network really meets."""
        return hazard.refusal(h, x, self.names[self.hazards.index(hazard)])
