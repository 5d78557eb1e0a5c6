"""Judges a simulation near a steady state, where it would take too long to settle by itself."""

import numpy as np

from macroprc.cycle.mode_branch import ModeBranch
from macroprc.cycle.orbit import Orbit
from macroprc.errors import BadRate, ConvergenceError
from macroprc.numerics.arrays import Floats
from macroprc.search.history import History
from macroprc.search.known_solutions import KnownSolutions
from macroprc.search.outcomes import Rhythm, at_rest
from macroprc.search.recurrence import Recurrence, last_cycle
from macroprc.steady.rates import gains, polish


def near_steady_state(
    known: KnownSolutions,
    dt: float,
    s: Floats,
    A: Floats,
    lags: list[Recurrence],
    history: History,
) -> Rhythm | None:
    """Raise if the simulation heads for rest; return the small cycle that it heads for."""
    circuit, recent = known.circuit, A[:, -A.shape[1] // 4 :]
    slow = len(history.spread) > 3 and bool(lags) and lags[0].mismatch < 1e-2
    if history.spread[-1] > 0.1 and not slow:
        return None
    try:
        mean = circuit.resting + circuit.synaptic_inputs(s[:, -recent.shape[1] :].mean(axis=1))
        mean[circuit.sparse.input] = circuit.W[circuit.sparse.input] @ recent.mean(axis=1)
        h = polish(circuit, mean)
        if h is None:
            return None
        rates = gains(circuit, h)[0]
        state = known.state_at(h)
    except BadRate:
        return None
    except ConvergenceError as error:
        if history.spread[-1] < 1e-9 and history.nudges > 1 and h is not None:
            raise at_rest(circuit, rates, None) from None
        history.failure = error
        return None
    away = (np.abs(A - rates[:, None]) / (rates[:, None] + 1e-6 * rates.max() + 1e-12)).max(axis=0)
    early, last = away[: recent.shape[1]].max(), away[-recent.shape[1] :].max()
    rest = history.spread[-1] < 1e-6 and last < 0.05 or last < min(0.02, 0.3 * early)
    for mode in state.modes[:3] if slow and not rest else ():
        if abs(mode.imag * lags[0].lag * dt / (2 * np.pi) - 1) < 0.05:
            branch = known.branch(state, mode)
            guess = last_cycle(circuit, A, dt, lags[0].lag)
            amplitude = branch.amplitude_of(guess)
            if state.stable:
                rest = branch.decays_up_to(amplitude) and _is_on(branch, guess)
            elif mode.real > 0 and (small := branch.first_cycle()) is not None:
                cycle = known.solve(small)
                if cycle and cycle.multiplier < 1 and _leads_to(branch, guess, small):
                    return cycle
            break
    if last < 0.02 and len(history.spread) > 4 and not state.stable and state.modes[0].imag:
        # A mode that grows this slowly can be outweighed by the stepper's own damping.
        small = known.branch(state, state.modes[0]).first_cycle()
        if small is not None and (cycle := known.solve(small)) and cycle.multiplier < 1:
            return cycle
    if rest and state.stable:
        circuit.require_inputs(h[:, None])
        raise at_rest(circuit, rates, state)
    return None


def _is_on(branch: ModeBranch, orbit: Orbit) -> bool:
    """Whether a simulated oscillation has the shape that the branch has at its amplitude."""
    try:
        return branch.solve(branch.amplitude_of(orbit)).orbit.distance(orbit) < 0.2
    except (ConvergenceError, BadRate):
        return False


def _leads_to(branch: ModeBranch, orbit: Orbit, cycle: Orbit) -> bool:
    amplitude, goal = branch.amplitude_of(orbit), branch.amplitude_of(cycle)
    while branch.points[-1][0] < amplitude and branch.extend():
        pass
    between = [point.growth for a, point in branch.points if 1.01 * goal < a < amplitude]
    return all(growth < 0 for growth in between) and _is_on(branch, orbit)
