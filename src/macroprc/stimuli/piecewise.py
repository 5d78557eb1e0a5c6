"""The two forms that every stimulus takes inside: a polyline, or a function of time.

A simulation cuts time into pieces, and holds each signal constant within a piece.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macroprc.arguments import limits
from macroprc.arguments.names import CURRENT
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.network.fields import read_route
from macroprc.numerics.arrays import Complexes, Floats

_LEVELS = 16  # pieces into which a slope from 0 to the peak is cut, however short it is
_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)  # the two nodes of Gauss's rule on [0, 1]
_AT_ONCE = 1_000_000  # segments times frequencies that a Fourier transform holds in memory

# The search for the sharp parts of a function.
_SPACING, _MOST_SAMPLES = 0.002, 20_000_000  # ms; past 40 s of simulation the samples spread out
_SAMPLES_AT_ONCE = 500_000
_BEND = 0.1  # of the peak: a change of slope, over one step, that the step does not resolve
_LEAST_JUMP = 2e-4  # of the peak: a jump of this size is found however short the step is
_BISECTIONS = 30  # which place a jump to a billionth of the spacing
# Of the peak: the bend within one piece. It is small since the comparison of two runs cannot see
# it: they have the same pieces, and so the same error.
_PIECE_BEND = 1e-3


def require_few_pieces(count: float) -> None:
    """Refuse a stimulus that would not fit in memory."""
    if count > limits.STIMULUS_PIECES:
        raise NetworkError(
            f"the stimulus would have {count:.3g} pieces, past the limit of "
            f"{limits.STIMULUS_PIECES:,}; shorten it"
        )


class Stimulation:
    """Whatever a simulation can be given before it starts."""

    def signals(self) -> "tuple[Signal, ...]":
        """The polylines or functions of which it consists."""
        raise NotImplementedError


@dataclass(frozen=True)
class Target:
    """Where a stimulus enters. Through a synapse it is p(t), and as a current c(t)."""

    population: str
    route: str

    def __post_init__(self) -> None:
        try:
            vars(self).update(population=str(self.population), route=read_route(self.route))
        except ValueError as error:
            raise NetworkError(f"route: {error}") from None


@dataclass(frozen=True, eq=False)
class Function(Target, Stimulation):
    """Its `values` at any times. It is smooth between its `breaks`, and has no `end`."""

    values: Callable[[Floats], Floats]
    breaks: Floats
    end = math.inf

    def signals(self) -> "tuple[Function, ...]":
        return (self,)

    def jumps(self, start: float, stop: float) -> Floats:
        """At least the times in this span at which it jumps or bends."""
        return self.breaks


@dataclass(frozen=True, eq=False)
class Polyline(Target, Stimulation):
    """Samples joined by lines, and 0 outside them. A repeated time is a jump."""

    times: Floats
    samples: Floats

    @classmethod
    def staircase(cls, target: Target, edges: Floats, levels: Floats) -> "Polyline":
        """One that is constant from each edge to the next."""
        samples = np.concatenate([[0], levels.repeat(2), [0]])
        return cls(target.population, target.route, edges.repeat(2), samples)

    def signals(self) -> "tuple[Polyline, ...]":
        return (self,)

    @property
    def end(self) -> float:
        """The time after which it is 0."""
        return float(self.times[-1])

    @cached_property
    def edges(self) -> Floats:
        """Its times, each once."""
        return self.times[np.append(True, self.times[1:] > self.times[:-1])]

    @cached_property
    def lines(self) -> tuple[Floats, Floats]:
        """From each edge to the next: the value at which it starts, and by how much it rises."""
        lasts = self.times[1:] > self.times[:-1]
        return self.samples[:-1][lasts], (self.samples[1:] - self.samples[:-1])[lasts]

    @cached_property
    def is_staircase(self) -> bool:
        """Whether it changes only by jumps."""
        return not self.lines[1].any()

    def values(self, t: Floats) -> Floats:
        """The stimulus at these times."""
        return np.interp(t, self.times, self.samples, left=0, right=0)

    def jumps(self, start: float, stop: float) -> Floats:
        """At least the times in this span at which it jumps or bends."""
        first, last = np.searchsorted(self.edges, [start, stop])
        return self.edges[first : last + 1]

    def moved(self, delay: float, factor: float = 1.0) -> "Polyline":
        """So many ms later, and so many times as strong."""
        return replace(self, times=self.times + delay, samples=factor * self.samples)

    def repeated(self, onsets: Floats) -> "Polyline":
        """At each of these times, which are at least its length apart."""
        require_few_pieces(len(onsets) * (len(self.times) + 2))
        times = np.add.outer(onsets, np.pad(self.times, 1, "edge")).ravel()
        samples = np.tile(np.pad(self.samples, 1), len(onsets))
        # Rounding can make one repeat start just before the last has ended.
        return replace(self, times=np.maximum.accumulate(times), samples=samples)

    def in_steps(self, longest: float) -> "Polyline":
        """As a staircase, with each slope cut into pieces of at most `longest` ms.

        The two halves of a piece take the slope's values at the two nodes of Gauss's rule. So the
        mean of a hazard over the piece is right to fourth order.
        """
        if self.is_staircase:
            return self
        starts, widths, (first, rises) = self.edges[:-1], np.diff(self.edges), self.lines
        by_height = _LEVELS * np.abs(rises) / (np.abs(self.samples).max() + 1e-300)
        pieces = np.where(rises, np.ceil(np.maximum(widths / longest, by_height)), 0.5)
        require_few_pieces(2 * pieces.sum())
        halves = (2 * pieces).astype(int)
        own = np.repeat(np.arange(len(halves)), halves)
        half = np.arange(len(own)) - (np.cumsum(halves) - halves)[own]
        edges = np.append(starts[own] + widths[own] * half / halves[own], self.end)
        levels = first[own] + rises[own] * (half // 2 + _GAUSS[half % 2]) / pieces[own]
        return Polyline.staircase(self, edges, levels)

    def transform(self, omegas: Floats) -> Complexes:
        """Its integral against e^{iωt}, exactly."""
        from scipy.special import spherical_jn

        total, batch = np.zeros(len(omegas), complex), _AT_ONCE // len(omegas) + 1
        for first in range(0, len(self.times) - 1, batch):
            times, samples = (
                each[first : first + batch + 1] for each in (self.times, self.samples)
            )
            widths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
            angles = np.outer(omegas, widths / 2)
            level = (samples[1:] + samples[:-1]) / 2 * np.sinc(angles / np.pi)
            slope = np.diff(samples) / 2 * spherical_jn(1, angles)
            total += (np.exp(1j * np.outer(omegas, middles)) * (level + 1j * slope)) @ widths
        return total


Signal = Polyline | Function


def in_steps(stimuli: Iterable[Stimulation], longest: float) -> tuple[Signal, ...]:
    """As a simulation takes them: the functions, and for each target one staircase of the rest."""
    by_target: dict[tuple[str, str], list[Polyline]] = defaultdict(list)
    functions = []
    for signal in (signal for each in stimuli for signal in each.signals()):
        if isinstance(signal, Polyline):
            by_target[signal.population, signal.route].append(signal.in_steps(longest))
        else:
            functions.append(signal)
    return (*map(_added, by_target.values()), *functions)


def _added(staircases: list[Polyline]) -> Polyline:
    if len(staircases) == 1:
        return staircases[0]
    edges = np.unique(np.concatenate([each.edges for each in staircases]))
    levels = np.zeros(len(edges) - 1)
    for each in staircases:
        own = slice(*np.searchsorted(edges, each.edges[[0, -1]]))
        levels[own] += each.values(edges[own])
    return Polyline.staircase(staircases[0], edges, levels)


def in_pieces(
    circuit: Circuit, signals: tuple[Signal, ...], grid: Floats
) -> tuple[Floats, Floats, Floats]:
    """Cut a grid of times at every jump. Returns the edges, and p and c with a row a piece."""
    jumps = np.concatenate([[], *(each.jumps(grid[0], grid[-1]) for each in signals)])
    edges = np.union1d(grid, jumps[(jumps > grid[0]) & (jumps < grid[-1])])
    p, c = (np.zeros((len(edges) - 1, count)) for count in (len(circuit.synapses), circuit.size))
    for each in signals:
        a, synapse = circuit.entry(each.population, each.route)
        column = c[:, a] if synapse is None else p[:, synapse]
        column += each.values((edges[1:] + edges[:-1]) / 2)
    return edges, p, c


def levels_and_widths(signal: Signal) -> tuple[Floats, Floats]:
    """A signal's value midway between each two of its jumps, and the time between them."""
    edges = np.unique(signal.jumps(-math.inf, math.inf))
    levels = signal.values((edges[1:] + edges[:-1]) / 2) if len(edges) > 1 else np.zeros(0)
    return levels, np.diff(edges)


