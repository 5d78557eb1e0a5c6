"""Whether a cycle is stable, by Arnoldi iteration on the stepper's map over one period.

The map is second order in the step, so its Floquet multipliers at two steps are extrapolated.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.krylov import Observed, largest_eigenvalues
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.solve.cycle.orbit import FAINT
from macroprc.solve.cycle.resolution import resolve
from macroprc.solve.cycle.snapshots import Snapshots

_NUDGE, _CENTRAL_NUDGE = 1e-6, 1e-4  # a central difference can take the longer one
_STRAIGHT = 3e-4  # the most that the map may bend over that; its square is the error
_NOISE, _CENTRAL_NOISE = 1e-5, 1e-7  # in such a difference, relative to it
_MOST_VECTORS, _MOST_VALUES = 400, 40_000_000  # in Arnoldi's basis
_CHEAP = 3e5  # cohort updates in one period, under which the call costs more than the steps
MOST_STEPS = 40_000  # per cycle, for a verdict on stability; a list may take five times as many
MOST_WORK = 1e10  # cohort updates for the multipliers at one step
_NEUTRAL = 1e-6  # a multiplier that is this near the unit circle cannot be told from it
_CYCLES = 8  # a map over several spreads the multipliers near 1 apart, but gives only their moduli
_LEAST_POWER, _MOST_POWER = 0.01, 20  # past these, that map drowns in rounding or is not linear
_SURE = 4  # times its error: the distance from 1 at which a modulus gives a verdict
_ROUGH_CYCLE = 2e-4  # what the error of a roughly solved cycle may add to that of a modulus
_ACCURACY, _OF_DISTANCE = 1e-3, 0.02  # a leading modulus is good to either: absolute, or from 1
# A neighbour's correction for the step is taken over if it is this small, for so many cycles in a
# row, and if the two moduli are this similar and no nearer to 1.
_SMALL_CORRECTION, _MOST_HANDED_ON, _SIMILAR = 3e-4, 7, 0.01


class PeriodMap:
    """The map, linearised by differences, without the shift along the cycle or a change in mass.

    The shift is told from the activity during the period, which means the same at any step. Of the
    synapses the map holds only what the inputs hear, so the rest gives no multiplier.
    """

    def __init__(
        self, snapshots: Snapshots, steps: int, cycles: int, precise: bool, most_work: float
    ) -> None:
        orbit, self.steps, self.cycles = snapshots.orbit, steps, cycles
        self.stepper = Stepper(orbit.circuit, orbit.period / steps, 1e-11 if precise else 1e-8)
        phases = [snapshots.quiet_phase + offset for offset in (0, _CENTRAL_NUDGE, -_CENTRAL_NUDGE)]
        start, ahead, behind = snapshots.states(self.stepper, phases, positive=False)
        lengths, sender = [len(density) for density in start.densities], orbit.circuit.sender
        self.bounds, self.heard = np.cumsum([0, *lengths]).tolist(), orbit.circuit.heard_states
        # The population of each entry before those of the synapses.
        self.owner = np.append(
            sender[: len(lengths)].repeat(lengths), sender.repeat(self.stepper.history)
        )
        self.base, self.work, self.most_work = self._flat(start), 0.0, most_work
        self._start, self._disc = start, snapshots.outlasting**cycles
        self._scale = steps * np.maximum(orbit.peak, FAINT * orbit.peak.max())
        self._precise, self._unmoved = precise, self._mapped(self.base)
        self._nudge = (_CENTRAL_NUDGE if precise else _NUDGE) / steps**0.5
        self._of_shift = self._derivative(_unit(self._flat(ahead) - self._flat(behind)))

    @property
    def is_cheap(self) -> bool:
        """Whether several periods would cost about as much as one."""
        return self.work / (2 * self.cycles) < _CHEAP

    def _mapped(self, vector: Floats) -> Floats:
        """The state at the end, and then the activity in the last period."""
        trace = self.stepper.run(self._state(vector), self.steps * self.cycles, linear=True)
        self.work += trace.work
        if self.work > self.most_work:
            raise ConvergenceError(
                "the Floquet multipliers of this rhythm take too long to find to this accuracy"
            )
        return np.append(self._flat(trace.state), trace.A[:, -self.steps :] / self._scale)

    def _flat(self, state: State) -> Floats:
        synapses = self.heard @ state.synapses.ravel() / self.steps
        return np.concatenate([*state.densities, state.fired.ravel(), synapses])

    def _state(self, vector: Floats) -> State:
        densities = tuple(vector[a:b] for a, b in pairwise(self.bounds))
        fired = vector[self.bounds[-1] : len(self.owner)].reshape(-1, self.stepper.history)
        synapses = (self.steps * vector[len(self.owner) :] @ self.heard).reshape(2, -1)
        return State(densities, fired, fired, synapses)

    def _conserving(self, vector: Floats) -> Floats:
        densities = self.stepper.without_surplus(self._state(vector), self._start)
        vector[: self.bounds[-1]] = np.concatenate(densities)
        added = self.stepper.neurons(self._state(vector), positive=False)
        vector[: len(self.owner)] -= added[self.owner] * self.base[: len(self.owner)]
        return vector

    def _derivative(self, direction: Floats) -> Floats:
        ahead = self._mapped(self.base + self._nudge * direction) - self._unmoved
        if not self._precise:
            return ahead / self._nudge
        behind = self._mapped(self.base - self._nudge * direction) - self._unmoved
        is_bent = np.linalg.norm(ahead + behind) > _STRAIGHT * np.linalg.norm(ahead - behind)
        if is_bent and self._nudge * self.steps**0.5 > 2 * _NUDGE:
            self._nudge /= 3
            return self._derivative(direction)
        return (ahead - behind) / (2 * self._nudge)

    def _image(self, vector: Floats) -> tuple[Floats, Floats]:
        """The image, and what is seen of it: the spikes in transit, the synapses, the activity."""
        change, end = self._derivative(vector), len(self.base)
        shift = self._of_shift[end:]
        change -= (shift @ change[end:]) / (shift @ shift + 1e-300) * self._of_shift
        return self._conserving(change[:end].copy()), change[self.bounds[-1] :]

    def eigenvalues(self, count: int, allowed: Callable[[Floats], Floats]) -> Complexes:
        """The largest, each with an error that is `allowed` for its modulus."""
        # Ages that no neuron reaches are not disturbed.
        start = self.base * np.random.default_rng(0).standard_normal(len(self.base))
        start = self._image(_unit(self._conserving(start)))[0]
        noise = _CENTRAL_NOISE if self._precise else _NOISE
        most = min(_MOST_VECTORS, _MOST_VALUES // len(self.base))
        observed = Observed(self._image, noise, self._disc)
        if (found := largest_eigenvalues(observed, start, count, allowed, most)) is None:
            raise ConvergenceError("the Floquet multipliers did not converge")
        return by_modulus(found)


def _unit(vector: Floats) -> Floats:
    return vector / np.sqrt(vector @ vector + 1e-300)


def by_modulus(values: Complexes) -> Complexes:
    """The largest first, and of a pair the one above the axis."""
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def extrapolations(
    at_steps: Callable[[int], Complexes], steps: int, most: int = MOST_STEPS
) -> Iterator[tuple[Complexes, Floats, Floats]]:
    """Ever better multipliers, the last change with the step, and that of the extrapolation."""
    coarse, previous = at_steps(steps), None
    while (steps := 2 * steps) <= most:
        fine = at_steps(steps)
        change = fine - coarse[np.abs(fine[:, None] - coarse).argmin(axis=1)]
        better = by_modulus(fine + change / 3)
        moved = change if previous is None else np.abs(better[:, None] - previous).min(axis=1)
        yield better, np.abs(change), np.abs(moved)
        coarse, previous = fine, better


class _LargestModulus:
    """That of the stepper's map, at any step."""

    def __init__(self, snapshots: Snapshots, precise: bool) -> None:
        self.snapshots, self.precise, self.cycles = snapshots, precise, 0
        self.first_steps = snapshots.steps // (1 if precise else 2)
        self.at_steps = cache(self._at_steps)

    def _allowed(self, moduli: Floats) -> Floats:
        noise = _CENTRAL_NOISE if self.precise else _NOISE
        needed = np.clip(_OF_DISTANCE / 10 * np.abs(moduli - 1), noise, 0.3 * _ACCURACY)
        return np.maximum(needed, (self.snapshots.edge**self.cycles - moduli) / 2)

    def _at_steps(self, steps: int) -> Floats:
        period_map = PeriodMap(self.snapshots, steps, self.cycles or 1, self.precise, MOST_WORK)
        if not self.cycles:
            self.cycles = _CYCLES if period_map.is_cheap else 1
        if self.cycles > period_map.cycles:
            return self._at_steps(steps)
        power = np.abs(period_map.eigenvalues(1, self._allowed)[:1])
        power = np.maximum(power, self.snapshots.edge**self.cycles)
        if self.cycles > 1 and not _LEAST_POWER < power[0] < _MOST_POWER:
            self.cycles = 1
            return self._at_steps(steps)
        return power ** (1 / self.cycles)

    def estimates(self) -> Iterator[tuple[float, float]]:
        """Ever better values, each with its error."""
        for values, change, moved in extrapolations(self.at_steps, self.first_steps):
            # Two extrapolations can agree by chance, and a verdict must not rest on that.
            yield abs(float(values[0])), float(max(moved[0], change[0] / 4))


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
    trusted = near and abs(near.correction) < _SMALL_CORRECTION and near.handed_on < _MOST_HANDED_ON
    if near and trusted and abs(first - near.modulus) < _SIMILAR < 1 - first:
        return Multiplier(first + near.correction, near.correction, near.handed_on + 1)
    for halvings, (modulus, error) in enumerate(rough.estimates(), 1):
        is_accurate = error < max(_ACCURACY, _OF_DISTANCE * abs(modulus - 1))
        if is_accurate and abs(modulus - 1) > _SURE * error + _ROUGH_CYCLE:
            return Multiplier(modulus, modulus - first)
        # Inside the disc of the oldest neurons, multipliers are too ill-conditioned to converge.
        latest = [rough.at_steps(rough.first_steps << k)[0] for k in range(halvings + 1)][-3:]
        if halvings > 1 and max(latest) < snapshots.outlasting:
            return Multiplier(float(max(latest)))
        if abs(modulus - 1) + error < _ACCURACY:
            break
    # This near 1, the error of a roughly solved cycle would show in the multiplier.
    try:
        exact = resolve(snapshots.orbit, 1e-9)
    except BadRate as bad:
        raise bad.refusal from None
    precise = _LargestModulus(Snapshots(exact.orbit, exact.equations.parts), precise=True)
    for modulus, error in precise.estimates():
        if abs(modulus - 1) > _SURE * error + _NEUTRAL:
            return Multiplier(modulus)
        if error < _NEUTRAL:
            return Multiplier(1.0)
    raise ConvergenceError(
        f"a cycle of {snapshots.orbit.period:.6g} ms exists, but its leading Floquet multiplier "
        "is too near 1, or the rhythm too sharp, to tell whether it is stable"
    )


