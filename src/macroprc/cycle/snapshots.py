"""The state of the stepper at any phase of an orbit."""

from functools import cached_property

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.cycle.resolution import all_panels
from macroprc.mean_field.stepper import State, Stepper
from macroprc.model.renewal.periodic_response import Renewal
from macroprc.numerics import fourier, periodic


class Snapshots:
    """An orbit with its densities of ages, ready to be cut into cohorts."""

    def __init__(self, orbit: Orbit, parts: list[Renewal] | None = None) -> None:
        self.orbit = orbit
        self.parts = parts or [
            Renewal(orbit, a, panels) for a, panels in enumerate(all_panels(orbit, 1e-9, 16))
        ]
        self._densities = [part.at_fixed_times(part.q) for part in self.parts]
        # Ages that hardly any cohort reaches would only slow the stepper, so they join the last.
        self._oldest = [
            np.append(p.panels.x[p.U.max(axis=1) < 1e-8], p.panels.end)[0] for p in self.parts
        ]

    @cached_property
    def steps(self) -> int:
        """Steps per cycle at which the stepper is well within its second-order regime."""
        rates = [
            (p.panels.weights @ (p.S**2 * p.q) + p.lump_rate**2 * p.lump).mean() for p in self.parts
        ]
        at_firing = float((rates / np.maximum(self.orbit.A.mean(axis=1), 1e-100)).max())
        least = max(
            1.5 * fourier.size_for(self.orbit.A, 1e-3), 3 * at_firing * self.orbit.period, 64
        )
        return fourier.fast_size(min(least, 1e6))

    def state(self, stepper: Stepper) -> State:
        """Cohorts that match the orbit at phase 0, to second order in the step."""
        return self.states(stepper, [0.0])[0]

    def states(self, stepper: Stepper, phases: list[float], positive: bool = True) -> list[State]:
        """The same at several phases. Unless `positive`, they vary smoothly with the phase."""
        orbit, dt = self.orbit, stepper.dt
        floor, turns = 0.0 if positive else -np.inf, periodic.advances(phases, orbit.size)
        activity = turns[:, None] * fourier.analyse(orbit.A)
        past = -orbit.omega * dt * (np.arange(stepper.history)[::-1] + 0.5)
        batch = 1_000_000 // orbit.size
        pieces = [
            periodic.series(activity, past[k : k + batch]) for k in range(0, len(past), batch)
        ]
        fired, mass = np.maximum(dt * np.concatenate(pieces, axis=-1), floor), []
        for part, density, end in zip(self.parts, self._densities, self._oldest, strict=True):
            # The last cohort takes up the part of a step that is left, and the lump.
            whole, rest = divmod(end, dt)
            x = np.append(dt * (np.arange(whole) + 0.5), end - rest / 2)
            cohorts = dt * part.panels.interpolate(periodic.series(density, phases), x)
            cohorts[-1] = cohorts[-1] * rest / dt + fourier.interpolate(part.lump, phases)
            mass.append(np.maximum(cohorts.T, floor, order="C"))
        I_s = fourier.interpolate(orbit.I_s, phases).T
        return [
            stepper.adopt(State(tuple(m[k] for m in mass), fired[k], fired[k], I_s[k]))
            for k in range(len(phases))
        ]
