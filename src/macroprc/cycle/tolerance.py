"""The accuracy that is asked of a cycle and its adjoint."""

from dataclasses import dataclass, replace

from macroprc.arguments import numbers
from macroprc.errors import ConvergenceError, NetworkError
from macroprc.model.circuit import Circuit
from macroprc.network.file import Network

DEFAULT_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Tolerance:
    """The relative error asked for, and whether less will do for a hazard with a kink."""

    value: float
    strict: bool
    attraction: float = 1e-3  # the part of its slowest disturbance that the cycle loses per period

    @classmethod
    def of(cls, network: Network, circuit: Circuit, given: float | None) -> "Tolerance":
        """From an argument, or else from the network's file, or else the default."""
        if given is None and network.numerics is not None:
            given = network.numerics.tolerance
        if given is None:
            return cls(DEFAULT_TOLERANCE, circuit.smooth)
        if not 0 < (given := numbers.number("tolerance", given)) < 1:
            raise NetworkError(f"tolerance must be a number between 0 and 1, not {given!r}")
        if given < 1e-13:
            raise ConvergenceError(f"a tolerance of {given:g} is lost in rounding; ask for 1e-12")
        return cls(given, True)

    def at_multiplier(self, modulus: float) -> "Tolerance":
        """For a cycle with this leading Floquet multiplier."""
        return replace(self, attraction=1 - modulus)

    @property
    def quadrature(self) -> float:
        """What the sums over age may miss on the first grid. A slow mode magnifies that too."""
        return self.value * min(3 * self.attraction, 0.1)

    @property
    def residual(self) -> float:
        """What may be left of an equation: the slowest mode magnifies it in the solution."""
        return self.value * min(self.attraction / 30, 1e-3)
