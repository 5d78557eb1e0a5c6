"""The phase and amplitude responses of a recorded rhythm."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, Integers
from macroprc.recordings.curves import (
    PHASES,
    Curve,
    Sample,
    against_matched,
    curve_of,
    prefers_phases,
    were_tried,
)
from macroprc.recordings.events import Events
from macroprc.recordings.phases import BINS, Reader, Readings
from macroprc.recordings.rhythm import Band, artefact, find_band
from macroprc.recordings.signals import Signal, as_channel, as_times
from macroprc.results.caveats import CAVEATS
from macroprc.results.datasets import Dataset, Variable, make_result

_LEAST_EVENTS, _LEAST_CLUSTERS = 12, 8  # for a curve; and of shams, for a control
_CYCLES = 2, 8  # in a window
_WAITS, _COHERENT, _ROOMY = (
    (2, 1),
    0.9,
    0.8,
)  # cycles; how well shams, and the share of events, must fit
_WEAK = 0.25  # of the upper quartile of the amplitudes: a smaller one is no rhythm
_LOCKED = 0.5  # the mean resultant of the phases in a block
_BANDWIDTH = 1.5  # of Hann's window, over its inverse length


class _Shams(NamedTuple):
    """Times between the stimuli, read as they are."""

    times: Floats
    cluster: Integers
    readings: Readings


def _shifts(readings: Readings) -> Complexes:
    """Each is the surer, the larger the rhythm was."""
    product = readings.after * readings.expected.conj()
    return product / np.sqrt(np.abs(product) + 1e-300)


class _Measurement:
    """The events that can be used, and their shams."""

    def __init__(self, reader: Reader, events: Events, band: Band, wait: float | None) -> None:
        self.reader, self.events = reader, events
        noise = 2 * band.background * _BANDWIDTH * band.frequency * BINS / reader.length
        sizes = np.abs(reader.read(events.starts, 0.0, 0).before)
        self._least = max(noise**0.5, _WEAK * np.quantile(np.nan_to_num(sizes), 0.75))
        self.wait = next(filter(self._suits, _WAITS), 0) if wait is None else wait
        self.shams, self.lengths = self._shams(self.wait), events.ends - events.starts
        readings = reader.read(events.starts, self.lengths, self.wait)
        turns = np.exp(1j * reader.two_sided(events.bursts))
        locking = np.abs(np.add.reduceat(turns, np.searchsorted(events.bursts, events.starts)))
        faults = {
            "lacked samples": ~np.isfinite(readings).all(axis=0),
            "came too near another": ~events.have_room(reader, self.wait),
            "were not locked to a phase": locking < _LOCKED * events.counts,
            "met no rhythm": np.abs(readings.before) < self._least,
        }
        self.used, self.left_out = np.ones(len(sizes), bool), {}
        for reason, own in faults.items():
            self.left_out[reason] = int((own & self.used).sum())
            self.used &= ~own
        self.readings = readings.of(self.used)
        self.phases = np.angle(self.readings.at_onset) % fourier.TWO_PI

    def _shams(self, wait: float) -> _Shams | None:
        times, cluster = self.events.shams(self.reader, wait)
        found = self.reader.read(times, 0.0, wait)
        own = np.isfinite(found).all(axis=0) & (np.abs(found.before) >= self._least)
        # Fewer would add more noise than the stimuli have.
        is_enough = len(np.unique(cluster[own])) >= max(
            _LEAST_CLUSTERS, len(self.events.starts) / 3
        )
        return _Shams(times[own], cluster[own], found.of(own)) if is_enough else None

    def _suits(self, wait: float) -> bool:
        """Whether there is room for it, and the rhythm keeps its phase for so long."""
        if self.events.have_room(self.reader, wait).mean() < _ROOMY or not (
            own := self._shams(wait)
        ):
            return False
        return bool(abs((shifts := _shifts(own.readings)).sum()) > _COHERENT * np.abs(shifts).sum())

    def _omega(self) -> tuple[float, float]:
        """The mean angular frequency between the stimuli, and its standard error."""
        nominal = fourier.TWO_PI / self.reader.period
        if not (own := self.shams):
            return nominal, 0.0
        lag = self.reader.window + self.reader.gap(self.wait) * self.reader.width
        gains = _shifts(own.readings._replace(expected=own.readings.before)) * np.exp(
            -1j * nominal * lag
        )
        error = np.linalg.norm(Sample(own.times, gains, own.cluster).linear().fit(0).influences)
        return nominal + float(np.angle(gains.sum())) / lag, float(error) / lag

    def shift_curve(self) -> tuple[Floats, Curve]:
        """Each event's shift for one of its bursts, and their curve."""
        reader, events, (omega, error) = self.reader, self.events, self._omega()
        starts, lengths, counts = (
            own[self.used] for own in (events.starts, self.lengths, events.counts)
        )
        values = _shifts(self.readings) * np.exp(-1j * omega * lengths)
        before, after = starts - reader.window / 2, starts + lengths + reader.window / 2
        turns = reader.two_sided(after) - reader.two_sided(before) - omega * (after - before)
        shifts = (
            np.where(counts > 1, turns + fourier.wrap(np.angle(values) - turns), np.angle(values))
            / counts
        )
        sample, sham = Sample(self.phases, np.abs(values) * np.exp(1j * shifts)), None
        if own := self.shams:
            sham = Sample(np.angle(own.readings.at_onset), _shifts(own.readings), own.cluster)
        return shifts, self._curve(
            sample, sham, np.mean(1 / counts), error * np.mean(lengths / counts)
        )

    def _curve(self, sample: Sample, sham: Sample | None, *control: Any) -> Curve:
        curve = curve_of(sample, sham, *control)
        if not (self.shams and sham and prefers_phases(self.phases)):
            return curve
        wanted, offered = map(
            self.reader.two_sided, (self.events.starts[self.used], self.shams.times)
        )
        return against_matched(curve, sample, wanted, sham, offered)

    def size_curve(self) -> Curve:
        """The size that follows, less what the one before foretells, over the usual size."""
        control = self.shams.readings if self.shams else self.readings
        line = np.polynomial.Polynomial.fit(np.abs(control.before), np.abs(control.after), 1)

        def changes(own: Readings) -> Floats:
            return (np.abs(own.after) - line(np.abs(own.before))) / np.abs(control.after).mean()

        sham = self.shams and Sample(
            np.angle(control.at_onset), changes(control), self.shams.cluster
        )
        return self._curve(Sample(self.phases, changes(self.readings)), sham)

    def account(self) -> str:
        """Of the events that were left out."""
        reasons = ", ".join(f"{count} {why}" for why, count in self.left_out.items() if count)
        return reasons and f"of {len(self.used)} stimuli, {reasons}"


