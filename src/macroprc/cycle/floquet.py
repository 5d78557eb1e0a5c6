"""Floquet multipliers, by Arnoldi iteration on the stepper's map over one period.

The map is second order in the step, so multipliers from two steps are extrapolated.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from macroprc.cycle.echoes import precise_echo_modulus
from macroprc.cycle.resolution import resolve
from macroprc.cycle.snapshots import Snapshots
from macroprc.errors import BadRate, ConvergenceError
from macroprc.mean_field.stepper import State, Stepper
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.krylov import largest_eigenvalues

# A central difference can take the longer one, and so loses ten times less to rounding.
_NUDGE, _CENTRAL_NUDGE = 1e-6, 1e-5
_MOST_STEPS = 40_000  # per cycle
_MOST_WORK = 1e10  # cohort updates for the multipliers at one step
_NEUTRAL = 1e-6  # a multiplier that is this near the unit circle cannot be told from it
_SMALLEST = 0.05  # of the multipliers that are listed
_CLEAR = 1.03  # times the circle of the echoes: no multiplier nearer to it can be told apart
_CYCLES = 8  # a map over several spreads the multipliers near 1 apart, but gives only their moduli


class _PeriodMap:
    """The linearised map, without the shift along the cycle or any change in total mass.

    Of the synapses it holds only what the inputs hear, so the rest gives no multiplier.
    """

    def __init__(
        self,
        snapshots: Snapshots,
        steps: int,
        cycles: int,
        precise: bool,
        most_work: float = _MOST_WORK,
    ) -> None:
        self.most_work = most_work
        orbit, self.steps, self.cycles = snapshots.orbit, steps, cycles
        self.stepper = Stepper(orbit.circuit, orbit.period / steps, 1e-11 if precise else 1e-8)
        start, ahead, behind = snapshots.states(self.stepper, [0, 1e-4, -1e-4], positive=False)
        lengths, everyone = [len(density) for density in start.densities], np.arange(len(orbit.A))
        self.bounds, self.heard = np.cumsum([0, *lengths]).tolist(), orbit.circuit.heard_states
        # The population of each entry before those of the synapses.
        self.owner = np.append(everyone.repeat(lengths), everyone.repeat(self.stepper.history))
        self.has_states = orbit.circuit.has_states
        self.base, self.work = self._flat(start), 0.0
        self.tangent = _unit(self._flat(ahead) - self._flat(behind))
        self.normal = self.tangent  # of the section on which the map acts
        if self.has_states:
            # The weight of the synapses would change with the step, which spoils the extrapolation.
            self.normal = self._flat(self.stepper.phase_probe(self._state(self.tangent)))
            self.normal[len(self.owner) :] = 0
        self._unmoved = None if precise else self._mapped(self.base)
        # The step changes the period a little, so the run ends where the cycle has another tangent.
        self.final_tangent = _unit(self._derivative(self.tangent))

    def _mapped(self, vector: Floats) -> Floats:
        trace = self.stepper.run(self._state(vector), self.steps * self.cycles, linear=True)
        self.work += trace.work
        if self.work > self.most_work:
            raise ConvergenceError(
                "the Floquet multipliers of this rhythm take too long to find to this accuracy"
            )
        return self._flat(trace.state)

    def _flat(self, state: State) -> Floats:
        synapses = self.heard @ state.synapses.ravel() / self.steps
        return np.concatenate([*state.densities, state.fired.ravel(), synapses])

    def _state(self, vector: Floats) -> State:
        densities = tuple(vector[a:b] for a, b in pairwise(self.bounds))
        fired = vector[self.bounds[-1] : len(self.owner)].reshape(len(densities), -1)
        synapses = (self.steps * vector[len(self.owner) :] @ self.heard).reshape(2, -1)
        return State(densities, fired, fired, synapses)

    def _projected(self, vector: Floats) -> Floats:
        vector = vector - (self.normal @ vector) / (self.normal @ self.tangent) * self.tangent
        if self.has_states:
            densities = self.stepper.without_surplus(self._state(vector), self._state(self.base))
            vector[: self.bounds[-1]] = np.concatenate(densities)
        added = self.stepper.neurons(self._state(vector), positive=False)
        vector[: len(self.owner)] -= added[self.owner] * self.base[: len(self.owner)]
        return vector

    def _image(self, vector: Floats) -> Floats:
        image = self._derivative(vector)
        normal = self.normal if self.has_states else self.final_tangent
        shift = (normal @ image) / (normal @ self.final_tangent)
        return self._projected(image - shift * self.final_tangent)

    def _derivative(self, direction: Floats) -> Floats:
        size = (_CENTRAL_NUDGE if self._unmoved is None else _NUDGE) / self.steps**0.5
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


class _LargestModulus:
    """That of the stepper's map, at any step."""

    def __init__(self, snapshots: Snapshots, precise: bool) -> None:
        self.snapshots, self.precise, self.cycles = snapshots, precise, _CYCLES
        self.first_steps = snapshots.steps // (1 if precise else 2)
        self.at_steps = cache(self._at_steps)

    def _allowed(self, moduli: Floats) -> Floats:
        needed = np.clip(0.001 * np.abs(moduli - 1), 1e-7 if self.precise else 1e-5, 1e-3 * moduli)
        return np.maximum(needed, (self.snapshots.echoes**self.cycles - moduli) / 2)

    def _at_steps(self, steps: int) -> Floats:
        period_map = _PeriodMap(self.snapshots, steps, self.cycles, self.precise)
        power = np.abs(period_map.eigenvalues(1, self._allowed)[:1])
        power = np.maximum(power, self.snapshots.echoes**self.cycles)
        if self.cycles > 1 and not 0.01 < power[0] < 20:  # it drowns in rounding, or is not linear
            self.cycles = 1
            return self._at_steps(steps)
        return power ** (1 / self.cycles)

    def estimates(self) -> Iterator[tuple[float, float]]:
        """Ever better values, each with its error."""
        for values, change, moved in _extrapolations(self.at_steps, self.first_steps):
            # Two extrapolations can agree by chance, and a verdict must not rest on that.
            yield float(values[0]), float(max(moved[0], change[0] / 4))


