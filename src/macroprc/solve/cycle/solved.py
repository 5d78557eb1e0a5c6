"""A solved cycle, as the numerics take it and as a dataset."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, curves, make_result, network_of
from macroprc.solve.cycle.fields import field_variables, have_gaps
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.tolerance import Tolerance

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, eq=False)
class Cycle:
    """A stable cycle, solved to a tolerance, with phase 0 at its peak."""

    network: Network
    orbit: Orbit
    multiplier: float
    error: float
    tolerance: Tolerance
    start: str

    @classmethod
    def read(cls, cycle: "Dataset") -> "Cycle":
        """From a result of `find_cycle`."""
        network = network_of(cycle, "cycle", "A", "period", "leading_multiplier", "error_estimate")
        circuit = circuit_of(network)
        orbit = Orbit(circuit, curves(cycle, "A"), fourier.TWO_PI / float(cycle["period"]))
        tolerance = Tolerance(
            float(cycle.attrs["tolerance"]),
            bool(cycle.attrs["strict"]),
            is_default=bool(cycle.attrs.get("tolerance_is_default", 0)),
        )
        multiplier, error = float(cycle["leading_multiplier"]), float(cycle["error_estimate"])
        return cls(network, orbit, multiplier, error, tolerance, cycle.attrs["start"])

    def asked_for(self, tolerance: float | None) -> Tolerance:
        """From an argument, or else the cycle's own."""
        if tolerance is None:
            return self.tolerance
        return Tolerance.of(self.network, self.orbit.circuit, tolerance)

    def for_derived(self, tolerance: Tolerance) -> tuple[Tolerance, bool]:
        """What a result on this cycle is refined to, and whether the cycle is that good already."""
        while tolerance.may_loosen and tolerance.strict and self.error > tolerance.value:
            tolerance = tolerance.loosened()  # as the cycle had to be, with a warning
        return tolerance.at_multiplier(self.multiplier), self.error <= tolerance.value

    def cycles_to_fade(self, factor: float) -> int:
        """The cycles in which every small disturbance shrinks by a factor."""
        return cycles_to_fade(self.multiplier, factor)

    def dataset(self) -> "Dataset":
        """As `find_cycle` returns it."""
        fields, coordinates, lacking = field_variables(
            self.orbit, lambda kind, waves: kind.type.cycle_fields(kind.members, waves)
        )
        variables: dict[str, Variable] = {
            **orbit_variables(self.orbit),
            **fields,
            "leading_multiplier": multiplier_variable(self.multiplier),
            "error_estimate": error_variable(self.error),
        }
        return make_result(
            "cycle",
            "Limit cycle of the mean field",
            self.network,
            variables,
            coordinates,
            has_gaps=have_gaps(self.orbit, fields),
            phases=self.orbit.size,
            tolerance=self.tolerance.value,
            strict=int(self.tolerance.strict),
            tolerance_is_default=int(self.tolerance.is_default),
            start=self.start,
            **lacking,
        )


def cycles_to_fade(multiplier: float, factor: float) -> int:
    """As `Cycle.cycles_to_fade`, from the leading multiplier."""
    return int(np.ceil(np.log(factor) / -np.log(max(multiplier, 1e-3))))


def orbit_variables(orbit: Orbit) -> dict[str, Variable]:
    """The period and the curves of a cycle."""
    return {
        "period": ((), orbit.period, "ms", "period of the rhythm"),
        "A": (("population", "phase"), np.maximum(orbit.A, 0), "kHz", "population activity"),
        "I_s": (("population", "phase"), orbit.I_s, "1", "synaptic current"),
        "s": (("synapse", "phase"), orbit.s, "1", "output of the synapse"),
    }


def multiplier_variable(modulus: float) -> Variable:
    """How slowly the cycle attracts."""
    return (), modulus, "1", "largest modulus of a Floquet multiplier"


def error_variable(error: float) -> Variable:
    """The bound on a result's error."""
    return (), error, "1", "bound on the error of each curve, relative to its largest value"
