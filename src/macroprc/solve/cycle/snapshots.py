"""The state of the stepper at any phase of an orbit."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from macroprc.errors import ConvergenceError, MacroPRCError
from macroprc.neurons.on_cycle import DensityResponse, PeriodicResponse
from macroprc.neurons.population import Population
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.checkpoint import Checkpoint
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.solve.cycle.echoes import echo_modulus
from macroprc.solve.cycle.orbit import SHAPE, Orbit

_LEAST_STEPS, _MOST_TRIED = 64, 4096  # per cycle
_KEPT = 0.05  # the distance from an orbit within which a run follows it


def _responses(orbit: Orbit) -> list[PeriodicResponse]:
    try:
        return orbit.responses(orbit.grids(1e-8, 14))
    except ConvergenceError:  # that many ages do not fit; a stepper errs by more than these
        return orbit.responses(orbit.grids(1e-6, 14))


def _stepped_to(orbit: Orbit, phase: float) -> Checkpoint:
    """From the state that it holds, in steps that fill the time up to a phase."""
    assert orbit.held is not None
    checkpoint, span = (
        orbit.held.checkpoint,
        (phase - orbit.held.phase) % fourier.TWO_PI / orbit.omega,
    )
    span += orbit.period * (span < _LEAST_STEPS * checkpoint.dt)
    stepper = Stepper(orbit.circuit, span / (steps := round(span / checkpoint.dt)))
    return stepper.checkpoint(stepper.run(stepper.resume(checkpoint), steps).state)


class Snapshots:
    """An orbit with its densities, ready to be handed to a stepper."""

    def __init__(self, orbit: Orbit, parts: list[PeriodicResponse] | None = None) -> None:
        self.orbit, self.parts = orbit, parts or ([] if orbit.held else _responses(orbit))
        self._densities = [part for part in self.parts if isinstance(part, DensityResponse)]

    def with_finer_classes(self) -> "Snapshots":
        """For a stepper of `Circuit.with_finer_classes`."""
        orbit = replace(self.orbit, circuit=self.orbit.circuit.with_finer_classes())
        return Snapshots(orbit, self.parts)

    @cached_property
    def steps(self) -> int:
        """Steps per cycle at which the stepper is well within its second-order regime."""
        if self.orbit.held:
            return 2 * round(self.orbit.period / self.orbit.held.checkpoint.dt / 2)
        fastest = max(part.fastest_rate() for part in self.parts)
        size = fourier.size_for(self.orbit.A, SHAPE)
        # Neurons that fire faster than the activity changes are gone within a step anyway.
        steps = fourier.fast_size(
            max(1.5 * size, min(3 * fastest * self.orbit.period, 6 * size), _LEAST_STEPS)
        )
        if self.orbit.circuit.sampled:
            return max(steps, round(self.orbit.period / self.orbit.circuit.step))
        # A step keeps a density within bounds. Without one, too long a step is unstable.
        is_bounded = len(self._densities) == len(self.parts)
        while not is_bounded and steps < _MOST_TRIED and not self._is_kept(steps // 2):
            steps *= 2
        return steps

    def _is_kept(self, steps: int) -> bool:
        """Whether the stepper follows the orbit for two cycles, at so many steps in each."""
        orbit = self.orbit
        stepper = Stepper(orbit.circuit, orbit.period / steps)
        try:
            A = stepper.run(self.state(stepper), 2 * steps).A
        except MacroPRCError:
            return False
        return orbit.distance(replace(orbit, A=A[:, steps:])) < _KEPT

    @cached_property
    def outlasting(self) -> float:
        """The radius of the disc of Floquet multipliers that the oldest neurons have."""
        return max((part.outlasting() for part in self._densities), default=0.0)

    @cached_property
    def edge(self) -> float:
        """The modulus under which the activity shows too many multipliers to tell apart."""
        seen = [part.outlasting() for part in self._densities if not part.forgets_age()]
        return max([*seen, self.echoes])

    @cached_property
    def quiet_phase(self) -> float:
        """Where the activity is lowest for a while, so that an error in timing matters least."""
        orbit = self.orbit
        blur = np.exp(-0.1 * fourier.harmonics(orbit.size) ** 2)
        busy = fourier.synthesise((orbit.harmonics / orbit.peak).sum(axis=0) * blur)
        return float(fourier.phases(orbit.size)[busy.argmin()])

    @cached_property
    def echoes(self) -> float:
        """The modulus at which the Floquet multipliers accumulate."""
        return echo_modulus(self.orbit)

    def state(self, stepper: Stepper) -> State:
        """The state that matches the orbit at phase 0, to second order in the step."""
        return self.states(stepper, [0.0])[0]

    def states(self, stepper: Stepper, phases: list[float], positive: bool = True) -> list[State]:
        """The same at several phases. Unless `positive`, they vary smoothly with the phase."""
        if self.orbit.held:
            return [stepper.resume(_stepped_to(self.orbit, phase)) for phase in phases]
        found = self.unadopted(stepper, stepper.circuit.populations, phases, positive)
        return [stepper.adopt(each) for each in found]

    def unadopted(
        self,
        stepper: Stepper,
        populations: Sequence[Population],
        phases: list[float],
        positive: bool = True,
    ) -> list[State]:
        """Those states for some of a stepper's populations, which it has yet to adopt."""
        orbit, dt = self.orbit, stepper.dt
        if orbit.held:
            raise ConvergenceError("this rhythm is too sharp to be started beside another")
        activity = periodic.advances(phases, orbit.size)[:, None] * orbit.harmonics
        past = -orbit.omega * dt * (np.arange(stepper.history)[::-1] + 0.5)
        batch = 1_000_000 // orbit.size
        pieces = [
            periodic.series(activity, past[k : k + batch]) for k in range(0, len(past), batch)
        ]
        fired = dt * np.concatenate(pieces, axis=-1)
        fired = orbit.circuit.without_negatives(fired) if positive else fired
        densities = [
            part.densities(population, phases, dt, positive)
            for part, population in zip(self.parts, populations, strict=True)
        ]
        stages = periodic.series(orbit.stage_harmonics, phases)
        return [
            State(tuple(each[k] for each in densities), fired[k], fired[k], stages[..., k])
            for k in range(len(phases))
        ]


def side_by_side(parts: Sequence[Snapshots], phases: Iterable[float], stepper: Stepper) -> State:
    """For a network that joins several circuits: each on its own cycle, at its own phase."""
    populations, states = iter(stepper.circuit.populations), []
    for part, phase in zip(parts, phases, strict=True):
        states += part.unadopted(stepper, list(islice(populations, len(part.parts))), [phase])
    circuits = [part.orbit.circuit for part in parts]
    fired = _merged([each.fired for each in states], [each.size for each in circuits])
    stages = _merged([each.synapses.T for each in states], [c.named_synapses for c in circuits])
    densities = tuple(density for each in states for density in each.densities)
    return stepper.adopt(State(densities, fired, fired, stages.T.copy()))


def _merged(arrays: list[Floats], counts: list[int]) -> Floats:
    """So many first rows of each array, and then the rest of each."""
    pairs = list(zip(arrays, counts, strict=True))
    return np.vstack(
        [rows[:count] for rows, count in pairs] + [rows[count:] for rows, count in pairs]
    )
