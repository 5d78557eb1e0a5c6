"""Turns the knobs towards a goal: of a steady state, or of a rhythm.

A steady state is brought to given rates, and up to or past a Hopf line. A rhythm is brought to
given mean rates and a frequency, by the adjoint's gradients.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from macroprc.errors import BadRate, MacroPRCError
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.network.parameters import Parameter
from macroprc.numerics.arrays import Floats
from macroprc.numerics.newton import Limits, Step, newton
from macroprc.solve.adjoint.gradient import Gradient, Measure
from macroprc.solve.adjoint.parameter_slopes import ParameterSlopes
from macroprc.solve.branches.steps import Family, followed
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.floquet import leading_multiplier
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.resolution import resolve
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.steady.loop_gain import gaps
from macroprc.solve.steady.rates import polish

_LEVELS = ("I_ext", "mean", "threshold", "V_rest", "V_reset", "reset", "reversal")  # have no true 0

State = TypeVar("State")

_WIDEST, _NARROWEST = 1.0, 1e-3  # turns, of the radius within which a step is trusted
# The nearest point is an answer too, so slow progress is enough to go on.
_LIMITS = Limits(steps=60, patience=3, progress=0.95, tries=7, cut=3.0)
# A rhythm must come first. Its rates and frequency are only roughly those of the steady state.
_ON_GAP, _ON_FREQUENCY = 5.0, 1.0
_MOST_JUMP = 1.5  # of the logarithm of a rate in one step, past which it is another steady state
_ACCURACY, _OF_GRADIENT = 1e-9, 1e-6
_ROUGH, _NEAR = 1e-5, 1e-2  # the accuracy of a cycle whose miss is more than that


@dataclass(frozen=True, eq=False)
class Knobs:
    """Parameters as knobs, on each of which a turn of 1 is about as large a change.

    A turn multiplies a weight, a time or a rate by e, which keeps its sign. To a level such as
    I_ext, or to a value of 0, it adds a `unit`.
    """

    network: Network
    parameters: Sequence[Parameter]
    units: Floats  # 0 where a turn multiplies

    @classmethod
    def of(
        cls, network: Network, circuit: Circuit, h: Floats, parameters: Sequence[Parameter]
    ) -> "Knobs":
        """At these inputs, a level's unit is the current that multiplies the rates by e."""
        rates, slopes = (each[: circuit.size] for each in circuit.gains(h))
        with np.errstate(all="ignore"):
            currents = np.nan_to_num(
                np.abs(rates / slopes[:, circuit.first_input].diagonal()), nan=1.0, posinf=1.0
            )
        current = float(np.clip(np.median(currents), 1e-3, 1e3))
        rate = max(float(np.median(rates)), 1e-3)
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


class Point(NamedTuple, Generic[State]):
    """The unknowns, the equations' values there, and what the next point starts from."""

    x: Floats
    miss: Floats
    state: State


def _step(jacobian: Floats, miss: Floats, radius: float) -> Floats:
    """The shortest that removes the miss, or else the best of this length (Levenberg-Marquardt)."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    for damping in (sizes[0] ** 2 + 1e-300) * np.geomspace(1e-10, 1e8, 73):
        step = -right.T @ (sizes / (sizes**2 + damping) * (left.T @ miss))
        if np.linalg.norm(step) <= radius:
            break
    return step


class Goal(ABC, Generic[State]):
    """Equations in the turns of some knobs, with any number of each."""

    limits = _LIMITS

    @abstractmethod
    def move(self, last: Point[State], x: Floats) -> Point[State] | None:
        """The point at other unknowns, if the last one's state can be followed there."""

    @abstractmethod
    def slope(self, point: Point[State]) -> Floats:
        """The Jacobian of the miss."""

    def reach(self, point: Point[State], enough: float) -> Point[State]:
        """A point whose miss is under `enough`, or else the nearest, by Newton's method."""
        radius = _WIDEST / 2

        def step_at(here: Point[State]) -> Step[Point[State]]:
            jacobian = self.slope(here)
            whole = float(np.linalg.norm(_step(jacobian, here.miss, radius)))

            def to(part: float) -> Point[State] | None:
                nonlocal radius
                if part < 1 and (radius := part * whole) < _NARROWEST:
                    return None
                trial = self.move(here, here.x + (step := _step(jacobian, here.miss, radius)))
                radius = min(max(2 * float(np.linalg.norm(step)), radius), _WIDEST)
                is_nearer = trial and np.linalg.norm(trial.miss) < np.linalg.norm(here.miss)
                return trial if is_nearer else None

            return Step(to, whole)

        return newton(point, step_at, self.limits, residual=lambda p: p.miss, enough=enough).point


class Rest(NamedTuple):
    """A steady state's inputs and rates, and the gap of the loop that is followed."""

    h: Floats
    A: Floats
    gap: complex


