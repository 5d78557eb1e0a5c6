"""The stepper's map over one period, linearised by differences."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.eigenvalues import Observed, largest_eigenvalues
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.solve.cycle.orbit import FAINT
from macroprc.solve.cycle.snapshots import Snapshots

_NUDGE, _CENTRAL_NUDGE = 1e-6, 1e-4  # a central difference can take the longer one
_STRAIGHT = 3e-4  # the most that the map may bend over that; its square is the error
_NOISE, _CENTRAL_NOISE = 1e-5, 1e-7  # in such a difference, relative to it
_MOST_VALUES = 40_000_000  # in Arnoldi's basis
_CHEAP = 3e5  # cohort updates in one period, under which the call costs more than the steps


class PeriodMap:
    """The linearised map, without the shift along the cycle or any change in total mass.

    The shift is told from the activity during the period, which means the same at any step. Of the
    synapses the map holds only what the inputs hear, so the rest gives no multiplier.
    """

    def __init__(
        self, snapshots: Snapshots, steps: int, cycles: int, precise: bool, most_work: float
    ) -> None:
        orbit, self.steps, self.cycles = snapshots.orbit, steps, cycles
        self.stepper = Stepper(orbit.circuit, orbit.period / steps, 1e-11 if precise else 1e-8)
        phases = [snapshots.quiet_phase + offset for offset in (0, 1e-4, -1e-4)]
        start, ahead, behind = snapshots.states(self.stepper, phases, positive=False)
        lengths, everyone = [len(density) for density in start.densities], np.arange(len(orbit.A))
        self.bounds, self.heard = np.cumsum([0, *lengths]).tolist(), orbit.circuit.heard_states
        # The population of each entry before those of the synapses.
        self.owner = np.append(everyone.repeat(lengths), everyone.repeat(self.stepper.history))
        self.base, self.work, self.most_work = self._flat(start), 0.0, most_work
        self._disc = snapshots.outlasting**cycles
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
        fired = vector[self.bounds[-1] : len(self.owner)].reshape(len(densities), -1)
        synapses = (self.steps * vector[len(self.owner) :] @ self.heard).reshape(2, -1)
        return State(densities, fired, fired, synapses)

    def _conserving(self, vector: Floats) -> Floats:
        if self.stepper.circuit.has_states:
            densities = self.stepper.without_surplus(self._state(vector), self._state(self.base))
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
        most = min(400, _MOST_VALUES // len(self.base))
        observed = Observed(self._image, noise, self._disc)
        if (found := largest_eigenvalues(observed, start, count, allowed, most)) is None:
            raise ConvergenceError("the Floquet multipliers did not converge")
        return by_modulus(found)


def _unit(vector: Floats) -> Floats:
    return vector / np.sqrt(vector @ vector + 1e-300)


def by_modulus(values: Complexes) -> Complexes:
    """The largest first, and of a pair the one above the axis."""
    return values[np.lexsort((-values.imag, -np.abs(values)))]
