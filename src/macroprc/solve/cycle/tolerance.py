"""The accuracy that is asked of a cycle and its adjoint."""

from dataclasses import dataclass, replace

from macroprc.arguments import numbers
from macroprc.errors import ConvergenceError, NetworkError
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network

DEFAULT_TOLERANCE = 1e-8
# Where the default cannot be reached, what can is returned with a warning, if it is this good.
_LOOSEST, _LOOSEST_KINKED = 1e-4, 0.05


@dataclass(frozen=True)
class Tolerance:
    """The relative error asked for, and whether less will do: it does for the default."""

    value: float
    strict: bool
    attraction: float = 1e-3  # the part of its slowest disturbance that the cycle loses per period
    is_default: bool = False

    @classmethod
    def of(cls, network: Network, circuit: Circuit, given: float | None) -> "Tolerance":
        """From an argument, or else from the network's file, or else the default."""
        if given is None and network.numerics is not None:
            given = network.numerics.tolerance
        if given is None:
            return cls(DEFAULT_TOLERANCE, circuit.smooth, is_default=True)
        if not 0 < (given := numbers.number("tolerance", given)) < 1:
            raise NetworkError(f"tolerance must be a number between 0 and 1, not {given!r}")
        if given < 1e-13:
            raise ConvergenceError(f"a tolerance of {given:g} is lost in rounding; ask for 1e-12")
        return cls(given, True)

    def at_multiplier(self, modulus: float) -> "Tolerance":
        """For a cycle with this leading Floquet multiplier."""
        return replace(self, attraction=1 - modulus)

    @property
    def least(self) -> float:
        """The largest error that a result may have."""
        if not self.strict:
            return _LOOSEST_KINKED
        return _LOOSEST if self.is_default else self.value

    @property
    def may_loosen(self) -> bool:
        """Whether coarser grids are tried, if those for this value do not fit in memory."""
        return self.is_default and self.value < _LOOSEST / 2

    def loosened(self, at_once: bool = False) -> "Tolerance":
        """The next that is tried then, or `at_once` the last."""
        step = 100 if self.value < 1e-7 else 10
        return replace(self, value=_LOOSEST if at_once else step * self.value)

    @property
    def quadrature(self) -> float:
        """What the sums over age may miss on the first grid. A slow mode magnifies that too."""
        return self.value * min(3 * self.attraction, 0.1)

    @property
    def residual(self) -> float:
        """What may be left of an equation: the slowest mode magnifies it in the solution."""
        return self.value * min(self.attraction / 30, 1e-3)