def _read_band(band: Any) -> Floats | None:
    if band is None:
        return None
    if len(ends := numbers.several("band", band, "Hz")) != 2 or not 0 < ends[0] < ends[1]:
        raise NetworkError("band must be a lower and a higher frequency in Hz, such as (13, 30)")
    return ends


def _length(name: str, given: Any, unit: str) -> float | None:
    if given is not None and (given := numbers.number(name, given, unit)) < 0:
        raise NetworkError(f"{name} must be 0 or more")
    return given


@serial_algebra
def measure_prc(
    signal: Any,
    stimuli: Any,
    sampling_rate: float | None = None,
    band: Any = None,
    blank: float | None = None,
    *,
    wait: float | None = None,
) -> Dataset:
    """The `phase_shift` in rad after a stimulus in a recording, and the relative `size_change`.

    `signal` is one channel: an array at a `sampling_rate` in Hz, a `DataArray` with a `time`, a
    simulation from `observe`, or a signal of Neo's. `stimuli` are times in ms from the first sample
    or on that `time`, Neo's events, or a trigger channel. The `band` of the rhythm in Hz, and the
    `blank` ms of artefact after each stimulus, are found unless given. The response is read
    `wait` cycles later: by default up to 2, if the rhythm keeps its phase for so long.

    Phase 0 is the peak of the signal's fundamental, and an advance is positive. From `lower` to
    `upper` is a 95% band for the whole curve, which is missing at phases that were never tried.
    `p_value` tests against a flat curve, and `mean_p_value` against no shift in the mean.

    Pulses less than half a cycle apart are one burst, at the phase of the first. Bursts in nearly
    each cycle are a block, which must keep to one phase; its shift is given for each burst.
    """
    channel, is_of_neo = as_channel(signal).at_rate(sampling_rate), hasattr(signal, "t_start")
    times, samples = np.unique(as_times(stimuli, channel, is_of_neo)), Signal(channel)
    samples.require_within(times)
    unread = artefact(samples, times, _length("blank", blank, "ms"))
    found = find_band(samples, times, unread, _read_band(band))
    events, cycles = (
        Events.of(times, period := 1e3 / found.frequency),
        found.frequency / (found.high - found.low),
    )
    room = np.quantile(events.pauses.clip(max=1e12), 1 - _ROOMY) - sum(unread)
    cycles = int(np.clip(min(round(cycles), room / period - 1), *_CYCLES))
    own = _Measurement(
        Reader(samples, period, cycles, times, unread), events, found, _length("wait", wait, "")
    )
    if len(own.phases) < _LEAST_EVENTS:
        needed = sum(unread) + own.reader.window
        raise NetworkError(
            f"a PRC needs at least {_LEAST_EVENTS} stimuli, bursts or blocks, and only "
            f"{len(own.phases)} can be used{own.account() and ': '}{own.account()}. At "
            f"{found.frequency:.3g} Hz, each needs {needed:.3g} ms on either side without another"
        )
    return _dataset(
        own, found, times, getattr(signal, "attrs", {}).get("observed", "the recording")
    )


