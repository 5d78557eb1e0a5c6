"""The PRCs of an adjoint, read back from its dataset."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.network.populations import Connection
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import curves, network_of
from macroprc.solve.cycle.floquet import leading_multiplier
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import cycles_to_fade

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, eq=False)
class PhaseResponse:
    """What predictions need of an adjoint."""

    network: Network
    circuit: Circuit
    omega: float
    A: Floats
    Z_h: Floats
    Z_p: Floats
    Z_variance: Floats

    @classmethod
    def read(cls, adjoint: "Dataset") -> "PhaseResponse":
        """From a result of `solve_adjoint`."""
        network = network_of(adjoint, "adjoint", "period", "A", "Z_h")
        circuit, omega = circuit_of(network), fourier.TWO_PI / float(adjoint["period"])
        # Release 0.1.0 stored no Z_p. With one synapse a population, Z_I says the same.
        name = "Z_p" if "Z_p" in adjoint or len(circuit.synapses) > circuit.size else "Z_I"
        network_of(adjoint, "adjoint", name)
        Z_p = curves(adjoint, name) / (circuit.synapses.tau[:, None] if name == "Z_I" else 1)
        A, Z_h = curves(adjoint, "A"), curves(adjoint, "Z_h")
        if not circuit.variance_inputs:
            return cls(network, circuit, omega, A, Z_h, Z_p, 0 * Z_h)
        network_of(adjoint, "adjoint", "Z_variance")
        return cls(network, circuit, omega, A, Z_h, Z_p, curves(adjoint, "Z_variance"))

    @cached_property
    def orbit(self) -> Orbit:
        """Its cycle."""
        return Orbit(self.circuit, self.A, self.omega)

    @cached_property
    def snapshots(self) -> Snapshots:
        """For the simulations that check a prediction."""
        return Snapshots(self.orbit)

    @cached_property
    def multiplier(self) -> float:
        """The modulus of the cycle's leading Floquet multiplier."""
        return leading_multiplier(self.snapshots).modulus

    def cycles_to_fade(self, factor: float) -> int:
        """The cycles in which every small disturbance shrinks by a factor."""
        return cycles_to_fade(self.multiplier, factor)

    def to(self, population: str, route: str) -> Floats:
        """The rate of phase advance per unit of a stimulus that enters there."""
        a, synapse = self.circuit.entry(population, route)
        return self.Z_h[a] if synapse is None else self.Z_p[synapse]

    def to_link(self, link: Connection) -> Floats:
        """The rate of phase advance per kHz that arrives by a link."""
        Z, a = link.J * self.to(link.target, link.route), self.circuit.index(link.target)
        if link.inputs:
            Z += self.circuit.populations[a].noise_weight(link.J, link.inputs) * self.Z_variance[a]
        return Z
