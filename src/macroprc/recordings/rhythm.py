"""What a recording is like around its stimuli: their artefact, and the band of its rhythm."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks, welch
from scipy.special import gammainccinv

from macroprc.errors import NetworkError, NoRhythmError
from macroprc.numerics.arrays import Floats
from macroprc.recordings.signals import Signal

_REACH, _LOOKS = 200.0, 400  # ms from a stimulus in which an artefact is sought, and bins for that
_MOST_SEEN = 500  # stimuli
_LOUD, _MARGIN = 3.0, 2.0  # an artefact over the signal; the factor on its length, for its tail
_MOST_BINS, _SEGMENT = 2**21, 4000.0  # of a spectrum, and the ms of each of its segments
_SMOOTHING = 0.05  # of the frequency
_PEAK, _BY_CHANCE = 1.8, 1e-4  # a peak is so many times what noise reaches with that chance
_MAINS, _MAINS_WIDTH = (50, 60), 3  # Hz, and bins to each side
_SIDE = 0.25  # of the frequency, to each side of it: the default band


class Blank(NamedTuple):
    """The ms before and after each stimulus from which no sample is read."""

    before: float
    after: float


def _extent(signal: Signal, times: Floats, reach: float, way: int) -> float:
    """For how long, in one direction, the signal or its slope is far larger than usual."""
    width = max(signal.dt, reach / _LOOKS)
    count, times = int(reach / width), times[:: len(times) // _MOST_SEEN + 1]
    found = signal.means(times[:, None] + width * (np.arange(-count, count + 2) - 0.5))
    if count < 8 or not len(found := found[np.isfinite(found).all(axis=1), ::way]):
        return 0.0
    found -= np.median(found, axis=1, keepdims=True)
    levels = [np.median(np.abs(own), axis=0) for own in (found[:, 1:], np.diff(found))]
    is_loud = np.any(
        [own[count : count + count // 2] > _LOUD * np.median(own) for own in levels], 0
    )
    return _MARGIN * width * float(np.flatnonzero(is_loud).max(initial=-1) + 1)


def artefact(signal: Signal, times: Floats, given: float | None) -> Blank:
    """The length after a stimulus may be given. Before it, a filter may have spread it."""
    gaps = np.diff(times, prepend=signal.start, append=signal.end)
    ranked = np.sort(gaps)
    half = ranked[np.searchsorted(np.cumsum(ranked), gaps.sum() / 2)] / 2  # of a pause
    firsts, lasts, reach = times[gaps[:-1] >= half], times[gaps[1:] >= half], min(half, _REACH)
    after = _extent(signal, lasts, reach, 1) if given is None else given
    return Blank(_extent(signal, firsts, reach, -1) + signal.dt, after + signal.dt)


class Bins(NamedTuple):
    """The whole signal in bins. A line bridges those that are not `clean`."""

    middles: Floats
    values: Floats
    clean: Floats

    @classmethod
    def of(cls, signal: Signal, width: float, times: Floats, blank: Blank) -> "Bins":
        """Those that touch the blank around these times are not."""
        edges = signal.start + width * np.arange(int((signal.end - signal.start) / width))
        values, middles = signal.means(edges), edges[1:] - width / 2
        begun = np.searchsorted(times - blank.before, edges[1:])
        clean = (begun == np.searchsorted(times + blank.after, edges[:-1])) & np.isfinite(values)
        if clean.sum() < 50:
            raise NetworkError(
                "hardly any of the signal is left between the stimuli and their blank"
            )
        return cls(middles, np.interp(middles, middles[clean], values[clean]), clean)


class Band(NamedTuple):
    """In Hz. The `background` is the power for each Hz that the signal would have without it."""

    frequency: float
    low: float
    high: float
    background: float


def _background(logarithms: Floats, power: Floats) -> Floats:
    """A parabola in the logarithms, under any peaks."""
    under = np.ones(len(power), bool)
    for _ in range(4):
        fitted = np.polynomial.Polynomial.fit(logarithms[under], np.log(power[under]), 2)(
            logarithms
        )
        under = np.log(power) - fitted <= np.quantile(np.log(power) - fitted, 0.7)
    return np.exp(fitted)


def _without_mains(hertz: Floats, power: Floats) -> Floats:
    is_near = [
        np.abs((hertz + own / 2) % own - own / 2) < _MAINS_WIDTH * hertz[1] for own in _MAINS
    ]
    level = median_filter(power, 6 * _MAINS_WIDTH + 1)
    return np.where(np.any(is_near, axis=0) & (hertz > 40) & (power > 5 * level), level, power)


def find_band(signal: Signal, times: Floats, blank: Blank, given: Floats | None) -> Band:
    """Around the peak with the most power above the background, within any band that is given."""
    width = max(signal.dt, (signal.end - signal.start) / _MOST_BINS)
    values = Bins.of(signal, width, times, blank).values
    hertz, whole = welch(values, 1e3 / width, nperseg=min(int(_SEGMENT / width), len(values) // 4))
    logarithms = np.arange(np.log(3 * hertz[1]), np.log(0.8 * hertz[-1]), _SMOOTHING / 4)
    grid, (low, high) = np.exp(logarithms), (0, np.inf) if given is None else given
    if not (is_allowed := (low <= grid) & (grid <= high)).any():
        raise NetworkError(f"band: this signal shows only {grid[0]:.3g} to {grid[-1]:.3g} Hz")
    freedom = (signal.end - signal.start) / 1e3 * np.maximum(3.5 * _SMOOTHING * grid, hertz[1])
    least = _PEAK * gammainccinv(freedom, _BY_CHANCE) / freedom
    for power in (_without_mains(hertz, whole), whole):
        totals = np.interp(
            np.append(grid, grid[-1] ** 2 / grid[-2]), hertz + hertz[1] / 2, np.cumsum(power)
        )
        smooth = gaussian_filter1d(np.diff(totals) / grid, 4) * hertz[1] * 4 / _SMOOTHING + 1e-300
        background = _background(logarithms, smooth)
        excess = grid * (smooth - background)
        stands_out = is_allowed & (smooth > least * background)
        peaks = [k for k in find_peaks(excess)[0] if stands_out[k]]
        if peaks:
            break
    else:
        if given is None:
            raise NoRhythmError("no peak stands out in the signal's spectrum; name its `band`")
        peaks = list(np.flatnonzero(is_allowed))
    k = max(peaks, key=excess.__getitem__)
    near = np.abs(hertz - grid[k]) <= max(3 * _SMOOTHING * grid[k], hertz[1])
    frequency = float(np.average(hertz[near], weights=power[near] + 1e-300))
    low, high = frequency * np.array([1 - _SIDE, 1 + _SIDE]) if given is None else given
    return Band(frequency, low, high, float(background[k]))
