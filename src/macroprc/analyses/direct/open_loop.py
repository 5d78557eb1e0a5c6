"""The rhythm of the mean field under a train or a drive that takes no notice of it."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.long_runs import LongRuns, late_parts
from macroprc.arguments import limits, numbers
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.network.circuit import Circuit
from macroprc.network.stimuli import crowding_fault
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import taper, tapered_deviation, tapered_mean
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.periodic_drive import Drive
from macroprc.stimuli.piecewise import Polyline, require_few_pieces, shortest_lobe
from macroprc.stimuli.shapes import Shape, Train

_LEAST_CYCLES = 96  # of the rhythm; a quarter of them must set the lines of a spectrum apart
_LEAST_DRIVES = 32  # periods of the stimulus, for the same reason
_GONE = 0.01  # of the undriven size: so small a rhythm has no frequency
_MEASURES = (
    ("size", "kHz", "standard deviation of the activity"),
    ("band_size", "kHz", "standard deviation of the activity within the band"),
    ("frequency", "Hz", "frequency of the strongest line within the band"),
)


def _in_band(A: Floats, width: float, band: Floats) -> tuple[float, float]:
    """The standard deviation of the part in a band, and the frequency of its strongest line."""
    weights = np.sqrt(taper(len(A)))
    power = 2 * np.abs(np.fft.rfft(weights * (A - tapered_mean(A)), 4 * len(A))) ** 2 / (4 * len(A))
    hertz = 1e3 * np.fft.rfftfreq(4 * len(A), width)
    inside = np.flatnonzero((hertz >= band[0]) & (hertz <= band[1]))
    top = inside[power[inside].argmax()]
    # The top of a line is nearly Gaussian.
    before, at, after = np.log(power[top - 1 : top + 2] + 1e-300)
    offset = np.clip((after - before) / (2 * max(2 * at - before - after, 1e-300)), -1, 1)
    return math.sqrt(power[inside].sum()), float(hertz[top] + offset * hertz[1])


def _measures(A: Floats, width: float, band: Floats) -> Floats:
    """[measure, population]: the `_MEASURES` of an activity in bins of `width` ms."""
    return np.vstack([tapered_deviation(A), np.transpose([_in_band(a, width, band) for a in A])])


def _one_period(
    circuit: Circuit, stimulus: Shape | Drive, highest: float
) -> tuple[Callable[[float], tuple[Polyline, ...]], dict[str, Any]]:
    """What is given in a period of so many ms, and how a result records it."""
    if isinstance(stimulus, Drive):
        circuit.entry(stimulus.population, stimulus.route)
        return lambda period: (stimulus.one_period(period),), stimulus.attributes()
    if isinstance(stimulus, Train):
        raise NetworkError("the map makes a train at each frequency; give it the train's shape")
    pattern = Pattern.read(stimulus, circuit)
    if fault := crowding_fault(pattern.duration, highest):
        raise NetworkError(fault)
    return lambda _: pattern.at(-pattern.start), pattern.attributes


def _read_band(given: ArrayLike | None, natural: float, bins: int) -> Floats:
    band = natural * np.array([0.5, 1.5]) if given is None else numbers.several("band", given, "Hz")
    if len(band) != 2 or not natural / 8 <= band[0] < band[1] - natural / 8 < natural * bins / 4:
        raise NetworkError(
            f"band needs a lower and an upper frequency in Hz, at least {natural / 8:.3g} Hz from "
            f"0 and from each other, and under {natural * bins / 4:.4g} Hz"
        )
    return band


@serial_algebra
def simulate_open_loop(
    cycle: Dataset,
    stimulus: Shape | Drive,
    amplitudes: ArrayLike,
    frequencies: ArrayLike,
    *,
    band: ArrayLike | None = None,
    tolerance: float = 0.01,
    threads: int = 1,
) -> Dataset:
    """What the mean field settles to under a stimulus, by its `amplitude` and `drive_frequency`.

    `stimulus` is the shape of a `Train`, or a `Drive`. `amplitudes` are factors on it, and
    `frequencies` are in Hz. Each run starts on the cycle.

    `size` is the standard deviation of each population's activity, in bins of `bin_width` ms, with
    all that the stimulus evokes. `band_size` is that of the part within `band`, by default half to
    one and a half times the rhythm's own frequency. `frequency`, in Hz, is the strongest line
    there; it is missing where under a hundredth of the rhythm is left. Each has an uncertainty,
    which is within `tolerance` of its undriven value, or else it warns.
    """
    solved, tolerance = Cycle.read(cycle), numbers.positive("tolerance", tolerance, 1)
    orbit, factors = solved.orbit, numbers.several("amplitudes", amplitudes)
    if (hertz := numbers.several("frequencies", frequencies, "Hz")).min() <= 0:
        raise NetworkError("frequencies must be positive, in Hz")
    numbers.whole("the points of the map", len(factors) * len(hertz), 1, limits.SWEEP_POINTS)
    shape, attributes = _one_period(orbit.circuit, stimulus, hertz.max())
    natural, snapshots = 1e3 / orbit.period, Snapshots(orbit)
    edges, sizes = _read_band(band, natural, orbit.size_bins), orbit.activity.std(axis=1)
    scale = np.maximum(sizes, _GONE * np.abs(orbit.activity).mean(axis=1))

    def allowed(values: Floats) -> Floats:
        of_frequency = np.where(values[1] > _GONE * scale, natural, np.inf)
        return tolerance * np.array(
            [np.maximum(values[0], scale), np.maximum(values[1], scale), of_frequency]
        )

    def settle(point: tuple[float, float]) -> tuple[Floats, Floats]:
        factor, period = point[0], 1e3 / point[1]
        parts = [part.moved(0.0, factor) for part in shape(period)]

        def measure(runs: LongRuns) -> Floats:
            require_few_pieces(count := runs.cycles * orbit.period / period)
            onsets = 2 * runs.width + period * np.arange(count)
            A, _ = runs.run(tuple(part.repeated(onsets) for part in parts))
            return np.array([_measures(own, runs.width, edges) for own in late_parts(A)])

        least = max(_LEAST_CYCLES, math.ceil(_LEAST_DRIVES * period / orbit.period))
        lobe = min(shortest_lobe(orbit.circuit, parts), period / 4)
        return LongRuns.first(snapshots, solved.multiplier, lobe, least).settle(measure, allowed)

    found = run_each(settle, [(a, f) for a in factors for f in hertz], threads, "open loop")
    if doubtful := sum((errors > allowed(values)).any() for values, errors in found):
        message = f"{doubtful} points of the map have not settled; their uncertainties say how far"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    on_grid: Floats = np.array(found).reshape(len(factors), len(hertz), 2, len(_MEASURES), -1)
    values, errors = on_grid.transpose(2, 3, 0, 1, 4)
    is_gone = values[1] <= _GONE * scale
    values[2][is_gone] = errors[2][is_gone] = np.nan
    lines = natural * np.arange(orbit.harmonics.shape[1])
    is_inside = (lines >= edges[0]) & (lines <= edges[1])
    in_band = np.sqrt(2 * np.abs(orbit.harmonics[: len(sizes)]) ** 2 @ is_inside)
    meaning = "the size in the band without a stimulus"
    variables: dict[str, Variable] = {
        "unperturbed_size": ("population", sizes, "kHz", "the size without a stimulus"),
        "unperturbed_band_size": ("population", in_band, "kHz", meaning),
        "natural_frequency": ((), natural, "Hz", "frequency without a stimulus"),
    }
    by_point = "amplitude", "drive_frequency", "population"
    for k, (name, units, meaning) in enumerate(_MEASURES):
        variables[name] = by_point, values[k], units, meaning
        variables[f"{name}_uncertainty"] = by_point, errors[k], units, f"estimated error of {name}"
    coordinates: dict[str, Variable] = {
        "amplitude": ("amplitude", factors, "1", "factor on the stimulus"),
        "drive_frequency": ("drive_frequency", hertz, "Hz", "frequency of the stimulus"),
    }
    return make_result(
        "open_loop",
        "The mean field under periodic stimulation",
        solved.network,
        variables,
        coordinates,
        has_gaps=True,
        band=edges,
        bin_width=orbit.period / orbit.size_bins,
        **attributes,
    )
