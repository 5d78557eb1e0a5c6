"""The curves of many shifts and sizes against phase, less those of sham times, with their bands."""

from typing import NamedTuple

import numpy as np

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, Integers
from macroprc.numerics.harmonic_fit import HarmonicFit

PHASES = fourier.phases(64)
COVERAGE = 0.95
# A curve has the root of its events over this many harmonics. That is more than would give the
# least error, so that what they leave out is small beside the band.
_FOR_HARMONICS, _MOST_HARMONICS = 3.3, 10
_EACH_WAVE = 15  # events, for any more
_TESTED = 2  # harmonics
_CLEAR = 1e-3  # the p-value at which a further harmonic or a preference is real
_SURROGATES, _NEIGHBOURS = (
    200,
    0.03,
)  # sets of matched shams; the part of all from which one is drawn
_LEAST_GAP = np.pi / 3  # between the phases that were tried, in which the curve is missing


class Sample(NamedTuple):
    """By event: its phase, and what came after. That is a size, or a weighted e^(i shift)."""

    phases: Floats
    values: Floats | Complexes
    cluster: Integers | None = None

    def fit(self, harmonics: int) -> HarmonicFit:
        """Of its values."""
        return HarmonicFit(self.phases, self.values, harmonics, self.cluster)

    def linear(self) -> "Sample":
        """Shifts as their sines about the mean, which for small ones is in rad."""
        if np.isrealobj(self.values):
            return self
        return self._replace(values=(self.values / self.values.mean()).imag)


class Curve(NamedTuple):
    """At the `PHASES`, with draws of its `errors`, and tests against a flat curve and 0."""

    values: Floats
    errors: Floats
    harmonics: int
    p_flat: float
    p_mean: float

    def half_width(self, tried: np.ndarray) -> Floats:
        """Of a band that holds the whole curve at those phases."""
        spread = self.errors.std(axis=0) + 1e-300
        return spread * np.quantile(np.abs(self.errors / spread)[:, tried].max(axis=1), COVERAGE)


def _varying(harmonics: int) -> slice:
    return slice(1, 1 + 2 * min(harmonics, _TESTED))


def _harmonics_for(sample: Sample) -> int:
    count, linear = len(sample.phases), sample.linear()
    found = int(np.clip(count**0.5 / _FOR_HARMONICS, 1, _MOST_HARMONICS))
    while found < _MOST_HARMONICS and count > _EACH_WAVE * (2 * found + 3):
        if linear.fit(found + 1).p_value(slice(-2, None)) > _CLEAR:
            break
        found += 1
    return found


def curve_of(sample: Sample, sham: Sample | None, scale: float = 1.0, doubt: float = 0.0) -> Curve:
    """The sham's is taken off after a `scale`. `doubt` is a further standard error of the mean."""
    harmonics, is_angle = _harmonics_for(sample), np.iscomplexobj(sample.values)
    errors = doubt * np.random.default_rng(0).standard_normal((2000, 1)) + 0 * PHASES
    others = np.eye(1, 2 * harmonics + 1) * doubt
    if sham is not None:
        control = sham.linear().fit(harmonics)
        bias = scale * (control.at(sample.phases) + is_angle * np.angle(sham.values.mean()))
        moved = sample.values * np.exp(-1j * bias) if is_angle else sample.values - bias
        sample, errors = (
            sample._replace(values=moved),
            errors + scale * control.errors_at(PHASES)[::-1],
        )
        others = np.vstack([others, scale * control.influences])
    fit = sample.fit(harmonics)
    values, own = fit.at(PHASES), fit.errors_at(PHASES)
    if is_angle:
        values, own = np.angle(values), np.angle(1 + own / values)
    p_flat = (
        sample.linear()
        .fit(tested := min(harmonics, _TESTED))
        .p_value(_varying(tested), others[:, : 2 * tested + 1])
    )
    mean = sample.linear().fit(0)
    mean.coefficients += is_angle * np.angle(sample.values.mean())
    return Curve(values, errors + own, harmonics, p_flat, mean.p_value(slice(0, 1), others[:, :1]))


def prefers_phases(phases: Floats) -> bool:
    """Whether Rayleigh's test finds them uneven in a tested harmonic, as a trigger makes them."""
    lengths = np.abs(np.exp(1j * np.outer(np.arange(1, _TESTED + 1), phases)).mean(axis=1))
    return bool(len(phases) * lengths.max() ** 2 > -np.log(_CLEAR))


def against_matched(
    curve: Curve, sample: Sample, wanted: Floats, sham: Sample, offered: Floats
) -> Curve:
    """Held also against shams that have the events' own two-sided phases.

    A trigger may know what a forecast does not: more of the waveform, or with a two-sided filter
    the future. The curve that such shams give is counted as a standard error.
    """
    tested, rng = min(curve.harmonics, _TESTED), np.random.default_rng(0)
    ranked = np.argsort(offered % fourier.TWO_PI)
    nearest = np.searchsorted(offered[ranked] % fourier.TWO_PI, wanted % fourier.TWO_PI)
    reach = max(int(_NEIGHBOURS * len(ranked)), 3)
    drawn = ranked[
        (nearest + rng.integers(-reach, reach, (_SURROGATES, len(wanted)))) % len(ranked)
    ]
    phases = sham.phases[drawn] + wanted - offered[drawn]  # as if each had come just then
    samples = [sample, *map(Sample, phases, sham.values[drawn])]
    found = np.array([own.linear().fit(tested).p_value(_varying(tested)) for own in samples])
    pooled = Sample(phases[:20].ravel(), sham.values[drawn[:20].ravel()])
    bias, usual = pooled.fit(curve.harmonics).at(PHASES), sham.values.mean()
    bias = np.angle(bias / usual) if np.iscomplexobj(bias) else bias - usual
    errors = curve.errors + rng.standard_normal((len(curve.errors), 1)) * bias
    return curve._replace(
        errors=errors, p_flat=max(curve.p_flat, float(np.mean(found <= found[0])))
    )


def were_tried(phases: Floats) -> np.ndarray:
    """Which of the `PHASES` lie in no wide gap. A few strays do not close one."""
    ranked, strays = np.sort(phases % fourier.TWO_PI), 1 + len(phases) // 50
    around = np.concatenate([ranked - fourier.TWO_PI, ranked, ranked + fourier.TWO_PI])
    place = np.searchsorted(around, PHASES)
    by_chance = fourier.TWO_PI * (np.log(len(phases)) + 2 * strays + 4) / len(phases)
    reach = np.maximum(around[place + strays - 1] - PHASES, PHASES - around[place - strays])
    gaps = around[place + strays - 1] - around[place - strays]
    return (gaps < max(_LEAST_GAP, by_chance)) | (reach < _LEAST_GAP / 4)
