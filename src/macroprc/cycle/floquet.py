"""Floquet multipliers, by Arnoldi iteration on the stepper's map over one period.

The map is second order in the step, so multipliers from two steps are extrapolated.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from macroprc.arrays import Complexes, Floats
from macroprc.cycle.refinement import resolve
from macroprc.cycle.snapshot import Snapshots
from macroprc.errors import ConvergenceError
from macroprc.stepper import State, Stepper

_NUDGE = 1e-6
_MOST_STEPS = 40_000  # per cycle
_NEUTRAL = 1e-6  # a multiplier that is this near the unit circle cannot be told from it


class _PeriodMap:
    """The linearised map, without the shift along the cycle or any change in total mass."""

    def __init__(
        self, snapshots: Snapshots, steps: int, cycles: int = 1, one_sided: bool = False
    ) -> None:
        orbit, self.cycles = snapshots.orbit, cycles
        self.stepper, self.steps = Stepper(orbit.circuit, orbit.period / steps), steps
        start, ahead, behind = (
            snapshots.state(self.stepper, phase, positive=False) for phase in (0.0, 1e-4, -1e-4)
        )
        self.bounds = np.cumsum([len(mass) for mass in start.mass])
        self.base = self._flat(start)
        tangent = self._flat(ahead) - self._flat(behind)
        self.tangent = tangent / np.linalg.norm(tangent)
        self.work = 0.0
        self._unmoved = self._mapped(self.base) if one_sided else None
        # The step changes the period a little, so the run ends where the cycle has another tangent.
        final = self._derivative(self.tangent)
        self.final_tangent = final / np.linalg.norm(final)

    def _mapped(self, vector: Floats) -> Floats:
        trace = self.stepper.run(self._state(vector), self.steps * self.cycles, linear=True)
        self.work += trace.work
        if self.work > 1e10:
            raise ConvergenceError("the Floquet multipliers of this rhythm take too long to find")
        return self._flat(trace.state)

    def _flat(self, state: State) -> Floats:
        return np.concatenate([*state.mass, state.fired.ravel(), state.I_s / self.steps])

    def _state(self, vector: Floats) -> State:
        *mass, rest = np.split(vector, self.bounds)
        fired = rest[: -len(mass)].reshape(len(mass), -1)
        return State(tuple(mass), fired, fired, rest[-len(mass) :] * self.steps)

    def _projected(self, vector: Floats) -> Floats:
        vector = vector - (self.tangent @ vector) * self.tangent
        vector[self.bounds - 1] -= self.stepper.neurons(self._state(vector), positive=False)
        return vector

    def __call__(self, vector: Floats) -> Floats:
        image = self._derivative(self._projected(vector.ravel()))
        return self._projected(image - (self.final_tangent @ image) * self.final_tangent)

    def _derivative(self, nudge: Floats) -> Floats:
        size = _NUDGE / np.sqrt(self.steps) / (np.linalg.norm(nudge) + 1e-300)
        ahead = self._mapped(self.base + size * nudge)
        if self._unmoved is not None:
            return (ahead - self._unmoved) / size
        return (ahead - self._mapped(self.base - size * nudge)) / (2 * size)

    def multipliers(self, count: int, accuracy: float) -> Complexes:
        size = len(self.base)
        start = np.random.default_rng(0).standard_normal(size)
        count = min(count, size - 3)
        try:
            found = eigs(
                LinearOperator((size, size), self, dtype=float),
                count,
                ncv=min(
                    size,
                    9
                    if self._unmoved is not None
                    else max(3 * count + 4, 30, self.steps // (20 * self.cycles)),
                    120,
                ),
                v0=self(start),
                tol=accuracy,
                maxiter=30 if self._unmoved is not None else 200,
                return_eigenvectors=False,
            )
        except ArpackError:
            raise ConvergenceError("the Floquet multipliers did not converge") from None
        if self.cycles > 1:
            return _in_order(np.abs(found) ** (1 / self.cycles) + 0j)
        # ARPACK may cut a conjugate pair in two.
        lone = [z.conjugate() for z in found if z.imag and z.conjugate() not in found]
        return _in_order(np.append(found, lone))


def _in_order(values: Complexes) -> Complexes:
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def _estimates(
    snapshots: Snapshots, count: int, accuracy: float, cycles: int = 1, steps: int = 0
) -> Iterator[tuple[Complexes, Floats]]:
    """Ever better multipliers, each with an estimate of its error.

    A map over several `cycles` spreads the multipliers near 1 apart, but gives only their moduli.
    """
    steps = steps or snapshots.steps
    coarse = _PeriodMap(snapshots, steps, cycles).multipliers(count, accuracy)
    if (
        cycles > 1 and not 0.5 < abs(coarse[0]) < 1.5
    ):  # such a power drowns in rounding, or is not linear
        yield from _estimates(snapshots, count, accuracy, steps=steps)
        return
    previous = None
    while (steps := 2 * steps) <= _MOST_STEPS:
        fine = _PeriodMap(snapshots, steps, cycles).multipliers(count, accuracy)
        partner = coarse[np.abs(fine[:, None] - coarse).argmin(axis=1)]
        better = _in_order(fine + (fine - partner) / 3)
        if previous is None:
            yield better, np.abs(np.abs(fine) - np.abs(partner))
        else:
            # Two extrapolations can agree by chance, and a verdict must not rest on that.
            caution = np.abs(fine - partner) / 4 * (cycles > 1)
            yield better, np.maximum(np.abs(better[:, None] - previous).min(axis=1), caution)
        coarse, previous = fine, better


def _first_look(snapshots: Snapshots) -> tuple[float, float]:
    moduli = []
    for steps in (snapshots.steps // 2, snapshots.steps):
        period_map = _PeriodMap(snapshots, steps, cycles=4, one_sided=True)
        try:
            moduli.append(float(abs(period_map.multipliers(1, 1e-4)[0])))
        except ConvergenceError:
            return 1.0, 1.0
        if not 0.5 < moduli[-1] < 1.5:
            return 1.0, 1.0
    return moduli[1] + (moduli[1] - moduli[0]) / 3, abs(moduli[1] - moduli[0])


def leading_multiplier(snapshots: Snapshots) -> tuple[float, float]:
    """The largest modulus and its error, refined until it is clear on which side of 1 it lies.

    A cycle that is neutral to within rounding gets exactly 1.
    """
    # Most cycles are clearly stable, and a first look with long steps shows it. A sharp one has a
    # cluster of multipliers near 1, in which that look could miss the largest.
    if snapshots.steps <= 320:
        modulus, error = _first_look(snapshots)
        if abs(modulus - 1) > 10 * error + 0.015 and error < 1e-3:
            return modulus, error
    for values, errors in _estimates(snapshots, 2, 1e-4, cycles=6, steps=snapshots.steps // 2):
        modulus, error = float(np.abs(values[0])), float(errors[0])
        if abs(modulus - 1) > 4 * error + 2e-4 and error < max(1e-3, 0.02 * abs(modulus - 1)):
            return modulus, error
        if abs(modulus - 1) < 1e-3:
            break
    # This near 1, the error of a roughly solved cycle would show in the multiplier.
    exact = resolve(snapshots.orbit, 1e-9)
    for values, errors in _estimates(
        Snapshots(exact.orbit, exact.equations.parts), 2, 1e-6, cycles=6
    ):
        modulus, error = float(np.abs(values[0])), float(errors[0])
        if abs(modulus - 1) > 4 * error + _NEUTRAL:
            return modulus, error
        if error < _NEUTRAL:
            return 1.0, error
    raise ConvergenceError(
        f"a cycle of {snapshots.orbit.period:.6g} ms exists, but its leading Floquet multiplier "
        "is too near 1, or the rhythm too sharp, to tell whether it is stable"
    )


def multipliers(snapshots: Snapshots, count: int, tolerance: float) -> tuple[Complexes, float]:
    """The largest multipliers and a bound on their error."""
    error = np.inf
    for level, (values, errors) in enumerate(_estimates(snapshots, count + 2, 1e-8)):
        # The smallest lie in a cloud near 0 that no step resolves, and fade within one cycle.
        kept = max(1, min(count, int((np.abs(values) > 0.05).sum())))
        kept += bool(values[kept - 1].imag > 0)
        error = float(errors[:kept].max())
        if level and error <= tolerance:
            return values[:kept], error
    raise ConvergenceError(
        f"the Floquet multipliers reached an error of {error:.1e}, not {tolerance:g}; "
        "ask for fewer, or for a looser tolerance"
    )
