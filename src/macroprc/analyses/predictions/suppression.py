"""What the amplitude response predicts of a closed loop, and the waveform that does most."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.closed_loop import loop_effects
from macroprc.analyses.direct.linearity import weak_enough
from macroprc.analyses.predictions.phase_response import Response, bounds_in
from macroprc.analyses.predictions.validity import Linearity
from macroprc.arguments import numbers
from macroprc.arguments.names import suggest
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, curves, make_result, network_of, phase_axis
from macroprc.solve.cycle.solved import orbit_in
from macroprc.stimuli.closed_loop import ClosedLoop, trigger_axis
from macroprc.stimuli.pattern import stimulus_name
from macroprc.stimuli.piecewise import Polyline, Target
from macroprc.stimuli.prc_pulse import onsets
from macroprc.stimuli.shapes import Shape, Waveform

_CHECK_TOLERANCE = 0.02  # of the simulation that checks a prediction: a fifth of the linear range
_FRACTION = 0.02  # by default
_SAMPLES = 256  # of a waveform, at least


@dataclass(frozen=True, eq=False)
class _SizeResponse(Response):
    """The amplitude response of one observed population."""

    multiplier: float
    observed: str
    error: float

    @classmethod
    def read(cls, result: Dataset, observed: str | None) -> "_SizeResponse":
        needed = "A", "period", "Y_h", "Y_p", "leading_multiplier", "error_estimate"
        network = network_of(result, "amplitude_response", *needed)
        result = result if "observed" in result.dims else result.expand_dims("observed")
        result_names = [str(name) for name in result["observed"].values]
        name = result_names[0] if observed is None else str(observed)
        if name not in result_names:
            raise NetworkError(f"no size of {name!r} was observed; {suggest(name, result_names)}")
        own = result.isel(observed=result_names.index(name))
        Y_h, Y_p, error = curves(own, "Y_h"), curves(own, "Y_p"), float(own["error_estimate"])
        multiplier = float(own["leading_multiplier"])
        orbit, bounds = orbit_in(own, network, may_sample=True), bounds_in(own, "Y_h", "Y_p")
        return cls(network, orbit, Y_h, Y_p, bounds, multiplier, name, error)

    def simulated(self, loop: ClosedLoop, phases: Floats) -> Floats:
        """The relative change of the size in the mean field."""
        return loop_effects(self.orbit, self.multiplier, loop, phases, _CHECK_TOLERANCE, 1)[0][0]


@serial_algebra
def predict_closed_loop(
    amplitude: Dataset,
    pulse: Shape,
    phases: int | ArrayLike = 32,
    *,
    observed: str | None = None,
    latency: float = 0.0,
    check: bool = True,
) -> Dataset:
    """The relative `size_change` that an amplitude response predicts for a loop at each phase.

    The arguments are as for `ClosedLoop`. Of all phases, `best_phase` shrinks the rhythm most, by
    `best_change`. The prediction is linear in the pulse. The `check` simulates the loop at the best
    and the worst phase, and gives the gap as `nonlinearity`, which sets the `size_uncertainty`.
    Past a tenth of the peak it warns, and the best phase and change are missing.
    """
    response, at = _SizeResponse.read(amplitude, observed), onsets(phases)
    loop = ClosedLoop(amplitude, pulse, 0.0, observed=response.observed, latency=latency)
    orbit = response.orbit
    entering = fourier.phases(orbit.size) + orbit.omega * loop.latency
    curve = response.summed_over(loop.pattern, entering) / orbit.period
    extremes = np.array([periodic.maxima(sign * curve)[0][0] for sign in (-1, 1)])
    changes = fourier.interpolate(curve, extremes)
    peak = max(np.abs(changes).max(), 1e-5)

    def gap() -> float:
        return float(np.abs(response.simulated(loop, extremes) - changes).max() / peak)

    linearity = Linearity.measured(lambda: response.checked(gap, *loop.pattern.parts), check)
    linearity = linearity.with_sampling(response.bound_over(*loop.pattern.parts) / orbit.period)
    best_phase, best_change = linearity.verdict([extremes[0], changes[0]])
    meaning = "predicted relative change of the size of the rhythm"
    variables: dict[str, Variable] = {
        "size_change": ("phase", fourier.interpolate(curve, at), "1", meaning),
        "best_phase": ((), best_phase, "rad", "the phase at which the rhythm shrinks most"),
        "best_change": ((), best_change, "1", "the relative change of the size there"),
        **linearity.variables(size_uncertainty=(peak, "1", "the change of the size")),
    }
    subject = f"a loop with {stimulus_name(loop.pattern.attributes)}"
    return make_result(
        "predicted_closed_loop",
        "Linear prediction of a closed loop",
        response.network,
        variables,
        trigger_axis(at),
        has_gaps=True,
        **loop.attributes,
        **linearity.caveat(subject, "simulate_closed_loop", "best phase"),
    )


@serial_algebra
def least_power_suppression(
    amplitude: Dataset,
    population: str,
    route: str,
    fraction: float | None = None,
    *,
    observed: str | None = None,
    check: bool = True,
) -> Dataset:
    """The charge-balanced `waveform` of least mean square, `power`, that shrinks the rhythm.

    It fills each cycle, and to first order takes a `fraction` off the `observed` size. It is the
    amplitude response less its mean, upside down. Its `time` runs over one period from phase 0, so
    `Waveform(population, route, result["time"], result["waveform"])` suits a `ClosedLoop` at that
    phase. The `check` simulates that loop, gives the fraction `achieved` and its `nonlinearity`,
    and warns if it is off by more than a tenth. The default fraction is 0.02, or less if that is
    outside the linear range.
    """
    response, entry = _SizeResponse.read(amplitude, observed), Target(population, route)
    if fraction is not None and (fraction := numbers.positive("fraction", fraction)) >= 1:
        raise NetworkError(f"fraction is {fraction:g}, but must be under 1; 5% is 0.05")
    Y, orbit = response.to(entry.population, entry.route), response.orbit
    if Y.std() <= 1e-2 * response.error * np.abs(response.to_current).max():
        raise NetworkError(
            f"no balanced stimulus to {entry.population!r} changes the size of "
            f"{response.observed!r} to first order; stimulate another population"
        )
    size = max(4 * orbit.size, _SAMPLES)
    shape = fourier.resample(-(Y - Y.mean()) / Y.var(), size)
    shape, phases = np.append(shape, shape[0]), np.linspace(0, fourier.TWO_PI, size + 1)

    @cache
    def achieved(part: float) -> float:
        waveform = Waveform(entry.population, entry.route, phases / orbit.omega, part * shape)
        loop = ClosedLoop(amplitude, waveform, 0.0, observed=response.observed)
        return -float(response.simulated(loop, np.zeros(1))[0])

    once = Polyline(entry.population, entry.route, phases / orbit.omega, shape)

    def gap(part: float) -> float:
        return response.checked(lambda: abs(achieved(part) / part - 1), once.moved(0.0, part))

    fraction = fraction or weak_enough(_FRACTION, gap)
    linearity = Linearity.measured(partial(gap, fraction), check)
    linearity = linearity.with_sampling(fraction * response.bound_over(once) / orbit.period)
    variables: dict[str, Variable] = {
        "waveform": ("phase", fraction * shape, "1", "stimulus of least power"),
        "time": ("phase", phases / orbit.omega, "ms", "time since phase 0"),
        "power": ((), fraction**2 / Y.var(), "1", "mean square of the stimulus"),
        **linearity.variables(uncertainty=(fraction, "1", "the fraction")),
    }
    if check and not linearity.failure and not orbit.circuit.sampled:
        meaning = "fraction by which a simulated loop shrinks it"
        variables["achieved"] = (), achieved(fraction), "1", meaning
    return make_result(
        "least_power_suppression",
        "Balanced stimulus of least power",
        response.network,
        variables,
        {"phase": phase_axis(phases)},
        stimulated=entry.population,
        route=entry.route,
        observed=response.observed,
        fraction=fraction,
        **linearity.caveat(f"the waveform for {100 * fraction:g}% less", "simulate_closed_loop"),
    )