@dataclass(frozen=True, eq=False)
class SteadyGoal(Goal[Rest]):
    """`rates` are in kHz by population. With a `gap`, the last unknown is the logarithm of ω."""

    knobs: Knobs
    rates: dict[int, float] = field(default_factory=dict)
    gap: float | None = None
    omega: float | None = None

    def move(self, last: Point[Rest], x: Floats) -> Point[Rest] | None:
        """The same steady state, and the same loop, at other turns."""
        try:
            circuit = circuit_of(self.knobs.at(x[: len(self.knobs.parameters)]))
            if (h := polish(circuit, circuit.resting + circuit.W @ last.state.A)) is None:
                return None
            circuit.require_inputs(h[:, None])
            A, gap = circuit.gains(h)[0], 0j
            now, before = (each[~circuit.signed] + 1e-9 for each in (A, last.state.A))
            if (
                np.abs(np.log(now / before)).max(initial=0) > _MOST_JUMP
                or (A[[*self.rates]] < 0).any()
            ):
                return None
            miss = [np.log((A[a] + 1e-300) / rate) for a, rate in self.rates.items()]
            if self.gap is not None:
                loops = gaps(circuit, h, np.exp(x[-1:]))[0]
                gap = complex(loops[np.abs(loops - last.state.gap).argmin()])
                miss += [_ON_GAP * (gap.real - self.gap), _ON_GAP * gap.imag]
                miss += [_ON_FREQUENCY * (x[-1] - np.log(self.omega))] if self.omega else []
        except (MacroPRCError, BadRate):
            return None
        return Point(x, np.array(miss), Rest(h, A, gap))

    def start(self, x: Floats, rest: Rest) -> Point[Rest] | None:
        """The point at these unknowns, where the steady state is known."""
        return self.move(Point(x, np.zeros(0), rest), x)

    def slope(self, point: Point[Rest]) -> Floats:
        """By a difference in each unknown. One that can go neither way has no effect."""
        columns = np.zeros((len(point.x), len(point.miss)))
        for column, direction in zip(columns, np.eye(len(point.x)), strict=True):
            for step in (1e-6, -1e-6):
                if (other := self.move(point, point.x + step * direction)) is not None:
                    column[:] = (other.miss - point.miss) / step
                    break
        return columns.T


def _log_rate(a: int, orbit: Orbit) -> tuple[Floats, float]:
    slope = np.zeros(orbit.A.shape)
    slope[a] = 1 / orbit.A[a].sum()
    return slope, 0.0


@dataclass(eq=False)
class RhythmGoal(Goal[Orbit]):
    """`rates` are in kHz by population. `obstacle` is what last kept a step from being taken."""

    knobs: Knobs
    rates: dict[int, float]
    omega: float | None
    obstacle: str = ""
    limits = Goal.limits._replace(steps=40)  # each solves a cycle and its adjoints

    def miss(self, orbit: Orbit) -> Floats:
        """The logarithm of each measure over its target."""
        ratios = [orbit.A[a].mean() / rate for a, rate in self.rates.items()]
        return np.log(ratios + ([orbit.omega / self.omega] if self.omega else []))

    def start(self, turns: Floats, orbit: Orbit) -> Point[Orbit]:
        """The point of a cycle that is roughly known."""
        is_near = np.abs(self.miss(orbit)).max() < _NEAR and orbit.circuit.smooth
        orbit = resolve(orbit, _ACCURACY if is_near else _ROUGH).orbit
        return Point(turns, self.miss(orbit), orbit)

    def move(self, last: Point[Orbit], x: Floats) -> Point[Orbit] | None:
        """The same rhythm at other turns, if it is stable there."""
        knobs = self.knobs
        try:
            knobs.at(x)  # so that a value which cannot be is told from a rhythm that ends
            ends = knobs.values(last.x), knobs.values(x)
            if (orbit := followed(Family(knobs.network, knobs.names), last.state, *ends)) is None:
                self.obstacle = "the rhythm fades away or ends"
                return None
            orbit.circuit.require_inputs(orbit.h)
            if leading_multiplier(Snapshots(orbit)).modulus >= 1:
                self.obstacle = "the rhythm becomes unstable"
                return None
            return self.start(x, orbit)
        except (MacroPRCError, BadRate) as error:
            self.obstacle = str(error)
            return None

    def slope(self, point: Point[Orbit]) -> Floats:
        """Of the miss, from one adjoint for each target."""
        self.obstacle = ""
        orbit, network = point.state.coarsened(_OF_GRADIENT), self.knobs.at(point.x)
        measures: list[Measure] = [partial(_log_rate, a) for a in self.rates]
        measures += [lambda cycle: (0 * cycle.A, 1.0)] if self.omega else []
        equations = Equations(orbit, orbit.grids(_OF_GRADIENT / 100))
        gradients = [Gradient.of(equations, each, _OF_GRADIENT) for each in measures]
        equations.release()
        R, mu = np.array([each.R for each in gradients]), np.array([each.mu for each in gradients])
        slopes = ParameterSlopes(network, orbit, R, mu, _OF_GRADIENT / 1000)
        found = (slopes.of(network.parameter(name)) for name in self.knobs.names)
        columns = [each[0] if each else np.zeros(len(R)) for each in found]
        return np.transpose(columns) * self.knobs.slopes(point.x)
