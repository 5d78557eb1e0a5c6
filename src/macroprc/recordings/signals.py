"""A recorded signal as the estimator takes it, and the times of its stimuli. Times are in ms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import NetworkError
from macroprc.numerics.arrays import Floats

AT_ONCE = 2_000_000  # samples that are read
_KEPT = 4000.0  # Hz: a faster signal is averaged down to about this rate
_MOST_STIMULI = 1_000_000
_SQUEEZED = 1 / 400  # of the signal: stimuli that all lie within this part of it are in seconds
_UNEVEN = 1.5  # samples by which a time may miss the even grid


@dataclass(frozen=True)
class Channel:
    """Its samples come in `chunks`. It may know its `rate` in Hz, and its `start` on a clock."""

    chunks: Callable[[], Iterator[Any]]
    rate: float | None = None
    start: float = 0.0

    @classmethod
    def sliced(cls, read: Callable[[slice], Any], count: int, *timing: Any) -> "Channel":
        """From what reads any part of so many samples."""
        parts = [slice(k, min(k + AT_ONCE, count)) for k in range(0, count, AT_ONCE)]
        return cls(lambda: map(read, parts), *timing)

    def at_rate(self, given: Any) -> "Channel":
        """With a `sampling_rate`, which must be its own if it has one."""
        if given is None:
            if self.rate is None:
                raise NetworkError("the signal has no times; give its sampling_rate in Hz")
            return self
        rate = numbers.positive("sampling_rate", given, unit="Hz")
        if self.rate and abs(rate / self.rate - 1) > 1e-3:
            raise NetworkError(f"sampling_rate is {rate:g} Hz, but the signal has {self.rate:g} Hz")
        return self if self.rate else Channel(self.chunks, rate, self.start)

    def edges(self) -> Floats:
        """The times at which a trigger leaves its usual level by half its range."""
        assert self.rate
        parts = [
            (np.nanmin(own), np.nanmax(own), np.nanmedian(own)) for own in map(_real, self.chunks())
        ]
        low, high, usual = np.transpose(parts)
        middle, found, done, before = (low.min() + high.max()) / 2, [], 0, False
        for own in map(_real, self.chunks()):
            is_on = own > middle if np.median(usual) <= middle else own < middle
            found.append(done + np.flatnonzero(is_on & ~np.append(before, is_on[:-1])))
            done, before = done + len(own), is_on[-1]
        return self.start + 1e3 / self.rate * np.concatenate(found)


def _real(chunk: Any) -> Floats:
    """A masked sample is missing, as a NaN is."""
    if np.asarray(chunk).dtype.kind not in "biuf":
        raise NetworkError("the signal must be real numbers")
    return np.asarray(np.ma.filled(np.ma.asarray(chunk).astype(float), np.nan)).ravel()


def timing_of(times: Floats) -> tuple[float, float]:
    """The rate and the start of samples at these times."""
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    if not step > 0 or not np.abs(np.diff(times) - step).max() < _UNEVEN * step:
        raise NetworkError("the signal's times must rise evenly; fill any gap with NaN")
    return 1e3 / step, float(times[0])


def as_channel(signal: Any) -> Channel:
    """From an array, a `DataArray` with times, a result of `observe`, or a signal of Neo's."""
    if isinstance(signal, Channel):
        return signal
    if hasattr(signal, "data_vars"):
        if "signal" not in signal:
            raise NetworkError("this result has no signal; make one with observe(result, ...)")
        signal = signal["signal"]
    timing: tuple[float, ...] = ()
    if hasattr(signal, "sampling_rate"):
        timing = float(signal.sampling_rate.rescale("Hz")), float(signal.t_start.rescale("ms"))
        signal = signal.magnitude
    elif "time" in getattr(signal, "coords", ()):
        timing = timing_of(signal["time"].values.astype(float) * _in_ms(signal["time"]))
    try:
        values = np.asanyarray(getattr(signal, "values", signal)).squeeze()
    except ValueError:
        raise NetworkError("the signal must be real numbers") from None
    if values.ndim != 1:
        raise NetworkError(f"the signal has the shape {values.shape}, but must be one channel")
    return Channel.sliced(values.__getitem__, len(values), *timing)


