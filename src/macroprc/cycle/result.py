"""The cycle and its multipliers as datasets."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from macroprc import fourier, limits
from macroprc.circuit import Circuit
from macroprc.cycle import fields, floquet
from macroprc.cycle.choice import choose
from macroprc.cycle.orbit import Orbit
from macroprc.cycle.outcomes import Rhythm
from macroprc.cycle.refinement import refine_cycle
from macroprc.cycle.search import Search
from macroprc.cycle.snapshot import Snapshots
from macroprc.cycle.tolerance import Tolerance
from macroprc.network.model import Network
from macroprc.results import Variable, curves, make_result, network_of, phase_axis
from macroprc.threads import serial_algebra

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
    def find(cls, network: Network, tolerance: float | None = None) -> "Cycle":
        """Search for the rhythm that a network's file means."""
        circuit = Circuit.of(network)
        wanted = Tolerance.of(network, circuit, tolerance)
        period = network.rhythm.period if network.rhythm else None
        start, rhythm = choose(Search(circuit).attempts(), period)
        return cls.refined(network, rhythm, wanted, start)

    @classmethod
    def refined(cls, network: Network, rhythm: Rhythm, tolerance: Tolerance, start: str) -> "Cycle":
        """From a rough solution."""
        orbit, error = refine_cycle(rhythm.orbit, tolerance.at_multiplier(rhythm.multiplier))
        return cls(network, orbit, rhythm.multiplier, error, tolerance, start)

    @classmethod
    def read(cls, cycle: "Dataset") -> "Cycle":
        """From a result of `find_cycle`."""
        network = network_of(cycle, "cycle", "A", "period", "leading_multiplier", "error_estimate")
        circuit = Circuit.of(network)
        orbit = Orbit(circuit, curves(cycle, "A"), fourier.TWO_PI / float(cycle["period"]))
        tolerance = Tolerance(float(cycle.attrs["tolerance"]), bool(cycle.attrs["strict"]))
        multiplier, error = float(cycle["leading_multiplier"]), float(cycle["error_estimate"])
        return cls(network, orbit, multiplier, error, tolerance, cycle.attrs["start"])

    def cycles_to_fade(self, factor: float) -> int:
        """The cycles in which every small disturbance shrinks by a factor."""
        return int(np.ceil(np.log(factor) / -np.log(max(self.multiplier, 1e-3))))

    def dataset(self) -> "Dataset":
        """As `find_cycle` returns it."""
        orbit, by_phase = self.orbit, ("population", "phase")
        ages = fields.age_grid(orbit)
        q = np.array([fields.density(orbit, a, ages) for a in range(orbit.circuit.size)])
        variables: dict[str, Variable] = {
            "period": ((), orbit.period, "ms", "period of the rhythm"),
            "A": (by_phase, np.maximum(orbit.A, 0), "kHz", "population activity"),
            "I_s": (by_phase, orbit.I_s, "1", "synaptic current"),
            "q": ((*by_phase, "age"), q, "ms-1", "density of ages"),
            "leading_multiplier": (
                (),
                self.multiplier,
                "1",
                "largest modulus of a Floquet multiplier",
            ),
            "error_estimate": error_variable(self.error),
        }
        coordinates = {"phase": phase_axis(fourier.phases(orbit.size)), "age": age_axis(ages)}
        return make_result(
            "cycle",
            "Limit cycle of the mean field",
            self.network,
            variables,
            coordinates,
            tolerance=self.tolerance.value,
            strict=int(self.tolerance.strict),
            start=self.start,
        )


def error_variable(error: float) -> Variable:
    """The bound on a result's error."""
    return (), error, "1", "bound on the error of each curve, relative to its largest value"


def age_axis(ages: np.ndarray) -> Variable:
    """The coordinate of age."""
    return "age", ages, "ms", "time since the last spike"


@serial_algebra
def find_cycle(network: Network, tolerance: float | None = None) -> "Dataset":
    """The stable limit cycle of the mean field: `period` in ms, `A` in kHz, `I_s` and `q`.

    Phase 0 is the highest peak of the first population. Of several rhythms it is the one that a
    synchronous start reaches, unless the file's `rhythm` chooses another. `tolerance` is relative
    to each curve's peak; the default is the file's, or 1e-8. `leading_multiplier` is good to 1e-3
    or a fiftieth of its distance from 1, whichever is more; `floquet_multipliers` is more precise.

    Raises NoRhythmError without a stable cycle, and ConvergenceError if the tolerance is not met.
    """
    return Cycle.find(network, tolerance).dataset()


@serial_algebra
def floquet_multipliers(cycle: "Dataset", count: int = 6, tolerance: float = 2e-6) -> "Dataset":
    """The `count` largest Floquet multipliers, as `modulus` and `argument`, to within `tolerance`.

    Both members of a conjugate pair are listed. The trivial multipliers at 1 are left out, and so
    are those under 0.05 after the first.
    """
    solved = Cycle.read(cycle)
    count, tolerance = limits.whole("count", count, 1, 50), limits.positive("tolerance", tolerance)
    values, error = floquet.multipliers(
        Snapshots(solved.orbit), count, max(tolerance, 10 * solved.error)
    )
    variables: dict[str, Variable] = {
        "modulus": ("mode", np.abs(values), "1", "modulus of the Floquet multiplier"),
        "argument": ("mode", np.angle(values), "rad", "argument of the Floquet multiplier"),
        "error_estimate": ((), error, "1", "bound on the error of each multiplier"),
    }
    return make_result("multipliers", "Floquet multipliers", solved.network, variables)