class Multiplier(NamedTuple):
    """The largest modulus, and what had to be added to that of the longest step."""

    modulus: float
    correction: float = np.inf
    handed_on: int = 0  # from how many cycles back that correction comes


def leading_multiplier(snapshots: Snapshots, near: Multiplier | None = None) -> Multiplier:
    """The largest modulus, to 1e-3 or a fiftieth of its distance from 1, and on its side of 1.

    A cycle that is neutral to within rounding gets exactly 1. That of a cycle `near` this one can
    spare the shorter steps.
    """
    rough = _LargestModulus(snapshots, precise=False)
    first = float(rough.at_steps(rough.first_steps)[0])
    trusted = near and abs(near.correction) < 3e-4 and near.handed_on < 7
    if near and trusted and abs(first - near.modulus) < 0.01 < 1 - first:
        return Multiplier(first + near.correction, near.correction, near.handed_on + 1)
    for modulus, error in rough.estimates():
        if abs(modulus - 1) > 4 * error + 2e-4 and error < max(1e-3, 0.02 * abs(modulus - 1)):
            return Multiplier(modulus, modulus - first)
        if abs(modulus - 1) + error < 1e-3:
            break
    # This near 1, the error of a roughly solved cycle would show in the multiplier.
    try:
        exact = resolve(snapshots.orbit, 1e-9)
    except BadRate as bad:
        raise bad.refusal from None
    precise = _LargestModulus(Snapshots(exact.orbit, exact.equations.parts), precise=True)
    for modulus, error in precise.estimates():
        if abs(modulus - 1) > 4 * error + _NEUTRAL:
            return Multiplier(modulus)
        if error < _NEUTRAL:
            return Multiplier(1.0)
    raise ConvergenceError(
        f"a cycle of {snapshots.orbit.period:.6g} ms exists, but its leading Floquet multiplier "
        "is too near 1, or the rhythm too sharp, to tell whether it is stable"
    )


def rough_multipliers(snapshots: Snapshots, count: int) -> Complexes:
    """The largest of the stepper's own map, at its longest step."""
    period_map = _PeriodMap(snapshots, snapshots.steps, 1, precise=True)
    return period_map.eigenvalues(count, lambda moduli: np.full(len(moduli), 1e-6))[:count]


def multipliers(
    snapshots: Snapshots, count: int, tolerance: float, spare: int = 2
) -> tuple[Complexes, float]:
    """The largest multipliers and a bound on their error. It seeks `spare` ones too.

    If they accumulate on a circle, the list ends with the real point of that.
    """
    echoes = snapshots.echoes if snapshots.echoes > _SMALLEST else 0.0
    least = max(_SMALLEST, _CLEAR * echoes)

    def allowed(moduli: Floats) -> Floats:
        if echoes:
            return np.maximum((least - moduli) / 2, 1e-9)
        # The smallest lie in a cloud near 0 that no step resolves, and fade within one cycle.
        return np.where((moduli > 0.04) | (moduli == moduli.max()), 1e-9, 1e-4)

    def at_steps(steps: int) -> Complexes:
        period_map = _PeriodMap(snapshots, steps, 1, precise=True, most_work=4 * _MOST_WORK)
        return period_map.eigenvalues(count + spare, allowed)

    error = np.inf
    for level, (values, _, errors) in enumerate(_extrapolations(at_steps, snapshots.steps)):
        kept = max(int(not echoes), min(count, int((np.abs(values) > least).sum())))
        kept += bool(kept and values[kept - 1].imag > 0)
        error = float(errors[:kept].max(initial=0))
        if level and error <= tolerance:
            if not echoes or kept >= count:
                return values[:kept], error
            radius, doubt = precise_echo_modulus(snapshots.orbit, tolerance)
            if (error := max(error, doubt)) > tolerance:
                break
            return np.append(values[:kept], radius), error
    raise ConvergenceError(
        f"the Floquet multipliers reached an error of {error:.1e}, not {tolerance:g}; "
        "ask for fewer, or for a looser tolerance"
    )
