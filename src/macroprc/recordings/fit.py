"""Sets a model beside a measured PRC: by which route, how strongly and how late a stimulus acts."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from macroprc.analyses.direct.simulation import simulate_mean_field
from macroprc.analyses.spiking.simulation import simulate_network
from macroprc.arguments import numbers
from macroprc.arguments.names import CURRENT
from macroprc.errors import AccuracyWarning, Behaviour, NetworkError, NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each, threads_for
from macroprc.network.file import Network, require_network
from macroprc.network.rate_models import RateEquations
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.numerics.harmonic_fit import waves
from macroprc.recordings.measure import measure_prc
from macroprc.results.caveats import caveats_in
from macroprc.results.datasets import Dataset, Variable, labels, make_result
from macroprc.results.observe import observe
from macroprc.solve.adjoint.solved import solve_adjoint
from macroprc.solve.search.rhythms import find_cycle
from macroprc.stimuli.piecewise import Polyline, Target

# Of a cycle: the default for the longest latency. A longer one would turn any route's curve into
# another's.
_LATEST, _LATENCIES = 1 / 8, 33
_BINS, _PULSE = 24, 1 / 48  # of a simulation in a cycle; and the cycles that a pulse lasts
_APART, _SETTLING = 10, 30  # cycles between simulated stimuli, and before them
_EVENTS = 300, 1000  # that are simulated: twice as many as were measured, within these
_NOISE = 0.01  # of 1 + |I_ext|: the spread of a rate model's input over one bin
_PASSES, _MOST_CHANGE, _NEAR = 5, 6.0, 1.5  # in which a simulated strength nears the fitted one


class _Fit(NamedTuple):
    """A model's curve at its best `strength` and `latency`, and the squared `misfit` in errors."""

    curve: Floats
    strength: float
    latency: float
    misfit: float


def _fitting(measured: Dataset) -> Floats:
    """The matrix from a true curve to the few harmonics that these stimuli would give of it."""
    phases, count = measured["stimulus_phase"].values, int(measured.attrs["harmonics"])
    met = fourier.interpolate(np.eye(measured.sizes["phase"]), phases).T
    return waves(measured["phase"].values, count) @ np.linalg.lstsq(waves(phases, count), met)[0]


class _Measured:
    """The measured curve along the directions in which it is free to vary."""

    def __init__(self, measured: Dataset, latest: float) -> None:
        self.values, self.covariance = measured["phase_shift"].values, measured["covariance"].values
        self.tried, self.period = np.isfinite(self.values), 1e3 / float(measured["frequency"])
        sizes, vectors = np.linalg.eigh(self.covariance[np.ix_(self.tried, self.tried)])
        count = min(2 * int(measured.attrs["harmonics"]) + 1, int((sizes > 1e-6 * sizes[-1]).sum()))
        self.directions, self.latencies = vectors[:, -count:].T, np.linspace(0, latest, _LATENCIES)
        self._as_fitted = _fitting(measured)[self.tried]

    def _projected(self, covariance: Floats) -> Floats:
        return self.directions @ covariance[np.ix_(self.tried, self.tried)] @ self.directions.T

    def misfit(self, curve: Floats, covariance: Floats | float = 0.0) -> float:
        """Of a curve that has this covariance itself."""
        gap = self.directions @ fourier.wrap(self.values[self.tried] - self._as_fitted @ curve)
        return float(gap @ np.linalg.solve(self._projected(self.covariance + covariance), gap))

    def best(self, curve: Floats, covariance: Floats | float = 0.0) -> _Fit:
        """Of a curve's multiples at any latency."""
        weights, fits = np.linalg.inv(self._projected(self.covariance)), []
        target = self.directions @ self.values[self.tried]
        for latency in self.latencies:
            late = periodic.shift(curve, fourier.TWO_PI * latency / self.period)
            own = self.directions @ self._as_fitted @ late
            factor = own @ weights @ target / (own @ weights @ own + 1e-300)
            misfit = self.misfit(factor * late, factor**2 * covariance)
            fits.append(_Fit(factor * late, factor, latency, misfit))
        return min(fits, key=lambda each: each.misfit)


def _routes(network: Network) -> list[Target]:
    """Each population's current, and its synapses unless they are the same."""
    return [
        Target(name, route)
        for name, own in network.populations.items()
        for route in (
            CURRENT,
            *(key for key, each in own.synapses.items() if each.tau or each.channel),
        )
    ]


def _by_adjoint(adjoint: Dataset, pulses: Floats, data: _Measured, route: Target) -> _Fit:
    if route.route == CURRENT:
        Z = adjoint["Z_h"].sel(population=route.population)
    else:
        Z = adjoint["Z_p"].sel(synapse=f"{route.population}.{route.route}")
    at = np.add.outer(fourier.TWO_PI * pulses / data.period, fourier.phases(len(data.values)))
    return data.best(sum(fourier.interpolate(Z.values, own) for own in at))  # type: ignore[arg-type]


