"""The PRCs of an adjoint, read back from its dataset."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from macroprc.model.circuit import Circuit
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import curves, network_of
from macroprc.stimuli.signals import Signal

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, eq=False)
class PhaseResponse:
    """What predictions need of an adjoint."""

    network: Network
    circuit: Circuit
    omega: float
    A: Floats
    Z_I: Floats
    Z_h: Floats

    @classmethod
    def read(cls, adjoint: "Dataset") -> "PhaseResponse":
        """From a result of `solve_adjoint`."""
        network = network_of(adjoint, "adjoint", "period", "A", "Z_I", "Z_h")
        A, Z_I, Z_h = (curves(adjoint, name) for name in ("A", "Z_I", "Z_h"))
        return cls(
            network, Circuit.of(network), fourier.TWO_PI / float(adjoint["period"]), A, Z_I, Z_h
        )

    def to(self, stimulus: Signal) -> Floats:
        """The rate of phase advance per unit of a stimulus, by its population and route."""
        a = self.circuit.index(stimulus.population)
        return self.Z_I[a] / self.circuit.tau_s[a] if stimulus.route == "synapse" else self.Z_h[a]
