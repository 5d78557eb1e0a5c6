"""Turns the knobs of a rhythm to given mean rates and a frequency, by the adjoint's gradients."""

from dataclasses import dataclass

import numpy as np

from macroprc.analyses.sweeps.continuation import Family, followed
from macroprc.analyses.tuning.descent import Point, descend
from macroprc.analyses.tuning.knobs import Knobs
from macroprc.errors import BadRate, MacroPRCError
from macroprc.numerics.arrays import Floats
from macroprc.solve.adjoint.gradient import Gradient
from macroprc.solve.adjoint.parameter_slopes import ParameterSlopes
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.floquet import leading_multiplier
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.resolution import resolve
from macroprc.solve.cycle.snapshots import Snapshots

_ACCURACY, _OF_GRADIENT = 1e-9, 1e-6
_ROUGH, _NEAR = 1e-5, 1e-2  # the accuracy of a cycle whose miss is more than that


@dataclass(eq=False)
class RhythmGoal:
    """`rates` are in kHz by population. `obstacle` is what last kept a step from being taken."""

    knobs: Knobs
    rates: dict[int, float]
    omega: float | None
    obstacle: str = ""

    def miss(self, orbit: Orbit) -> Floats:
        """The logarithm of each measure over its target."""
        ratios = [orbit.A[a].mean() / rate for a, rate in self.rates.items()]
        return np.log(ratios + ([orbit.omega / self.omega] if self.omega else []))

    def start(self, turns: Floats, orbit: Orbit) -> Point[Orbit]:
        """The point of a cycle that is roughly known."""
        is_near = np.abs(self.miss(orbit)).max() < _NEAR and orbit.circuit.smooth
        orbit = resolve(orbit, _ACCURACY if is_near else _ROUGH).orbit
        return Point(turns, self.miss(orbit), orbit)

    def move(self, last: Point[Orbit], turns: Floats) -> Point[Orbit] | None:
        """The same rhythm at other turns, if it is stable there."""
        knobs = self.knobs
        try:
            knobs.at(turns)  # so that a value which cannot be is told from a rhythm that ends
            ends = knobs.values(last.x), knobs.values(turns)
            if (orbit := followed(Family(knobs.network, knobs.names), last.state, *ends)) is None:
                self.obstacle = "the rhythm fades away or ends"
                return None
            orbit.circuit.require_inputs(orbit.h)
            if leading_multiplier(Snapshots(orbit)).modulus >= 1:
                self.obstacle = "the rhythm becomes unstable"
                return None
            return self.start(turns, orbit)
        except (MacroPRCError, BadRate) as error:
            self.obstacle = str(error)
            return None

    def slope(self, point: Point[Orbit]) -> Floats:
        """Of the miss, from one adjoint for each target."""
        orbit, network, self.obstacle = (
            point.state.coarsened(_OF_GRADIENT),
            self.knobs.at(point.x),
            "",
        )
        equations, targets = Equations(orbit, orbit.grids(_OF_GRADIENT / 100, 12)), []
        nothing = np.zeros(orbit.circuit.size)
        for a in self.rates:
            by_phase = np.zeros(orbit.A.shape)
            by_phase[a] = equations.scale[a] / orbit.A[a].sum()
            targets.append(equations.pack(by_phase, nothing, 0.0))
        targets += [equations.pack(0 * orbit.A, nothing, 1.0)] if self.omega else []
        gradients = [Gradient.of(equations, each, 1.0, _OF_GRADIENT, None) for each in targets]
        equations.release()
        R, mu = np.array([each.R for each in gradients]), np.array([each.mu for each in gradients])
        slopes = ParameterSlopes(network, orbit, R, mu, _OF_GRADIENT / 1000)
        found = (slopes.of(network.parameter(name)) for name in self.knobs.names)
        columns = [each[0] if each else np.zeros(len(R)) for each in found]
        return np.transpose(columns) * self.knobs.slopes(point.x)

    def reach(self, point: Point[Orbit], enough: float) -> Point[Orbit]:
        """Or come as near as possible."""
        return descend(point, self.move, self.slope, enough, most=40)