def rough_multipliers(snapshots: Snapshots, count: int) -> Complexes:
    """The largest of the stepper's own map, at its longest step."""
    period_map = PeriodMap(snapshots, snapshots.steps, 1, True, MOST_WORK)
    return period_map.eigenvalues(count, lambda moduli: np.full(len(moduli), _NEUTRAL))[:count]


def outer_multipliers(snapshots: Snapshots, precision: float) -> Complexes:
    """All outside the unit circle and the next inside, each surely on its side, and to a precision.

    The last may be the edge of endless ones. Only those near the circle are found precisely.
    """
    count = 3

    def allowed(moduli: Floats) -> Floats:
        return np.maximum(np.abs(moduli - 1) / 100, _CENTRAL_NOISE)

    def at_steps(steps: int) -> Complexes:
        nonlocal count
        period_map = PeriodMap(snapshots, steps, 1, True, MOST_WORK)
        while (np.abs(values := period_map.eigenvalues(count, allowed)) > 1).sum() >= count:
            count *= 2
        return values

    for values, change, moved in extrapolations(at_steps, snapshots.steps):
        moduli, errors = np.abs(values), np.maximum(moved, change / 50)
        gaps = np.abs(moduli - 1)
        needed = np.maximum(np.minimum(gaps / 5, np.maximum(precision, gaps / 20)), _NEUTRAL)
        is_hidden = moduli < max(snapshots.outlasting, snapshots.edge)
        if (is_hidden | (errors <= needed)).all():
            return by_modulus(np.append(values[moduli > snapshots.edge], snapshots.edge))
    raise ConvergenceError("its Floquet multipliers could not be told from the unit circle")
