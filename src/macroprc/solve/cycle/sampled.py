"""The cycle of infinitely many sampled neurons, by Newton's method on measured equations."""

import json
import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.execution.progress import stage
from macroprc.execution.workers import run_each
from macroprc.neurons.in_time import UnstableStep
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.probes import Plan, Probe, Prober
from macroprc.solve.cycle.resolution import in_volleys

SAMPLED_TOLERANCE = 0.05
# Of the tolerance, what the shape of the cycle may have. An error in phase 0 only shifts curves,
# and the adjoint's error takes it in, so it may be twice that.
_SHARE, _SHIFTED = 1 / 3, 2.0
_SAMPLES = 16  # of each population's outputs in a round
_BOUND = 2.8  # standard errors: a 95% bound on a whole curve
_LEAST_SLOPE = 2.0  # of a PRC, in peaks for each rad; it is as steep as the activity too
_UNPROBED = 0.03  # of its peak: what an activity may have in harmonics that are not probed at first
_LEAST_HARMONICS, MOST_HARMONICS = 5, 96
_MOST_ROUNDS, _MOST_GROWTH = 30, 6.0
_ROUGHNESS = 0.3  # about the part of a step that is wrong, with the first rough columns
_STAYS = 0.6  # of the goal: a shorter step is not taken, so that the next round adds to its samples
_MOVED, _LOST = 0.15, 0.6  # distances: for which the columns are measured again, and from the guess
_FAINT = 1e-2  # of the largest activity: a smaller one counts as that large
_PILOT_SECONDS = 2.0  # about those of one core, that the first rough columns get
_HOUR = 3600.0  # seconds of one core: the most for the default tolerance


@dataclass(frozen=True)
class Sampling:
    """How a cycle was sampled, and its standard errors."""

    seed: int
    plan: Plan
    of_A: Floats
    of_period: float
    of_origin: float
    of_shape: float  # a 95% bound on the activities, apart from where phase 0 lies

    def text(self) -> str:
        """The plan, as a result stores it."""
        strengths = [[*probe[:3], value] for probe, value in self.plan.strengths.items()]
        plan = {"strengths": strengths, "settling": list(self.plan.settling.items())}
        return json.dumps({"harmonics": self.plan.harmonics, **plan, "shape": self.of_shape})

    @classmethod
    def read(
        cls, seed: int, text: str, of_A: Floats, of_period: float, of_origin: float
    ) -> "Sampling":
        """The reverse."""
        stored = json.loads(text)
        strengths = {Probe(*row[:3]): row[3] for row in stored["strengths"]}
        plan = Plan(stored["harmonics"], strengths, dict(stored["settling"]))
        return cls(seed, plan, of_A, of_period, of_origin, stored["shape"])


def require_affordable(seconds: float, tolerance: float, what: str) -> None:
    """A tighter tolerance may take as much longer as its noise asks for."""
    if seconds > _HOUR * np.clip((SAMPLED_TOLERANCE / tolerance) ** 2, 1, 100):
        raise ConvergenceError(
            f"the {what} would need about {seconds / _HOUR:.2g} hours of sampling to reach "
            f"{tolerance:g}; the rhythm may be near its onset, or its neurons too regular. Ask for "
            "less with `numerics: {tolerance: ...}`"
        )


def with_harmonics(orbit: Orbit, harmonics: int) -> Orbit:
    """At enough phases to probe so many."""
    if harmonics > MOST_HARMONICS:
        cause = f"the rhythm is too sharp to sample with {MOST_HARMONICS} harmonics"
        raise in_volleys(orbit.circuit, orbit.A, orbit.period / orbit.size, cause)
    return orbit.resampled(fourier.fast_size(max(5 * harmonics, 64)))


def _sizes(orbit: Orbit) -> Floats:
    """Against which the error of each output is held: its swing, unless that is small."""
    peak = np.maximum(orbit.peak, _FAINT * orbit.peak[: orbit.circuit.size].max())
    return np.clip(np.ptp(orbit.A, axis=1, keepdims=True), 0.2 * peak, peak)


def _harmonics_of(orbit: Orbit) -> int:
    beyond = 2 * np.cumsum(np.abs(orbit.harmonics / _sizes(orbit))[:, ::-1], axis=1).max(axis=0)
    return max(int((beyond > _UNPROBED).sum()), _LEAST_HARMONICS)


