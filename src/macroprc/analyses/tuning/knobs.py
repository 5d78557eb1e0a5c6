"""Parameters as knobs, on each of which a turn of 1 is about as large a change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.network.parameters import Parameter
from macroprc.numerics.arrays import Floats
from macroprc.solve.steady.rates import gains

_LEVELS = ("I_ext", "mean", "threshold", "V_rest", "V_reset", "reset", "reversal")  # have no true 0


@dataclass(frozen=True, eq=False)
class Knobs:
    """A turn multiplies a weight, a time or a rate by e, which keeps its sign.

    To a level such as I_ext, or to a value of 0, it adds a `unit`.
    """

    network: Network
    parameters: Sequence[Parameter]
    units: Floats  # 0 where a turn multiplies

    @classmethod
    def of(
        cls, network: Network, circuit: Circuit, h: Floats, parameters: Sequence[Parameter]
    ) -> "Knobs":
        """At these inputs, a level's unit is the current that multiplies the rates by e."""
        rates, slopes = gains(circuit, h)
        with np.errstate(all="ignore"):
            currents = np.nan_to_num(rates / np.abs(slopes[circuit.first_input]), nan=1.0)
        current, rate = (
            float(np.clip(np.median(currents), 1e-3, 1e3)),
            max(float(np.median(rates)), 1e-3),
        )
        at_zero = {"J": current / rate, "sd": current}
        units = [
            current if each.role in _LEVELS else 0.0 if each.value else at_zero.get(each.role, 1.0)
            for each in parameters
        ]
        return cls(network, parameters, np.array(units))

    def only(self, index: int) -> "Knobs":
        """One of them."""
        return Knobs(
            self.network, self.parameters[index : index + 1], self.units[index : index + 1]
        )

    @property
    def names(self) -> list[str]:
        """Of the parameters."""
        return [each.name for each in self.parameters]

    def values(self, turns: Floats) -> Floats:
        """Of the parameters."""
        first = np.array([each.value for each in self.parameters])
        return np.where(self.units, first + self.units * turns, first * np.exp(turns.clip(-50, 50)))

    def slopes(self, turns: Floats) -> Floats:
        """Of the values in the turns."""
        return np.where(self.units, self.units, self.values(turns))

    def at(self, turns: Floats) -> Network:
        """The network. Raises NetworkError for a value that it cannot have."""
        return self.network.with_parameters(
            dict(zip(self.names, self.values(turns).tolist(), strict=True))
        )
