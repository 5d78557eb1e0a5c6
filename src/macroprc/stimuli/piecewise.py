"""Stimuli that are lines or constants between known times, at a cost free of their number."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from macroprc.arguments import limits
from macroprc.arguments.routes import CURRENT
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.stimuli.signals import Pulse, Signal, Stimulus

_LEVELS = 16  # a slope is cut at least once for each such part of the peak that it covers
_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)  # the two nodes on [0, 1]
_AT_ONCE = 1_000_000  # segments times frequencies


def require_few_pieces(count: float) -> None:
    """Refuse a stimulus that would not fit in memory."""
    if count > limits.STIMULUS_PIECES:
        raise NetworkError(
            f"the stimulus would have {count:.3g} pieces, past the limit of "
            f"{limits.STIMULUS_PIECES:,}; shorten it"
        )


@dataclass(frozen=True, eq=False)
class Staircase(Signal):
    """Constant from each of the `edges` to the next, and 0 outside them."""

    edges: Floats
    levels: Floats

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @property
    def is_piecewise_constant(self) -> bool:
        return True

    def values(self, t: Floats) -> Floats:
        piece = np.searchsorted(self.edges, t, side="right") - 1
        is_inside = (piece >= 0) & (piece < len(self.levels))
        return np.where(is_inside, self.levels.take(piece, mode="clip"), 0.0)

    def jumps(self, start: float, stop: float) -> Floats:
        first, last = np.searchsorted(self.edges, [start, stop])
        return self.edges[first : last + 1]

    @property
    def area(self) -> float:
        """The integral of its absolute value."""
        return float(np.abs(self.levels) @ np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class Polyline(Signal):
    """Samples joined by lines, and 0 outside them. A repeated time is a jump."""

    times: Floats
    samples: Floats

    @classmethod
    def of(cls, pulse: Pulse) -> "Polyline":
        """A square pulse."""
        times = np.array([pulse.onset, pulse.end])
        return cls(pulse.population, pulse.route, times, np.full(2, pulse.amplitude))

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def jumps(self, start: float, stop: float) -> Floats:
        return self.times

    def moved(self, delay: float, factor: float = 1.0) -> "Polyline":
        """So many ms later, and so many times as strong."""
        return replace(self, times=self.times + delay, samples=factor * self.samples)

    def repeated(self, onsets: Floats) -> "Polyline":
        """At each of these times, which are at least its length apart."""
        require_few_pieces(len(onsets) * (len(self.times) + 2))
        times = np.add.outer(onsets, np.pad(self.times, 1, "edge")).ravel()
        samples = np.tile(np.pad(self.samples, 1), len(onsets))
        return replace(self, times=np.maximum.accumulate(times), samples=samples)  # by rounding

    def in_steps(self, longest: float) -> Staircase:
        """The halves of each piece of a slope take its values at the two nodes of Gauss's rule.

        So the mean of a hazard over the piece is right to fourth order.
        """
        lasts = np.diff(self.times) > 0
        starts, widths = self.times[:-1][lasts], np.diff(self.times)[lasts]
        first, rises = self.samples[:-1][lasts], np.diff(self.samples)[lasts]
        by_height = _LEVELS * np.abs(rises) / (np.abs(self.samples).max() + 1e-300)
        pieces = np.where(rises, np.ceil(np.maximum(widths / longest, by_height)), 0.5)
        require_few_pieces(2 * pieces.sum())
        halves = (2 * pieces).astype(int)
        own = np.repeat(np.arange(len(halves)), halves)
        half = np.arange(len(own)) - (np.cumsum(halves) - halves)[own]
        edges = np.append(starts[own] + widths[own] * half / halves[own], self.end)
        levels = first[own] + rises[own] * (half // 2 + _GAUSS[half % 2]) / pieces[own]
        return Staircase(self.population, self.route, edges, levels)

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


def in_steps(signals: Iterable[Signal], longest: float) -> tuple[Signal, ...]:
    """As a simulation takes them: all but functions become one `Staircase` for each route."""
    by_route: dict[tuple[str, str], list[Staircase]] = defaultdict(list)
    functions = []
    for signal in signals:
        stepped = signal.in_steps(longest)
        if isinstance(stepped, Pulse):
            edges, levels = np.array([stepped.onset, stepped.end]), np.array([stepped.amplitude])
            stepped = Staircase(signal.population, signal.route, edges, levels)
        if isinstance(stepped, Staircase):
            by_route[signal.population, signal.route].append(stepped)
        else:
            functions.append(stepped)
    return (*map(_added, by_route.values()), *functions)


def _added(parts: list[Staircase]) -> Staircase:
    if len(parts) == 1:
        return parts[0]
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    edges = edges if len(edges) > 1 else edges.repeat(2)  # pulses that are lost in rounding
    levels = np.zeros(len(edges) - 1)
    for part in parts:
        own = slice(*np.searchsorted(edges, part.edges[[0, -1]]))
        levels[own] += part.values(edges[own])
    return replace(parts[0], edges=edges, levels=levels)


def shortest_lobe(circuit: Circuit, signals: Iterable[Signal]) -> float:
    """About the time in ms for which a stimulus of both signs keeps one. Infinite for any other.

    A longer step would miss how far a synapse or a voltage swings before the stimulus reverses.
    A current into a plain hazard does not count, since the stepper takes each of its pieces.
    """
    lobes = [math.inf]
    for each in in_steps(signals, math.inf):
        is_integrated = each.route != CURRENT or circuit.has_states
        if (
            isinstance(each, Stimulus)
            and len(edges := np.unique(each.jumps(-math.inf, math.inf))) > 1
        ):
            levels = each.values((edges[1:] + edges[:-1]) / 2)
            each = Staircase(each.population, each.route, edges, levels)
        if isinstance(each, Staircase) and is_integrated:
            areas = each.levels * np.diff(each.edges)
            if areas.min() < 0 < areas.max():
                lobes.append(2 * each.area / np.abs(np.diff(np.pad(each.levels, 1))).sum())
    return min(lobes)
