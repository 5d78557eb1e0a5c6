"""Floquet multipliers, by Arnoldi iteration on the stepper's map over one period.

The map is second order in the step, so multipliers from two steps are extrapolated.
"""

from collections.abc import Callable, Iterator

import numpy as np

from macroprc.arrays import Complexes, Floats
from macroprc.cycle.refinement import resolve
from macroprc.cycle.snapshot import Snapshots
from macroprc.errors import ConvergenceError
from macroprc.krylov import largest_eigenvalues
from macroprc.stepper import State, Stepper

_NUDGE = 1e-6
_MOST_STEPS = 40_000  # per cycle
_MOST_WORK = 1e10  # cohort updates for the multipliers at one step
_NEUTRAL = 1e-6  # a multiplier that is this near the unit circle cannot be told from it
_CYCLES = 4  # a map over several spreads the multipliers near 1 apart, but gives only their moduli


class _PeriodMap:
    """The linearised map, without the shift along the cycle or any change in total mass."""

    def __init__(self, snapshots: Snapshots, steps: int, cycles: int, precise: bool) -> None:
        orbit, self.steps, self.cycles = snapshots.orbit, steps, cycles
        self.stepper = Stepper(orbit.circuit, orbit.period / steps, 1e-11 if precise else 1e-8)
        start, ahead, behind = snapshots.states(self.stepper, [0, 1e-4, -1e-4], positive=False)
        self.bounds = np.cumsum([0, *map(len, start.mass)])
        self.base, self.work = self._flat(start), 0.0
        self.tangent = _unit(self._flat(ahead) - self._flat(behind))
        self._unmoved = None if precise else self._mapped(self.base)
        # The step changes the period a little, so the run ends where the cycle has another tangent.
        self.final_tangent = _unit(self._derivative(self.tangent))

    def _mapped(self, vector: Floats) -> Floats:
        trace = self.stepper.run(self._state(vector), self.steps * self.cycles, linear=True)
        self.work += trace.work
        if self.work > _MOST_WORK:
            raise ConvergenceError("the Floquet multipliers of this rhythm take too long to find")
        return self._flat(trace.state)

    def _flat(self, state: State) -> Floats:
        return np.concatenate([*state.mass, state.fired.ravel(), state.I_s / self.steps])

    def _state(self, vector: Floats) -> State:
        mass = tuple(vector[a:b] for a, b in zip(self.bounds, self.bounds[1:], strict=False))
        fired = vector[self.bounds[-1] : -len(mass)].reshape(len(mass), -1)
        return State(mass, fired, fired, vector[-len(mass) :] * self.steps)

    def _projected(self, vector: Floats) -> Floats:
        vector = vector - (self.tangent @ vector) * self.tangent
        vector[self.bounds[1:] - 1] -= self.stepper.neurons(self._state(vector), positive=False)
        return vector

    def _image(self, vector: Floats) -> Floats:
        image = self._derivative(vector)
        return self._projected(image - (self.final_tangent @ image) * self.final_tangent)

    def _derivative(self, direction: Floats) -> Floats:
        size = _NUDGE / self.steps**0.5
        ahead = self._mapped(self.base + size * direction)
        if self._unmoved is not None:
            return (ahead - self._unmoved) / size
        return (ahead - self._mapped(self.base - size * direction)) / (2 * size)

    def eigenvalues(self, count: int, allowed: Callable[[Floats], Floats]) -> Complexes:
        """The largest, each with a residual that is `allowed` for its modulus."""
        noise = self._projected(np.random.default_rng(0).standard_normal(len(self.base)))
        most = min(400, 40_000_000 // len(self.base))
        found = largest_eigenvalues(self._image, self._image(_unit(noise)), count, allowed, most)
        if found is None:
            raise ConvergenceError("the Floquet multipliers did not converge")
        return _in_order(found)


def _unit(vector: Floats) -> Floats:
    return vector / np.sqrt(vector @ vector + 1e-300)


def _in_order(values: Complexes) -> Complexes:
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def _extrapolations(
    at_steps: Callable[[int], Complexes], steps: int
) -> Iterator[tuple[Complexes, Floats, Floats]]:
    """Ever better multipliers, the last change with the step, and that of the extrapolation."""
    coarse, previous = at_steps(steps), None
    while (steps := 2 * steps) <= _MOST_STEPS:
        fine = at_steps(steps)
        change = fine - coarse[np.abs(fine[:, None] - coarse).argmin(axis=1)]
        better = _in_order(fine + change / 3)
        moved = change if previous is None else np.abs(better[:, None] - previous).min(axis=1)
        yield better, np.abs(change), np.abs(moved)
        coarse, previous = fine, better


def _moduli(snapshots: Snapshots, precise: bool) -> Iterator[tuple[float, float]]:
    """Ever better values of the largest modulus, each with its error."""
    cycles = _CYCLES

    def allowed(moduli: Floats) -> Floats:
        return np.clip(0.003 * np.abs(moduli - 1), 1e-7 if precise else 1e-5, 3e-4)

    def at_steps(steps: int) -> Complexes:
        nonlocal cycles
        power = np.abs(_PeriodMap(snapshots, steps, cycles, precise).eigenvalues(1, allowed)[:1])
        if cycles > 1 and not 0.05 < power[0] < 20:  # it drowns in rounding, or is not linear
            cycles = 1
            return at_steps(steps)
        return power ** (1 / cycles)

    for values, change, moved in _extrapolations(at_steps, snapshots.steps // (1 if precise else 2)):
        # Two extrapolations can agree by chance, and a verdict must not rest on that.
        yield float(values[0]), float(max(moved[0], change[0] / 4))


def leading_multiplier(snapshots: Snapshots) -> float:
    """The largest modulus, to 1e-3 or a fiftieth of its distance from 1, and on its side of 1.

    A cycle that is neutral to within rounding gets exactly 1. Raises BadRate.
    """
    for modulus, error in _moduli(snapshots, precise=False):
        if abs(modulus - 1) > 4 * error + 2e-4 and error < max(1e-3, 0.02 * abs(modulus - 1)):
            return modulus
        if abs(modulus - 1) + error < 1e-3:
            break
    # This near 1, the error of a roughly solved cycle would show in the multiplier.
    exact = resolve(snapshots.orbit, 1e-9)
    for modulus, error in _moduli(Snapshots(exact.orbit, exact.equations.parts), precise=True):
        if abs(modulus - 1) > 4 * error + _NEUTRAL:
            return modulus
        if error < _NEUTRAL:
            return 1.0
    raise ConvergenceError(
        f"a cycle of {snapshots.orbit.period:.6g} ms exists, but its leading Floquet multiplier "
        "is too near 1, or the rhythm too sharp, to tell whether it is stable"
    )


def multipliers(snapshots: Snapshots, count: int, tolerance: float) -> tuple[Complexes, float]:
    """The largest multipliers and a bound on their error."""

    def allowed(moduli: Floats) -> Floats:
        # The smallest lie in a cloud near 0 that no step resolves, and fade within one cycle.
        return np.where((moduli > 0.04) | (moduli == moduli.max()), 1e-9, 1e-4)

    def at_steps(steps: int) -> Complexes:
        return _PeriodMap(snapshots, steps, 1, precise=True).eigenvalues(count + 2, allowed)

    error = np.inf
    for level, (values, _, errors) in enumerate(_extrapolations(at_steps, snapshots.steps)):
        kept = max(1, min(count, int((np.abs(values) > 0.05).sum())))
        kept += bool(values[kept - 1].imag > 0)
        error = float(errors[:kept].max())
        if level and error <= tolerance:
            return values[:kept], error
    raise ConvergenceError(
        f"the Floquet multipliers reached an error of {error:.1e}, not {tolerance:g}; "
        "ask for fewer, or for a looser tolerance"
    )