def shortest_lobe(circuit: Circuit, signals: Iterable[Signal]) -> float:
    """About the time in ms for which a stimulus of both signs keeps one. Infinite for any other.

    A longer step would miss how far a synapse or a voltage swings before the stimulus reverses.
    A current into a plain hazard does not count, since the stepper takes each of its pieces.
    """
    lobes = [math.inf]
    for each in in_steps(signals, math.inf):
        if each.route != CURRENT or circuit.lags.any():
            levels, widths = levels_and_widths(each)
            if levels.min(initial=0) < 0 < levels.max(initial=0):
                lobes.append(2 * np.abs(levels) @ widths / np.abs(np.diff(np.pad(levels, 1))).sum())
    return min(lobes)


def with_breaks(signals: tuple[Signal, ...], duration: float, step: float) -> tuple[Signal, ...]:
    """The same stimuli, each function with breaks around all that steps of `step` ms would miss.

    A simulation samples a function once in each piece of time. A brief pulse can fall between the
    samples of two runs alike, and then their agreement hides that both have missed it.
    """
    return tuple(
        replace(each, breaks=np.union1d(each.breaks, _breaks(each, duration, step)))
        if isinstance(each, Function)
        else each
        for each in signals
    )


def _breaks(stimulus: Function, duration: float, step: float) -> Floats:
    count = int(np.clip(duration / _SPACING, 2, _MOST_SAMPLES))
    spacing, peak = duration / count, 0.0
    limit, places, bends = min(_BEND * (spacing / step) ** 2, _LEAST_JUMP), [], []
    for first in range(0, count - 1, _SAMPLES_AT_ONCE):
        last = min(first + _SAMPLES_AT_ONCE + 1, count)
        values = stimulus.values(spacing * np.arange(first, last + 1))
        peak, bend = max(peak, np.abs(values).max()), np.abs(np.diff(values, 2))
        sharp = np.flatnonzero(bend > limit * peak)
        places.append(first + sharp)
        bends.append(bend[sharp])
    bend = np.concatenate(bends)
    before, bend = np.concatenate(places)[bend > limit * peak], bend[bend > limit * peak]
    if not len(cells := np.union1d(before, before + 1)):
        return np.zeros(0)
    parts = np.zeros(len(cells), int)  # into which the time from a sample to the next is cut
    needed = np.ceil(np.sqrt(bend / peak / _PIECE_BEND)).astype(int)
    for side in (before, before + 1):
        np.maximum.at(parts, np.searchsorted(cells, side), needed)
    require_few_pieces(parts.sum() + len(cells))
    cuts = np.interp(np.arange(parts.sum()), np.cumsum([0, *parts]), np.arange(len(cells) + 1))
    low, high = spacing * cells, spacing * (cells + 1)
    inner = low[cuts.astype(int)] + spacing * (cuts % 1)
    return np.concatenate([inner, high, _steepest(stimulus, low, high)])


def _steepest(stimulus: Function, low: Floats, high: Floats) -> Floats:
    """Where it jumps between each two times, if it does."""
    left, right = stimulus.values(low), stimulus.values(high)
    for _ in range(_BISECTIONS):
        value = stimulus.values(middle := (low + high) / 2)
        is_early = np.abs(value - left) > np.abs(right - value)
        low, left = np.where(is_early, [low, left], [middle, value])
        high, right = np.where(is_early, [middle, value], [high, right])
    return high