def without_noise(A: Floats, variances: Floats) -> Floats:
    """Without the harmonics that are well past the last one to stand out from its noise."""
    harmonics = fourier.analyse(A)
    order = np.arange(harmonics.shape[1])
    last = (order * (np.abs(harmonics) ** 2 > 10 * variances)).max(axis=1, keepdims=True)
    return fourier.synthesise(harmonics * (order <= 1.15 * last + 1))


class _Round:
    """One step of Newton's method, with the errors of where it leads.

    An `earlier` round on the same orbit counts towards its `times`.
    """

    def __init__(
        self, prober: Prober, columns: dict[Probe, Floats], times: int, earlier: "_Round | None"
    ) -> None:
        orbit, places = prober.orbit, list(prober.populations)
        self.times, more = times, times - (earlier.times if earlier else 0)
        jobs = [
            (a, coarse, more, k) for a, coarse, k in product(places, (False, True), range(_SAMPLES))
        ]
        runs = run_each(
            lambda job: prober.outputs(*job), jobs, prober.threads, "sampling the cycle"
        )
        found = {
            a: np.reshape(runs[2 * _SAMPLES * k :][: 2 * _SAMPLES], (2, _SAMPLES, -1, orbit.size))
            for k, a in enumerate(places)
        }
        for a, each in earlier.samples.items() if earlier else ():
            found[a] = each + (found[a] - each) * more / times
        self.samples: dict[int, Floats] = found
        equations = prober.equations(
            columns, {a: each[0].mean(axis=0) for a, each in found.items()}
        )
        self._equations: Equations = equations
        self._inverse = equations.inverse()

        # Each row of changes is the noise of a mean, and the last is the bias of the step.
        changes = np.zeros((_SAMPLES + 1, *orbit.A.shape))
        for a, (fine, coarse) in found.items():
            rows, mean = np.ravel(orbit.circuit.outputs_of[a]), fine.mean(axis=0)
            changes[:-1, rows] = (fine - mean) / math.sqrt(_SAMPLES - 1)
            changes[-1, rows] = (coarse.mean(axis=0) - mean) / (
                2 ** prober.populations[a].order - 1
            )
        self.order = min(each.order for each in prober.populations.values())
        none = np.zeros(len(orbit.A))
        effects = [
            self._solved(equations.pack(each / equations.scale, none, 0.0)) for each in changes
        ]
        variances = np.mean([np.abs(fourier.analyse(dA)) ** 2 for dA, _ in effects[:-1]], axis=0)

        dA, d_omega = self._solved(equations.residual())
        self.length = max(
            float(np.abs(without_noise(dA, variances) / _sizes(orbit)).max()), 5 * abs(d_omega)
        )
        part = min(1.0, 0.4 / (self.length + 1e-300))
        ahead = Orbit(
            orbit.circuit,
            without_noise(orbit.A + part * dA, variances),
            orbit.omega * (1 + part * d_omega),
        )
        self.origin = ahead.peak_phase
        self.orbit, kept = ahead.aligned(), np.abs(ahead.harmonics) > 1e-14 * ahead.peak
        # At twice its standard error, the noise also shows if another peak could be the highest.
        changes = np.array([fourier.synthesise(fourier.analyse(dA) * kept) for dA, _ in effects])
        shifts = (
            fourier.wrap(
                [replace(ahead, A=ahead.A + 2 * each).peak_phase - self.origin for each in changes]
            )
            / 2
        )
        changes, speeds = (
            periodic.shift(changes, self.origin),
            np.array([d_omega for _, d_omega in effects]),
        )
        of_shape, of_origin, of_speed = (
            np.sqrt(np.square(x[:-1]).mean(axis=0)) for x in (changes, shifts, speeds)
        )
        sizes, slopes = _sizes(ahead), fourier.derivative(self.orbit.A)
        steepest = max(float(np.abs(slopes / sizes).max()), _LEAST_SLOPE)
        in_shape = _BOUND * float((of_shape / sizes).max())
        self.noise = max(in_shape, 2 * steepest * float(of_origin) / _SHIFTED)

        # What the noise of the two means would give alone is no bias.
        self.blur = in_shape * math.sqrt(2) / (2**self.order - 1)
        bias = max(float(np.abs(changes[-1] / sizes).max()), abs(speeds[-1]))
        self.bias = math.sqrt(max(bias**2 - (0.7 * self.blur) ** 2, 0))
        self.error = math.hypot(self.noise + self.bias, _ROUGHNESS * self.length)
        # An upswing that outruns the step delays each spike by a part of it, so in first order.
        self.of_speed = math.hypot(of_speed, (2**self.order - 1) * speeds[-1], _ROUGHNESS * d_omega)
        self.of_origin = math.hypot(of_origin, shifts[-1])
        self.of_A = np.hypot(of_shape, self.of_origin * slopes)
        self.of_shape = math.hypot(in_shape + self.bias, _ROUGHNESS * self.length)
        self.bound = math.hypot(
            self.of_shape, 2 * self.of_origin * float(np.abs(slopes / sizes).max())
        )

    def _solved(self, residual: Floats) -> tuple[Floats, float]:
        """The change of the outputs and of log ω that takes it away."""
        change, _, last = self._equations.unpack(-self._inverse @ residual)
        return change * self._equations.scale, float(last[0])