def _in_ms(times: Any) -> float:
    """The factor from the unit of some times, if they have one."""
    return numbers.number("the signal's times", times[-1], "ms") / float(
        times.values[-1].astype(float)
    )


def as_times(stimuli: Any, channel: Channel, from_first_sample: bool) -> Floats:
    """On the channel's clock, from times, Neo's events or a trigger channel.

    Plain numbers may count `from_first_sample`.
    """
    assert channel.rate
    if isinstance(stimuli, Channel) or hasattr(stimuli, "sampling_rate"):
        trigger = as_channel(stimuli)
        return (
            trigger if trigger.rate else Channel(trigger.chunks, channel.rate, channel.start)
        ).edges()
    if hasattr(stimuli, "rescale"):
        return np.sort(getattr(stimuli, "times", stimuli).rescale("ms").magnitude.ravel())
    if isinstance(stimuli, np.ndarray) and stimuli.size > 1000 and len(np.unique(stimuli)) == 2:
        return as_times(as_channel(stimuli), channel, False)
    times = numbers.several("stimuli", stimuli, "ms", _MOST_STIMULI)
    return np.sort(times) + channel.start * from_first_sample


class Signal:
    """Each sample holds for its own span. It keeps their running sum, for means over any bins."""

    def __init__(self, channel: Channel) -> None:
        assert channel.rate
        factor, rest, parts = max(int(channel.rate / _KEPT), 1), np.zeros(0), [np.zeros(1)]
        for chunk in channel.chunks():
            own = np.append(rest, _real(chunk))
            whole = len(own) // factor * factor
            parts.append(own[:whole].reshape(-1, factor).mean(axis=1))
            rest = own[whole:]
        self._sums = values = np.concatenate(parts)
        self.dt, self.start = 1e3 * factor / channel.rate, channel.start - 500 / channel.rate
        self.end = self.start + self.dt * (len(values) - 1)
        self._missing = np.flatnonzero(is_missing := ~np.isfinite(values)) - 1
        values[is_missing] = known = values[1:][~is_missing[1:]][:1].sum()
        if len(values) < 100 or not np.ptp(values[1:]):
            raise NetworkError("the signal is constant, or has under 100 samples")
        values[1:] -= known
        np.cumsum(values, out=values)

    def means(self, edges: Floats) -> Floats:
        """Between each two, along the last axis. They are NaN where any sample is missing."""
        places = (edges - self.start) / self.dt
        whole = places.astype(int).clip(0, len(self._sums) - 2)
        sums = self._sums[whole] + (places - whole) * (self._sums[whole + 1] - self._sums[whole])
        is_sound = (places[..., :-1] >= 0) & (places[..., 1:] <= len(self._sums) - 1)
        before, up_to = (np.searchsorted(self._missing, whole, side) for side in ("left", "right"))
        return np.where(
            is_sound & (up_to[..., 1:] == before[..., :-1]), np.diff(sums) / np.diff(places), np.nan
        )

    def require_within(self, times: Floats) -> None:
        """Refuse stimuli that are outside it, or plainly in another unit than ms."""
        if not len(times) or not np.isfinite(times).all():
            raise NetworkError("there are no stimuli, or one is no finite time")
        span = f"the stimuli run from {times[0]:.6g} to {times[-1]:.6g} ms"
        span += f", and the signal from {self.start:.0f} to {self.end:.0f} ms"
        if times[0] < self.start or times[-1] > self.end:
            raise NetworkError(f"{span}; give their times in ms, not in samples or microseconds")
        if times[-1] - max(self.start, 0) < _SQUEEZED * (self.end - self.start):
            raise NetworkError(
                f"{span}; they look like seconds, so give them in ms, or with a unit"
            )