class _Experiment:
    """A model without a cycle under the recording's bursts, measured as the recording was."""

    def __init__(self, network: Network, signal: str, measured: Dataset, seed: int) -> None:
        self.network, self.signal, self.measured, self.seed = network, signal, measured, seed
        period, rng = 1e3 / float(measured["frequency"]), np.random.default_rng(seed)
        count = int(np.clip(2 * measured["stimuli_used"], *_EVENTS))
        self.starts = period * (
            _SETTLING + (_APART + measured.attrs["wait"]) * np.arange(count) + rng.random(count)
        )
        self.times = np.add.outer(self.starts, measured["pulse_time"].values).ravel()
        self.width, self.length = period / _BINS, _PULSE * period
        self.duration = self.width * math.ceil((self.times[-1] + _APART * period) / self.width)
        self.noises = []
        if any(isinstance(each.neuron, RateEquations) for each in network.populations.values()):
            edges = np.arange(0, self.duration, self.width)
            for name, own in network.populations.items():
                levels = _NOISE * (1 + abs(own.mean_input)) * rng.standard_normal(len(edges) - 1)
                self.noises.append(Polyline.staircase(Target(name, CURRENT), edges, levels))

    def _response(self, route: Target, area: float) -> Dataset:
        edges = np.add.outer(self.times, [0, self.length]).ravel()
        keys: dict[str, Any] = {"bin_width": self.width}
        pulses = Polyline.staircase(
            route, edges, np.resize([area / self.length, 0], len(edges) - 1)
        )
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            if self.noises:
                run = simulate_mean_field(
                    self.network, self.duration, [pulses, *self.noises], dt=self.length / 2, **keys
                )
            else:
                run = simulate_network(
                    self.network, self.duration, seed=self.seed, stimulus=pulses, sample=0, **keys
                )
            settings = {key: self.measured.attrs[key] for key in ("band", "blank", "wait")}
            return measure_prc(observe(run, self.signal), self.times, **settings)

    def fitted(self, data: _Measured, route: Target) -> _Fit:
        """A shift is not linear in a strong kick, so it is simulated near the best strength."""
        section = self.network.populations[route.population]
        area = _NOISE * (1 + abs(section.mean_input)) * self.width
        is_conductance = (
            route.route != CURRENT and section.synapse_of(route.route).reversal is not None
        )
        for left in range(_PASSES)[::-1]:
            own = self._response(route, area)
            fit = data.best(np.nan_to_num(own["phase_shift"].values), own["covariance"].values)
            is_seen = min(own["p_value"], own["mean_p_value"]) < 0.01
            size = (
                np.clip(abs(fit.strength), 1 / _MOST_CHANGE, _MOST_CHANGE)
                if is_seen
                else _MOST_CHANGE
            )
            if not left or (is_seen and 1 / _NEAR < size < _NEAR):
                break
            area *= size * (-1 if is_seen and fit.strength < 0 and not is_conductance else 1)
        self.frequency = float(own["frequency"])
        return fit._replace(strength=fit.strength * area)


@serial_algebra
def fit_model(
    measured: Dataset,
    network: Network,
    signal: str,
    *,
    latency: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Dataset:
    """For each `route` of a model, the `strength` and `latency` that best give a measured PRC.

    `signal` is what the electrode sees, as for `observe`. The strength is the area of one pulse, in
    the route's unit times ms. The latency is at most `latency` ms, by default an eighth of a cycle.
    The routes are in order of their `misfit`, a sum of squared standard errors, and `p_value` says
    whether chance could leave so much. `flat_misfit` is that of no response.

    A model with a cycle is judged by its adjoint. One at rest is simulated under the same bursts,
    and measured in the same way. Its noise is that of its `size`s. A rate model has none, and gets
    a weak noise in its currents, so that only the ratios of its strengths mean anything.
    """
    if getattr(measured, "attrs", {}).get("result") != "measured_prc":
        raise NetworkError("a result of measure_prc is needed here")
    period, seed = 1e3 / float(measured["frequency"]), numbers.seed(seed)
    latest = _LATEST * period if latency is None else numbers.number("latency", latency, "ms")
    data, routes = _Measured(measured, latest), _routes(require_network(network))
    fit: Callable[[Target], _Fit]
    try:
        cycle = find_cycle(network, None if network.sampled else 1e-4, seed=seed, threads=threads)
        model = solve_adjoint(observe(cycle, signal), threads=threads)
        fit, experiment = partial(_by_adjoint, model, measured["pulse_time"].values, data), None
    except NoRhythmError as verdict:
        if verdict.behaviour is not Behaviour.REST:
            raise
        fit = partial((experiment := _Experiment(network, signal, measured, seed)).fitted, data)
    fits = dict(zip(routes, run_each(fit, routes, threads_for(threads), "routes"), strict=True))
    routes.sort(key=lambda each: fits[each].misfit)
    curves, strengths, latencies, misfits = map(np.array, zip(*map(fits.get, routes), strict=True))
    frequency = experiment.frequency if experiment else 1e3 / float(model["period"])
    variables: dict[str, Variable] = {
        "phase_shift": (("route", "phase"), curves, "rad", "the model's phase advance"),
        "strength": ("route", strengths, "ms", "area of a pulse, in the route's unit times ms"),
        "latency": ("route", latencies, "ms", "time from a stimulus to its effect"),
        "misfit": ("route", misfits, "1", "sum of squared gaps, in standard errors"),
        "p_value": (
            "route",
            chdtrc(max(len(data.directions) - 2, 1), misfits),
            "1",
            "chance of such a misfit",
        ),
        "flat_misfit": ((), data.misfit(0 * curves[0]), "1", "misfit of no response"),
        "frequency": ((), frequency, "Hz", "frequency of the model's rhythm"),
    }
    names = [f"{each.population}.{each.route}" for each in routes]
    phase = measured["phase"]
    coordinates: dict[str, Variable] = {
        "route": labels("route", names, "population and route of the stimulus"),
        "phase": ("phase", phase.values, "rad", phase.attrs["long_name"]),
    }
    return make_result(
        "model_fit",
        "A model's PRCs, fitted to a measured one",
        network,
        variables,
        coordinates,
        true_neurons=experiment is not None and not experiment.noises,
        observed=signal,
        compared_by="simulation" if experiment else "adjoint",
        **caveats_in([] if experiment else [model.attrs]),
    )
