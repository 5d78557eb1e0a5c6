"""The cycles and steady states that a search has met, each solved once."""

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.neurons.on_cycle import NoRoom
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.floquet import leading_multiplier
from macroprc.solve.cycle.mode_branch import ModeBranch
from macroprc.solve.cycle.newton import ExpensiveFailure
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.resolution import ROUGH, resolve, without_repeats
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.search.outcomes import Rhythm
from macroprc.solve.steady.modes import SteadyState, analyse_state
from macroprc.solve.steady.rates import polish

# Distances between orbits. Their periods may differ by a fifth as much.
ALIKE = 0.1  # a coarse simulation of a cycle is this near it, and another cycle is not
_SAME = 1e-2  # far more than the error of two rough solutions


class KnownSolutions:
    """The solutions of one circuit, stable or not. What one start reveals serves the others."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._cycles: list[Rhythm] = []
        self._too_sharp: list[tuple[Orbit, str]] = []
        self._states: list[SteadyState] = []
        self._branches: dict[tuple[int, complex], ModeBranch] = {}

    def state_at(self, h: Floats) -> SteadyState:
        """The steady state at these inputs, with its leading modes."""
        for state in self._states:
            if np.allclose(state.h, h, rtol=1e-8, atol=1e-8):
                return state
        self._states.append(analyse_state(self.circuit, h, wanted=1))
        return self._states[-1]

    def state_near(self, A: Floats, s: Floats) -> SteadyState | None:
        """The steady state that Newton's method reaches from the means of a simulation."""
        circuit = self.circuit
        mean = circuit.resting + circuit.synaptic_inputs(s.mean(axis=1))
        mean[circuit.sparse.input] = circuit.W[circuit.sparse.input] @ A.mean(axis=1)
        for state in self._states:
            if np.allclose(state.h, mean, rtol=_SAME / 10, atol=0) and state.stable:
                return state
        try:
            return None if (h := polish(circuit, mean)) is None else self.state_at(h)
        except BadRate:
            return None

    def branch(self, state: SteadyState, mode: complex) -> ModeBranch:
        """The oscillations that grow out of a mode."""
        key = self._states.index(state), mode
        if key not in self._branches:
            self._branches[key] = ModeBranch(self.circuit, state.h, mode)
        return self._branches[key]

    def solve(self, guess: Orbit) -> Rhythm | None:
        """The cycle that Newton's method reaches from a guess, whether stable or not."""
        if self.obstacle_to(guess):
            return None
        try:
            solution = without_repeats(resolve(guess, ROUGH))
        except (NoRoom, ExpensiveFailure) as error:
            self._too_sharp.append((guess, str(error)))
            return None
        except (ConvergenceError, BadRate):
            return None
        orbit = solution.orbit
        if (known := self.cycle_near(orbit, _SAME)) is not None:
            return known
        multiplier = leading_multiplier(Snapshots(orbit, solution.equations.parts))
        self._cycles.append(Rhythm(orbit, multiplier.modulus))
        return self._cycles[-1]

    def remember(self, rhythm: Rhythm) -> None:
        """One that was solved elsewhere."""
        self._cycles.append(rhythm)

    def cycle_near(self, orbit: Orbit, within: float) -> Rhythm | None:
        """A cycle already solved that is this close to an orbit."""
        near = (each for each in self._cycles if each.orbit.is_near(orbit, within, within / 5))
        return next(near, None)

    def obstacle_to(self, guess: Orbit) -> str | None:
        """Why a guess like this one was too sharp to solve, if one was."""
        near = (why for other, why in self._too_sharp if other.is_near(guess, ALIKE, ALIKE / 5))
        return next(near, None)
