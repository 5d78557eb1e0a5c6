"""The cycle of infinitely many sampled neurons, from simulations of ever more of them.

Several networks run side by side, so their differences give the noise of their mean. Each has a
*coarse* companion with twice the step and a quarter of the neurons, and so four times the bias.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.execution.workers import run_each
from macroprc.neurons.in_time import UnstableStep
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, Integers
from macroprc.simulate.mean_field.checkpoint import Checkpoint
from macroprc.simulate.mean_field.starts import with_neurons
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.folding import Folded, NoisyRun, noisy_peak, without_noise
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.sharpness import error_scales, harmonics_of, output_sizes
from macroprc.solve.cycle.snapshots import Snapshots

SAMPLED_TOLERANCE = 0.05
# Of the tolerance, what the shape of the cycle may have. An error in phase 0 only shifts curves,
# and the adjoint's error takes it in, so it may be twice that.
_SHARE, _SHIFTED = 1 / 3, 2.0
_NETWORKS, _CYCLES = 12, 10  # that run side by side, and the fewest that each has in a round
_FADED, _MOST_SETTLING = 20, 100  # the factor by which a start is forgotten, within so many cycles
_SPIKES, _FIRST_SIZES = 2000, (2048, 32_768)  # of a population in a cycle at first; its neurons
_MOST_SIZE = 2**18  # of a population, past which the runs grow longer instead
_BOUND, _T = 2.9, 2.2  # standard errors: 95% bounds on a whole curve, and on one number
_LEAST_SLOPE = 2.0  # of a PRC, in peaks for each rad; it is as steep as the activity too
_PHASES, _LEAST_PHASES, _MOST_PHASES = 8, 64, 1024  # for each harmonic that it needs, and in all
_MOST_ROUNDS, _MOST_GROWTH = 20, 6.0
_LOST = 0.6  # a distance from the guess
# Cycles that differ by more than the first part of their power must differ by less than the second
# part of what they do in the coarse networks.
_ALIKE, _SHRINKS = 2e-3, 0.6
_HOUR = 3600.0  # seconds of one core: the most for the default tolerance


@dataclass(frozen=True)
class Sampling:
    """How a cycle was sampled, and its standard errors."""

    seed: int
    of_A: Floats
    of_period: float
    of_origin: float
    of_shape: float  # a 95% bound on the activities, apart from where phase 0 lies
    fallback: str = ""  # why the density failed, if that was tried first


def require_affordable(seconds: float, tolerance: float, what: str) -> None:
    """A tighter tolerance may take as much longer as its noise asks for."""
    if seconds > _HOUR * np.clip((SAMPLED_TOLERANCE / tolerance) ** 2, 1, 100):
        raise ConvergenceError(
            f"the {what} would need about {seconds / _HOUR:.2g} hours of sampling to reach "
            f"{tolerance:g}; the rhythm may be near its onset, or its neurons too regular. Ask for "
            "less with `numerics: {tolerance: ...}`"
        )


def _phases_for(orbit: Orbit) -> int:
    return fourier.fast_size(np.clip(_PHASES * harmonics_of(orbit), _LEAST_PHASES, _MOST_PHASES))


def _longest_step(orbit: Orbit) -> float:
    """There are more phases than steps, since a PRC may be sharper than the activity."""
    return orbit.period / max(0.6 * _phases_for(orbit), _LEAST_PHASES)


class _Means(NamedTuple):
    """Over the rounds so far, as [coarse, network, ...]. `weight` is neurons times cycles."""

    harmonics: Complexes
    omega: Floats
    weight: float

    def with_more(self, more: "_Means") -> "_Means":
        """With those of another round."""
        part = more.weight / (weight := self.weight + more.weight)
        harmonics = self.harmonics + part * (more.harmonics - self.harmonics)
        return _Means(harmonics, self.omega + part * (more.omega - self.omega), weight)


class _Networks:
    """Each goes on from where its last run ended."""

    def __init__(self, guess: Orbit, step: float, seed: int, threads: int) -> None:
        self.guess, self.step, self._seed, self._threads = guess, step, seed, threads
        stepper = Stepper(guess.circuit, step, negligible=1e-8)
        start = stepper.checkpoint(Snapshots(guess).state(stepper))
        self._ends, self._rounds = [start] * (2 * _NETWORKS), 0

    def run(self, sizes: Integers, cycles: int, period: float, phases: int) -> list[Folded]:
        """The fine networks, and then the coarse ones, which run twice as long."""
        circuit, self._rounds = self.guess.circuit, self._rounds + 1

        def one(index: int) -> tuple[Folded, Checkpoint]:
            factor, key = 1 + index // _NETWORKS, (0, self._rounds, index)
            rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))
            stepper, own = Stepper(circuit, factor * self.step, negligible=1e-8), sizes // factor**2
            state = with_neurons(circuit, stepper.resume(self._ends[index]), own.tolist(), rng)
            few = [p for a, each in circuit.sampled.items() for p in each.projections(a, own[a])]
            wired, lag = stepper.wired(few, own, 0, rng, {})[0], period / stepper.dt
            trace = wired.run(state, round((factor * cycles + 2.5) * lag))
            found = NoisyRun(circuit, trace.A, stepper.dt).folded(lag, phases, self.guess.clock)
            return found, stepper.checkpoint(trace.state)

        found = run_each(one, range(2 * _NETWORKS), self._threads, "sampling the cycle")
        self._ends = [end for _, end in found]
        return [each for each, _ in found]

    def seconds(self, sizes: Integers, cycles: int) -> float:
        """About those of one core for such a round."""
        per_step = sum(each.cost * sizes[a] for a, each in self.guess.circuit.sampled.items())
        return float(1.5e-9 * _NETWORKS * per_step * cycles * self.guess.period / self.step)


class _Average:
    """The mean cycle of the fine networks, with phase 0 at its peak, and its errors."""

    def __init__(self, guess: Orbit, means: _Means) -> None:
        (fine, coarse), (omega, coarse_omega) = means.harmonics, means.omega
        root, mean = math.sqrt(_NETWORKS - 1), fine.mean(axis=0)
        kept = without_noise(mean, fine.var(axis=0) / root**2)
        orbit = Orbit(guess.circuit, fourier.synthesise(kept), float(omega.mean()))
        self.order = min(each.order for each in guess.circuit.sampled.values())
        times = 2**self.order - 1

        # Each change is the noise of the mean, and the last is its bias.
        changes = np.vstack([(fine - mean) / root, [(coarse.mean(axis=0) - mean) / times]])
        changes = fourier.synthesise(changes * (kept != 0))
        origin, shifts = noisy_peak(orbit, changes)
        self.orbit, changes = orbit.shifted(origin), periodic.shift(changes, origin)
        of_shape, of_origin = (np.sqrt(np.square(x[:-1]).mean(axis=0)) for x in (changes, shifts))
        sizes, slopes = (
            error_scales(self.orbit.A, output_sizes(orbit)),
            fourier.derivative(self.orbit.A),
        )
        steepest = float(np.abs(slopes / sizes).max())
        in_shape = _BOUND * float((of_shape / sizes).max())
        self.noise = max(in_shape, _T * max(steepest, _LEAST_SLOPE) * float(of_origin) / _SHIFTED)

        # What the noise of the two means would give alone is no bias.
        blur = math.sqrt(3) / times
        self.blur, in_speed = blur * in_shape, coarse_omega.mean() / orbit.omega - 1
        bias = max(float(np.abs(changes[-1] / sizes).max()), abs(in_speed) / times)
        self.bias = math.sqrt(max(bias**2 - (0.7 * self.blur) ** 2, 0))
        self.of_shape = in_shape + self.bias
        # An upswing that outruns the step delays each spike by a part of it, so in first order.
        self.of_period = math.hypot(omega.std() / root / orbit.omega, in_speed) * orbit.period
        self.of_origin = math.hypot(_T / 2 * of_origin, shifts[-1])
        self.of_A = np.hypot(of_shape, self.of_origin * slopes)
        self.bound = math.hypot(self.of_shape, 2 * self.of_origin * steepest)


def _repeats(folded: list[Folded], orbit: Orbit) -> bool:
    """Whether only their noise makes the cycles differ, as it must if they are to be averaged."""
    scale, low = output_sizes(orbit) ** -2, slice(1, 4)
    scatters = [(each.variances * scale)[:, low].sum() for each in folded]
    fine, coarse = np.reshape(scatters, (2, -1)).mean(axis=1)
    power = (np.abs(orbit.harmonics) ** 2 * scale)[:, low].sum()
    return bool(fine < max(_ALIKE * power, _SHRINKS * coarse))


def sample_cycle(
    guess: Orbit, multiplier: float, tolerance: float, seed: int, threads: int
) -> tuple[Orbit, float, Sampling]:
    """The cycle near a simulated one, a 95% bound on its error, and how it was sampled."""
    circuit, goal, orbit, phases = guess.circuit, _SHARE * tolerance, guess, _phases_for(guess)
    guess = guess.resampled(phases)
    networks = _Networks(guess, min(circuit.step, _longest_step(guess)), seed, threads)
    spikes = np.abs(guess.activity.mean(axis=1)) * guess.period + 1e-9
    first = 1024 * np.ceil(np.clip(_SPIKES / spikes, *_FIRST_SIZES) / 1024).astype(int)
    remembered = max(each.settling_cycles(guess.waves[a]) for a, each in circuit.sampled.items())
    fading = math.ceil(math.log(_FADED) / -math.log(multiplier))
    settling = min(max(remembered, fading), _MOST_SETTLING)
    means, is_settled, times, last_bias = None, False, 1.0, np.inf
    for _ in range(_MOST_ROUNDS):
        more = int(min(times, max(_MOST_SIZE // first.max(), 1)))
        sizes, cycles = more * first, round(max(_CYCLES, settling // 2) * times / more)
        try:
            if not is_settled:
                networks.run(sizes, max(settling - 2, 1), orbit.period, phases)
            folded, is_settled = networks.run(sizes, cycles, orbit.period, phases), True
        except UnstableStep:
            if networks.step < circuit.step / 10:
                raise
            networks.step, means = networks.step / 2**0.5, None
            continue
        latest = _Means(
            np.reshape([each.harmonics for each in folded], (2, _NETWORKS, len(guess.A), -1)),
            np.reshape([each.omega for each in folded], (2, _NETWORKS)),
            more * cycles,
        )
        means = means.with_more(latest) if means else latest
        orbit = (found := _Average(guess, means)).orbit
        if guess.distance(orbit) > _LOST:
            break
        if (needed := _phases_for(orbit)) > 1.3 * phases:  # the guess was blurred
            phases, means = needed, None
            networks.step = min(networks.step, _longest_step(orbit))
        elif found.noise + found.bias <= goal:
            if not _repeats(folded, orbit):
                break
            sampling = Sampling(seed, found.of_A, found.of_period, found.of_origin, found.of_shape)
            return replace(orbit, circuit=circuit.with_step(networks.step)), found.bound, sampling
        elif found.bias > max(goal / 2, found.blur, last_bias / 2):  # more neurons did not help
            shorter = np.clip((3 * found.bias / goal) ** (1 / found.order), 1.3, 3)
            networks.step, means, is_settled = networks.step / shorter, None, False
            last_bias = np.inf
        else:
            growth = (found.noise / max(0.9 * goal - found.bias, goal / 2)) ** 2
            growth *= means.weight / latest.weight
            require_affordable(growth * networks.seconds(sizes, cycles), tolerance, "cycle")
            last_bias = found.bias
            if found.bias > max(goal / 2, found.blur):
                means, growth = None, max(growth, 3)
            else:
                growth -= means.weight / latest.weight
            times = max(times * float(np.clip(growth, 0.5, _MOST_GROWTH)), 1)
    raise ConvergenceError(
        f"a simulation has a rhythm of {guess.period:.4g} ms, but larger networks do not keep to "
        "one cycle near it; it may repeat only roughly, be near its onset, or have too little noise"
    )
