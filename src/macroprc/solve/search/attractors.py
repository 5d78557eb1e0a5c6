"""The starts from which a network's attractors are sought: the one asked for, or the likeliest."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from macroprc.errors import ConvergenceError, MacroPRCError, NetworkError, NoRhythmError
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.dynamics import Part
from macroprc.network.file import Network
from macroprc.network.joining import part_alone
from macroprc.simulate.mean_field.starts import kicks, time_scale, volley_at
from macroprc.solve.cycle.origins import Origin, Start, named_origin, origin_of, resting_orbit
from macroprc.solve.cycle.snapshots import Snapshots, side_by_side
from macroprc.solve.search.known_solutions import ALIKE, KnownSolutions
from macroprc.solve.search.outcomes import Attempt, Rhythm, attempted, choose
from macroprc.solve.search.sampled import SampledSearch
from macroprc.solve.search.settling import Settling
from macroprc.solve.steady.modes import SteadyState
from macroprc.solve.steady.rates import steady_inputs

_WORK = 8e9  # cohort updates for one start, some twenty seconds; once two have used it, less
_MOST_MODES, _RIVAL_MODES = 12, 3
_OTHER_FREQUENCY = 0.25  # a mode nearer than this part to a rhythm is most likely its source
_FASTEST = 50  # radians per time scale
_RINGING = 0.15  # the most decay per radian of a stable mode that is followed to large amplitude
_NEAR_HOPF = 0.02  # the growth per radian under which a simulation would take too long to settle
_DISTURBED = 0.15  # the amplitude of a mode from which a simulation starts


class Search:
    """The attractors of one circuit."""

    def __init__(self, circuit: Circuit, work: float = _WORK) -> None:
        self.circuit, self.known = circuit, KnownSolutions(circuit)
        self._allowed, self._work = work, 0.0

    def attempts(self, named: Origin | None = None) -> Iterator[Attempt]:
        """From the start that a user has `named` alone; else a volley, then each steady state."""
        first = named or origin_of(self.circuit, None)
        yield attempted(first.name, partial(self._settle, first))
        if named:
            return
        try:
            inputs = steady_inputs(self.circuit)
        except (ConvergenceError, NetworkError) as error:
            yield Attempt("the steady states", error)
            return
        for number, h in enumerate(inputs, 1):
            try:
                state = self.known.state_at(h)
            except ConvergenceError as error:
                yield Attempt(f"steady state {number}", error)
                continue
            for name, find in self._starts_at(state, f"steady state {number}", len(inputs) > 1):
                try:
                    yield attempted(name, find)
                except NetworkError as error:  # the network itself may never have such inputs
                    yield Attempt(name, error)

    def rivals(self, rhythm: Rhythm, of_volley: bool) -> Iterator[Attempt]:
        """Only the starts that are likely to lead to another rhythm than this one.

        They are the growing modes with another frequency, and a volley if it is not `of_volley`.
        """
        self.known.remember(rhythm)
        if not of_volley:
            yield next(self.attempts())
        with suppress(ConvergenceError, NetworkError):
            for number, h in enumerate(steady_inputs(self.circuit), 1):
                modes = (state := self.known.state_at(h)).unstable_modes
                is_other = np.abs(modes.imag / rhythm.orbit.omega - 1) > _OTHER_FREQUENCY
                for mode in modes[is_other & (modes.imag > 0)][:_RIVAL_MODES]:
                    name = _mode_name(mode, f"steady state {number}")
                    yield attempted(name, partial(self._from_mode, state, mode))

    def _starts_at(
        self, state: SteadyState, name: str, has_rivals: bool
    ) -> Iterator[tuple[str, Callable[[], Rhythm]]]:
        ringing = state.modes[:1][-state.modes[:1].real < _RINGING * state.modes[:1].imag]
        growing = state.unstable_modes
        if has_rivals:  # a state near saturation has endless fast modes, which lead to a rival
            growing = growing[growing.imag * time_scale(self.circuit) < _FASTEST]
        for mode in ringing if state.stable else growing[:_MOST_MODES]:
            if mode.imag:
                yield _mode_name(mode, name), partial(self._from_mode, state, mode)
        if has_rivals or (state.unstable_modes.imag == 0).any():
            start = f"a synchronous start at the inputs of {name}"
            yield start, partial(self._settle, Origin(start, partial(volley_at, state.A)))
        if state.stable:
            rest = Origin.at_rest(name, self.circuit, state.A)
            for kicked in map(rest.kicked, kicks(self.circuit, state.h)):
                yield kicked.name, partial(self._settle, kicked)

    def _from_mode(self, state: SteadyState, mode: complex) -> Rhythm:
        branch = self.known.branch(state, mode)
        if state.stable:
            return self._settle(Origin.on("the mode", branch.first_growing()))
        guess = branch.destination(0) if mode.real < _NEAR_HOPF * mode.imag else None
        cycle = guess and self.known.solve(guess)
        if cycle and cycle.multiplier < 1:
            return cycle
        return self._settle(
            Origin.on("the mode", cycle.orbit if cycle else branch.linear(_DISTURBED))
        )

    def _settle(self, origin: Origin) -> Rhythm:
        if origin.cycle is not None:
            near = self.known.solve(guess := replace(origin.cycle, circuit=self.circuit))
            if near and near.multiplier < 1 and near.orbit.distance(guess) < ALIKE:
                return near
        allowed = min(self._allowed, max(2.5 * self._allowed - self._work, self._allowed / 16))
        settling = Settling(self.known, origin, allowed)
        try:
            return settling.rhythm()
        finally:
            self._work += settling.run.work


def _mode_name(mode: complex, state: str) -> str:
    return f"the mode at {500 * mode.imag / np.pi:.4g} Hz of {state}"


def asked_origin(network: Network, circuit: Circuit, start: Start = None) -> Origin | None:
    """The start that an argument names, or else the network's file, if either does."""
    if start is not None or not (network.rhythm and network.rhythm.parts):
        return named_origin(network, circuit, start)
    parts = [_alone(network, each) for each in network.rhythm.parts]
    # Like parts that start in phase would stay so, whether or not that is stable.
    return Origin("each part's own rhythm", partial(side_by_side, parts, range(len(parts))))


def search_of(circuit: Circuit, seed: int = 0) -> Search | SampledSearch:
    """The search that suits a circuit."""
    return SampledSearch(circuit, seed) if circuit.sampled else Search(circuit)


def asked_attempts(
    network: Network, search: Search | SampledSearch, start: Start = None
) -> Iterator[Attempt]:
    """From that start alone, or else from all."""
    return search.attempts(asked_origin(network, search.circuit, start))


def _alone(network: Network, part: Part) -> Snapshots:
    """What a part does without the others."""
    circuit = circuit_of(own := part_alone(network, part))
    try:
        return Snapshots(choose(asked_attempts(own, Search(circuit)), part.period)[1].orbit)
    except MacroPRCError as error:
        if isinstance(error, NoRhythmError) and error.rates and not part.period:  # it is at rest
            return Snapshots(resting_orbit(circuit, np.array(error.outputs)))
        error.args = (f"the part with {', '.join(part.populations)}, taken alone: {error}",)
        raise