def _caveats(own: _Measurement, tried: np.ndarray) -> dict[str, Any]:
    found = {"stimuli_left_out": own.account()}
    if not tried.all():
        found["untried"] = f"{1 - tried.mean():.0%} of the cycle, where the curves are missing"
    if not own.shams:
        found["uncontrolled"] = (
            "the stimuli leave no room for any, so the curves' means are in doubt"
        )
    return {name: sentence for name, sentence in found.items() if sentence}


def _dataset(own: _Measurement, band: Band, times: Floats, observed: str) -> Dataset:
    (shifts, shift), size, tried = own.shift_curve(), own.size_curve(), were_tried(own.phases)
    for name, sentence in (caveats := _caveats(own, tried)).items():
        if name != "stimuli_left_out":
            warnings.warn(f"{CAVEATS[name]}: {sentence}", AccuracyWarning, stacklevel=4)
    variables: dict[str, Variable] = {}
    for name, prefix, curve, unit, meaning in (
        ("phase_shift", "", shift, "rad", "phase advance"),
        ("size_change", "size_", size, "1", "relative change of the size"),
    ):
        values, half = np.where(tried, curve.values, np.nan), curve.half_width(tried)
        variables |= {
            name: ("phase", values, unit, meaning),
            f"{prefix}lower": (
                "phase",
                values - half,
                unit,
                f"lower edge of the 95% band of the {meaning}",
            ),
            f"{prefix}upper": (
                "phase",
                values + half,
                unit,
                f"upper edge of the 95% band of the {meaning}",
            ),
            f"{prefix}p_value": (
                (),
                curve.p_flat,
                "1",
                f"test of the {meaning} against a flat curve",
            ),
            f"{prefix}mean_p_value": (
                (),
                curve.p_mean,
                "1",
                f"test of the mean {meaning} against 0",
            ),
        }
    variables |= {
        "covariance": (
            ("phase", "other_phase"),
            np.cov(shift.errors.T),
            "rad2",
            "of the phase advance",
        ),
        "frequency": ((), band.frequency, "Hz", "frequency of the rhythm"),
        "stimuli_used": ((), len(shifts), "1", "pulses, bursts or blocks that the curves rest on"),
        "left_out": ((), len(own.used) - len(shifts), "1", "those that were left out"),
        "stimulus_time": (
            "stimulus",
            own.events.starts[own.used],
            "ms",
            "start of each that was used",
        ),
        "stimulus_phase": ("stimulus", own.phases, "rad", "phase at which it came"),
        "stimulus_shift": (
            "stimulus",
            shifts,
            "rad",
            "advance after it, before the sham's is taken off",
        ),
    }
    in_burst = (
        times - own.events.bursts[np.searchsorted(own.events.bursts, times, side="right") - 1]
    )
    usual = max(round(len(times) / len(own.events.bursts)), 1)
    burst = np.linspace(0, np.quantile(in_burst, 1 - 0.5 / usual) * (usual > 1), usual)
    variables["pulse_time"] = (
        "pulse",
        burst,
        "ms",
        "times of the usual burst's pulses, from its start",
    )
    meaning = "phase of the stimulus, from the peak of the signal's fundamental"
    return make_result(
        "measured_prc",
        "PRC of a recording",
        None,
        variables,
        {"phase": ("phase", PHASES, "rad", meaning)},
        has_gaps=True,
        band=[band.low, band.high],
        blank=own.reader.blank.after - own.reader.signal.dt,
        wait=own.wait,
        harmonics=shift.harmonics,
        observed=observed,
        **caveats,
    )
