"""Finds the values of some parameters at which a network has given rates and a given rhythm."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from macroprc.analyses.tuning.goals import Knobs, Rest, RhythmGoal, SteadyGoal
from macroprc.arguments import limits, numbers
from macroprc.errors import (
    AccuracyWarning,
    BadRate,
    Behaviour,
    MacroPRCError,
    NetworkError,
    NoRhythmError,
    UnreachableError,
)
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import stage
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.document import Document
from macroprc.network.file import Network, validate
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.search.rhythms import search_cycle
from macroprc.solve.steady.loop_gain import gaps, resonances
from macroprc.solve.steady.rates import steady_inputs

_TOLERANCE, _AIM = 1e-6, 3e-8  # of each target, relative
_ROUGH = 1e-3  # of a cycle that is only a start
_PAST_HOPF = (0.15, 0.5)  # the gaps at which a rhythm is sought
_RESONANCES, _TRIES = 3, 3
_WORSE = 1.0  # about a factor e in the frequency


class _Try(NamedTuple):
    """Where one way ended: its turns, what the network does there, and why it went no further."""

    miss: float
    turns: Floats
    A: Floats
    omega: float | None
    obstacle: str


class _Tuner:
    """The ways to the targets, the likeliest first."""

    def __init__(
        self, knobs: Knobs, rests: list[Rest], rates: dict[int, float], omega: float | None
    ) -> None:
        self.knobs, self.rests, self.rates, self.omega = knobs, rests, rates, omega
        self.unturned = np.zeros(len(knobs.parameters))

    def tries(self) -> Iterator[_Try]:
        yield from self._from_rhythm(self.unturned)
        for turns, rest in self._at_the_rates():
            if self.omega is None:
                yield from self._as_it_is(turns, rest)
                continue
            for gap in _PAST_HOPF:
                has_rhythm = False
                for past in self._past_hopf_lines(turns, rest, gap):
                    for found in self._from_rhythm(past):
                        has_rhythm = True
                        yield found
                if has_rhythm:
                    break

    def _at_the_rates(self) -> Iterator[tuple[Floats, Rest]]:
        """Each steady state, brought as near to the rates as it can be."""
        goal = SteadyGoal(self.knobs, self.rates)
        for rest in self.rests:
            if not self.rates:
                yield self.unturned, rest
            elif point := goal.start(self.unturned, rest):
                point = goal.reach(point, 1e-10)
                yield point.x, point.state

    def _past_hopf_lines(self, turns: Floats, rest: Rest, gap: float) -> Iterator[Floats]:
        """Turns at which a loop sustains a wave of about the frequency, at about the rates."""
        assert self.omega is not None
        circuit = circuit_of(self.knobs.at(turns))
        try:
            loops = gaps(circuit, rest.h, np.array([self.omega]))[0]
            near = [
                (self.omega, loops[np.abs(loops).argmin()]),
                *resonances(circuit, rest.h)[:_RESONANCES],
            ]
        except (MacroPRCError, BadRate):
            return
        goal = SteadyGoal(self.knobs, self.rates, gap, self.omega)
        starts = (
            goal.start(np.append(turns, np.log(omega)), rest._replace(gap=own))
            for omega, own in near
        )
        ends = [goal.reach(start, 0.01) for start in starts if start]
        by_miss = {
            round(float(np.linalg.norm(end.miss)), 2): end for end in ends if end.state.gap.real > 0
        }
        # A rhythm that is far worse than the best would be expensive to solve, and lead nowhere.
        yield from (
            by_miss[miss].x[:-1] for miss in sorted(by_miss) if miss < min(by_miss) + _WORSE
        )

    def _from_rhythm(self, turns: Floats) -> Iterator[_Try]:
        """From the one that the network has at these turns, if it has one."""
        with suppress(MacroPRCError, BadRate):
            yield self._followed(turns, search_cycle(self.knobs.at(turns), _ROUGH).orbit)

    def _followed(self, turns: Floats, orbit: Orbit) -> _Try:
        goal = RhythmGoal(self.knobs, self.rates, self.omega)
        with stage("tuning the rhythm"):
            end = goal.reach(goal.start(turns, orbit), _AIM)
        miss, orbit = float(np.abs(end.miss).max()), end.state
        return _Try(miss, end.x, orbit.A.mean(axis=1), orbit.omega, goal.obstacle)

    def _as_it_is(self, turns: Floats, rest: Rest) -> Iterator[_Try]:
        """Without a frequency to meet, the rates are those of a rest or a rhythm alike."""
        try:
            yield self._followed(turns, search_cycle(self.knobs.at(turns), _ROUGH).orbit)
        except NoRhythmError as error:
            if error.behaviour is Behaviour.REST:
                A = np.array(error.outputs)
                miss = max(abs(np.log((A[a] + 1e-300) / rate)) for a, rate in self.rates.items())
                is_other = not np.allclose(A, rest.A)
                yield _Try(miss, turns, A, None, "it settles to another steady state" * is_other)
        except (MacroPRCError, BadRate):
            return

    def confirmed(self, found: _Try) -> Network | None:
        """The tuned network, if a search of its own finds the rhythm that was tuned."""
        network = self.knobs.at(found.turns)
        if found.omega is None:
            return network
        goal = RhythmGoal(self.knobs, self.rates, self.omega)
        chosen = network.dynamics_data() | {
            "rhythm": {"period": float(f"{2 * np.pi / found.omega:.6g}")}
        }
        for each in (network, Network.from_dict(chosen)):
            with suppress(MacroPRCError):
                cycle = search_cycle(each)
                if (miss := np.abs(goal.miss(cycle.orbit)).max()) < max(_TOLERANCE, cycle.error):
                    if cycle.error > _TOLERANCE:
                        message = (
                            f"the cycle lets the targets be met to {miss + cycle.error:.1e} only"
                        )
                        warnings.warn(message, AccuracyWarning, stacklevel=4)
                    return each
        return None


def _read_rates(circuit: Circuit, rates: Mapping[str, Any] | None) -> dict[int, float]:
    if not isinstance(rates, Mapping | None):
        raise NetworkError("rates give each population's mean rate, as in {'E': '4 Hz'}")
    read = {}
    for name, given in (rates or {}).items():
        a, rate = circuit.index(name), numbers.positive(f"the rate of {name}", given, unit="kHz")
        if rate * max(circuit.T_ref[a], 1) >= 1:
            raise NetworkError(
                f"the rate of {name} is {rate:g} kHz, which is past its refractory period or "
                f"1 kHz; for hertz write '{rate:g} Hz'"
            )
        read[a] = rate
    return read


def _with_analyses(tuned: Network, original: Network) -> Network:
    """A tuned network with the sections of its file."""
    analyses = {
        key: each for key, each in original.to_dict().items() if key not in original.dynamics_data()
    }
    try:
        return validate(Network, Document(tuned.dynamics_data() | analyses), quiet=True)
    except NetworkError as error:
        warnings.warn(f"the file's analyses no longer fit, and are left out: {error}", stacklevel=4)
        return tuned


def _unreachable(tuner: _Tuner, names: Sequence[str], tries: list[_Try]) -> UnreachableError:
    free = ", ".join(tuner.knobs.names)
    if not tries:
        return UnreachableError(
            f"no rhythm was reached by changing {free}; `macroprc explore` ranks the parameters "
            "that would bring one"
        )
    best = min(tries, key=lambda each: each.miss)
    reached = [f"{1e3 * best.A[a]:.6g} Hz in {names[a]}" for a in tuner.rates]
    reached += [f"a rhythm of {500 * best.omega / np.pi:.6g} Hz"] if best.omega else []
    values = zip(tuner.knobs.names, tuner.knobs.values(best.turns), strict=True)
    count = len(tuner.rates) + bool(tuner.omega)
    if best.miss < _TOLERANCE:
        reason = (
            "That meets them, but another state coexists, and no start that is tried leads to it"
        )
    elif len(tuner.knobs.parameters) < count:
        reason = f"{count} targets need at least {count} free parameters"
    elif best.obstacle:
        reason = f"Beyond it, {best.obstacle}; free other parameters"
    else:
        reason = "From there no change of these parameters comes nearer; free others"
    return UnreachableError(
        f"the targets were not reached. The nearest is {', '.join(reached)}, at "
        f"{', '.join(f'{name} = {value:.6g}' for name, value in values)}. {reason}",
        nearest=tuner.knobs.at(best.turns),
    )


@serial_algebra
def tune(
    network: Network,
    free: str | Sequence[str],
    rates: Mapping[str, Any] | None = None,
    frequency: float | str | None = None,
) -> Network:
    """The network with the `free` parameters at which it has these mean `rates` and this rhythm.

    `rates` are by population, in kHz or like `{"E": "4 Hz"}`, and `frequency` is in Hz. Each is met
    to 1e-6 of itself, which a search of the tuned network confirms. The network may start at rest.
    Without a frequency it may also stay there. Free at least as many parameters as there are
    targets; with more, the changes are kept small. Weights and times keep their signs.

    Raises UnreachableError, with the nearest network reached and the reason.
    """
    circuit = circuit_of(network)
    given = numbers.entries("free", free, limits.FILE_VALUES)
    if not (
        parameters := list({each.name: each for each in map(network.parameter, given)}.values())
    ):
        raise NetworkError("free needs at least one parameter, such as 'E.I_ext'")
    wanted = _read_rates(circuit, rates)
    omega = (
        None
        if frequency is None
        else np.pi / 500 * numbers.positive("frequency", frequency, unit="Hz")
    )
    if not wanted and omega is None:
        raise NetworkError("give the rates to tune to, a frequency, or both")
    rests = [Rest(h, circuit.gains(h)[0], 0j) for h in steady_inputs(circuit)]
    knobs = Knobs.of(network, circuit, rests[0].h if rests else circuit.resting, parameters)
    tuner, tries = _Tuner(knobs, rests, wanted, omega), []
    with stage("tuning"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*so the cycle is good to", AccuracyWarning)
        for found in islice(tuner.tries(), _TRIES):
            tries.append(found)
            if found.miss < (_TOLERANCE if circuit.smooth else _ROUGH) and (
                tuned := tuner.confirmed(found)
            ):
                return _with_analyses(tuned, network)
    raise _unreachable(tuner, circuit.names, tries)