def sample_cycle(
    guess: Orbit, tolerance: float, seed: int, threads: int
) -> tuple[Orbit, float, Sampling]:
    """The cycle near a simulated one, a 95% bound on its error, and how it was sampled."""
    plan, goal = Plan(_harmonics_of(guess)), _SHARE * tolerance
    orbit, times, pilots, length = with_harmonics(guess, plan.harmonics), 1, 0, np.inf
    prober, measured_on, columns = None, None, dict[Probe, Floats]()
    kept: _Round | None = None
    for number in range(_MOST_ROUNDS):
        earlier, kept = kept, None
        try:
            prober = Prober(orbit, plan, (seed, 0, number), threads, prober)
            if not measured_on or orbit.distance(measured_on) > _MOVED:
                with stage("choosing the probes"):
                    prober.calibrate()
                seconds = sum(
                    2 * prober.cost(a) * len(prober.probes(a)) for a in prober.populations
                )
                pilots = pilots or int(np.clip(_PILOT_SECONDS / seconds, 2, 32))
                columns, plan, measured_on = prober.rough_columns(pilots), prober.plan, orbit
            found = _Round(prober, columns, times, earlier)
        except UnstableStep:
            if orbit.circuit.step < guess.circuit.step / 10:
                raise
            orbit = replace(orbit, circuit=orbit.circuit.with_step(orbit.circuit.step / 2**0.5))
            continue
        step = orbit.period / prober.steps
        if found.error <= goal and found.length <= 2 * goal:
            of_period = found.of_speed * found.orbit.period
            sampling = Sampling(seed, plan, found.of_A, of_period, found.of_origin, found.of_shape)
            return (
                replace(found.orbit, circuit=orbit.circuit.with_step(step)),
                found.bound,
                sampling,
            )

        # The next round keeps the origin of phase, to which the columns and the pools belong.
        orbit = found.orbit.shifted(-found.origin)
        if guess.distance(orbit) > _LOST:
            break
        if found.length > max(0.7 * length, 2 * found.noise, goal) and pilots < 256:
            # The columns were too rough or too few to lead anywhere.
            plan = replace(plan, harmonics=min(2 * plan.harmonics, MOST_HARMONICS))
            orbit, pilots, measured_on = with_harmonics(orbit, plan.harmonics), 2 * pilots, None
        length = found.length
        if found.bias > max(goal / 2, found.blur) and found.length < _MOVED:
            shorter = np.clip((3 * found.bias / goal) ** (1 / found.order), 1.3, 3)
            orbit, length = replace(orbit, circuit=orbit.circuit.with_step(step / shorter)), np.inf
        elif found.length < 3 * max(found.noise, goal):
            needed = (found.noise / max(0.85 * goal - found.bias, goal / 2)) ** 2
            seconds = 1.5 * _SAMPLES * times * needed * sum(map(prober.cost, prober.populations))
            require_affordable(seconds, tolerance, "cycle")
            times = math.ceil(times * np.clip(needed, 1, _MOST_GROWTH))
            if found.length < _STAYS * goal and times > found.times:
                orbit, kept = prober.orbit, found
    raise ConvergenceError(
        f"a simulation has a rhythm of {guess.period:.4g} ms, but no cycle of infinitely many "
        "neurons was found near it; it may repeat only roughly, be near its onset, or have too "
        "little noise"
    )
