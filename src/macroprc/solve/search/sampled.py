"""Finds where a network with sampled neurons goes, from simulations of ever more of them.

What a finite network's noise adds falls with its size. So a rest that rings loses its power, a
rhythm keeps its power and repeats ever better, and irregular activity keeps both its power and its
mismatch.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from macroprc.arguments import limits
from macroprc.errors import Behaviour, ConvergenceError, MacroPRCError, NetworkError, NoRhythmError
from macroprc.execution.progress import stage
from macroprc.network.circuit import Circuit
from macroprc.neurons.in_time import Projection, UnstableStep, runaway, with_stable_step
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.starts import time_scale, with_neurons
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.simulate.spiking.wiring import projections
from macroprc.solve.cycle.folding import NoisyRun, without_noise
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.origins import Origin, origin_of
from macroprc.solve.cycle.recurrence import Recurrence, mismatches, recurrences
from macroprc.solve.cycle.resolution import in_volleys
from macroprc.solve.search.outcomes import Attempt, Rhythm, attempted, saturated
from macroprc.stimuli.signals import Pulse

_FIRST_SIZE, _GROWTH, _LAST_SIZE = 2048, 4, 2**19  # neurons in each sampled population
# A run lasts at least so many ms, and so many of a neuron's longest times.
_FIRST_DURATION, _MEMORIES = 400.0, 12
_CYCLES = 12  # that a run must show
_MOST_WORK = 1e11  # in all, some five minutes
_MOST_VALUES = 20_000_000  # in the curves of one run
_HARMONICS = 5  # of the strongest frequency, above which the activity is taken as noise
_FALLS, _PERSISTS = 0.45, 0.7  # of the power, from one size to the next
_FALLS_TWICE = 0.11  # over two sizes: a rest's falls to 1/16, and at a rhythm's onset it is 1/4
_REPEATS, _MAY_REPEAT = 1e-3, 0.1  # mismatches: one that needs no more evidence, and the largest
_STEADY = 0.15  # the most by which a rhythm's size may differ between the halves of a run
_SHORTER = 6  # the factor by which the step of a jagged run is cut, twice at most
_LONG_RUN = 150  # cycles, whose fluctuations show how fast a disturbance fades


@dataclass(frozen=True, eq=False)
class _Run(NoisyRun):
    """Of so many neurons, without a transient."""

    size: int

    @cached_property
    def frequency(self) -> float:
        """The strongest, in kHz."""
        power = np.square(np.abs(np.fft.rfft(self.signal * np.hanning(self.A.shape[1])))).sum(
            axis=0
        )
        return (1 + int(uniform_filter1d(power[1:], 3).argmax())) / (self.A.shape[1] * self.dt)

    def _width(self, frequency: float) -> int:
        return int(np.clip(1 / (2 * _HARMONICS * frequency * self.dt), 1, self.A.shape[1] // 50))

    def smooth(self, frequency: float) -> Floats:
        """The signal, without what is much faster than a frequency."""
        return uniform_filter1d(
            uniform_filter1d(self.signal, self._width(frequency)), self._width(frequency)
        )

    @property
    def is_flat(self) -> bool:
        """Whether it has no more power than counting the spikes of independent neurons gives."""
        return self.power(self.frequency) * self.size * self._width(self.frequency) * self.dt < 1

    def power(self, frequency: float) -> float:
        """Of that."""
        return float(self.smooth(frequency).var(axis=1).sum()) + 1e-30

    def mismatch(self, frequency: float, lag: float) -> float:
        """The least of the lags near this one, in steps."""
        return float(mismatches(self.smooth(frequency))[int(0.8 * lag) : int(1.2 * lag) + 1].min())

    @property
    def is_jagged(self) -> bool:
        """Whether it jumps from step to step, by more than counting its spikes explains."""
        counting = 4 * len(self.signal) / (self.size * self.dt)
        return np.diff(self.signal).var(axis=1).sum() - counting > self.signal.var(axis=1).sum() / 2

    def mean_cycle(self, lag: float) -> Orbit:
        """Without the harmonics that are noise."""
        found = self.folded(lag, fourier.fast_size(max(lag, 64)))
        kept = without_noise(found.harmonics, 1.5 * found.variances / (found.cycles - 1))
        return Orbit(self.circuit, fourier.synthesise(kept), found.omega)

    def multiplier(self, lag: float) -> float:
        """Roughly the leading one, from how long a cycle's mean and size stay correlated."""
        phase = self.phase(lag)
        quietest = phase[
            round(lag)
            + self.smooth(1 / (lag * self.dt))[:, round(lag) : round(2 * lag)].sum(axis=0).argmin()
        ]
        starts = np.searchsorted(phase, np.arange(quietest, phase[-round(lag)], fourier.TWO_PI))
        moments = np.vstack([self.signal, (self.signal * np.exp(-1j * phase))])
        features = np.abs(np.add.reduceat(moments, starts, axis=1)[:, :-1])
        features[: len(self.signal)] = np.add.reduceat(self.signal, starts, axis=1)[:, :-1]
        features -= features.mean(axis=1, keepdims=True)
        found, count = 0.3, features.shape[1]
        for k in range(1, count // 10):
            kept = np.abs(np.vecdot(features[:, k:], features[:, :-k])) / (
                np.vecdot(features, features) + 1e-300
            )
            if kept.max() < 3 / math.sqrt(count):
                break
            found = max(found, float(kept.max()) ** (1 / k))
        return min(found, 0.98)


class _Jagged(Exception):
    """A run needs a shorter step."""

    def __init__(self, run: _Run) -> None:
        self.run = run


class SampledSearch:
    """From one start only."""

    def __init__(self, circuit: Circuit, seed: int) -> None:
        self.circuit, self._rng, self._work = circuit, np.random.default_rng(seed), 0.0

    def attempts(self, named: Origin | None = None) -> Iterator[Attempt]:
        """As `Search.attempts`."""
        origin = named or origin_of(self.circuit, None)
        yield attempted(origin.name, lambda: self._rhythm(origin))

    def _rhythm(self, origin: Origin) -> Rhythm:
        circuit = self.circuit
        if len(circuit.sampled) < circuit.size:
            circuit = circuit.with_step(min(circuit.step, time_scale(circuit) / 128))

        def settle(step: float) -> Rhythm:
            return self._settle(Stepper(circuit.with_step(step), step, negligible=1e-8), origin)

        step = circuit.step
        while True:
            try:
                return with_stable_step(settle, step)[0]
            except _Jagged as jagged:
                if (step := jagged.run.dt / _SHORTER) < circuit.step / _SHORTER**2 / 2:
                    raise _in_volleys(jagged.run) from None

    def _run(
        self,
        stepper: Stepper,
        state: State,
        size: int,
        duration: float,
        pulses: tuple[Pulse, ...] = (),
        wiring: Sequence[Projection] = (),
    ) -> tuple[_Run, State]:
        circuit, steps = stepper.circuit, round(duration / stepper.dt)
        if (
            self._work > _MOST_WORK
            or steps * len(circuit.synapses) > _MOST_VALUES
            or size > _LAST_SIZE
        ):
            raise ConvergenceError(
                f"with {min(size, _LAST_SIZE):,} neurons and {duration:.3g} ms, it has not been "
                "shown to rest, to repeat or to be irregular, and the search gives up; it may be "
                "very close to a bifurcation"
            )
        state = with_neurons(circuit, state, [size] * circuit.size, self._rng)
        wiring = wiring or [
            each for a, own in circuit.sampled.items() for each in own.projections(a, size)
        ]
        stepper = stepper.wired(wiring, np.full(circuit.size, size), 0, self._rng, {})[0]
        with stage(f"simulating {size:,} neurons"):
            trace = stepper.run(state, steps, pulses)
        self._work += trace.work
        circuit.require_synapses(trace.s[:, steps // 4 :])
        if (rates := trace.A[: circuit.size, steps // 2 :].mean(axis=1)).max() * stepper.dt > 0.5:
            raise runaway(circuit.names[rates.argmax()], float(rates.max()), duration)
        return _Run(circuit, trace.A[:, steps // 4 :], stepper.dt, size), trace.state

    def _settle(self, stepper: Stepper, origin: Origin) -> Rhythm:
        circuit, pulses = stepper.circuit, (origin.pulse,) if origin.pulse else ()
        memory = max(
            *(each.memory for each in circuit.sampled.values()),
            *circuit.synapses.tau,
            3 * circuit.longest_delay,
        )
        duration = max(_FIRST_DURATION, _MEMORIES * memory)
        _, state = self._run(
            stepper,
            origin.state(stepper),
            _FIRST_SIZE,
            duration / 2 + sum(p.end for p in pulses),
            pulses,
        )
        runs, size = list[_Run](), _FIRST_SIZE
        while True:
            run, state = self._run(stepper, state, size, duration)
            runs, size = [*runs, run], _GROWTH * size
            powers = [each.power(run.frequency) for each in runs[-3:]]
            ratios = np.divide(powers[1:], powers[:-1])
            falls = (ratios < _FALLS).all() and ratios.prod() < _FALLS_TWICE
            if len(runs) > 2 and (falls or run.is_flat):
                self._confirm_rest(stepper, state, run)
                raise _at_rest(run)
            if len(runs) < 2 or ratios[-1] < _PERSISTS or run.is_flat:
                continue
            if verdict := saturated(circuit, run.A, run.dt):
                raise verdict
            if run.is_jagged:
                raise _Jagged(run)
            smooth = run.smooth(run.frequency)
            early, late = (half.std() for half in np.array_split(smooth, 2, axis=1))
            lags = recurrences(smooth)
            longest = max(
                1 / (run.frequency * run.dt),
                lags[-1].lag if lags and lags[-1].mismatch < _MAY_REPEAT else 0,
            )
            if _CYCLES * longest > run.A.shape[1] or (
                abs(late / early - 1) > _STEADY and lags and lags[0].mismatch < _MAY_REPEAT
            ):
                runs, size, duration = [], max(run.size // _GROWTH, _FIRST_SIZE), 2 * duration
            elif lags and _repeats(runs, lags[-1]):
                long = self._run(
                    stepper, state, run.size // _GROWTH, _LONG_RUN * lags[-1].lag * run.dt
                )[0]
                return Rhythm(run.mean_cycle(lags[-1].lag), long.multiplier(lags[-1].lag))
            elif len(runs) > 3 and (ratios > _PERSISTS).all():
                raise _irregular(run)

    def _confirm_rest(self, stepper: Stepper, state: State, run: _Run) -> None:
        """Neither the step, nor taking `inputs` as Poisson trains, may hide a rhythm."""
        circuit, duration = stepper.circuit, run.A.shape[1] * run.dt
        finer = Stepper(circuit, stepper.dt / 2, negligible=1e-8)
        again = self._run(finer, finer.resume(stepper.checkpoint(state)), run.size, duration)[0]
        if again.power(run.frequency) > _GROWTH * run.power(run.frequency) and not again.is_flat:
            raise UnstableStep("whether the network rests depends on the step")
        most = int(circuit.sparse.inputs.max(initial=0))
        sizes = [max(_FIRST_SIZE, 2 * most) * factor for factor in (1, _GROWTH)]
        try:
            links = [
                projections(circuit, np.full(circuit.size, size))
                for size in sizes
                if most and len(circuit.sampled) == circuit.size
            ]
        except NetworkError:  # it cannot be wired
            return
        if not links or circuit.sparse.inputs.sum() * sizes[-1] > limits.SYNAPSES / 4:
            return
        small, large = (
            self._run(stepper, state, size, duration, (), own)[0]
            for size, own in zip(sizes, links, strict=True)
        )
        if (
            large.power(large.frequency) > _PERSISTS * small.power(large.frequency)
            and not large.is_flat
        ):
            raise ConvergenceError(
                "with Poisson trains for its `inputs` the network rests, but wired it oscillates "
                f"near {1e3 * large.frequency:.3g} Hz, since its cells fire more regularly than "
                "that; simulate_network shows it"
            )


def _repeats(runs: list[_Run], lag: Recurrence) -> bool:
    """Whether the last run's mismatch is only its noise, which falls as one over the size."""
    last = runs[-1]
    falls = (
        lag.mismatch < each.mismatch(last.frequency, lag.lag) * (each.size / last.size) ** 0.6
        for each in runs[:-1]
    )
    return lag.mismatch < _REPEATS or (lag.mismatch < _MAY_REPEAT and any(falls))


def _listed_rates(run: _Run) -> str:
    pairs = zip(run.circuit.names, run.A.mean(axis=1), strict=False)
    return ", ".join(f"{1e3 * A:.3g} Hz in {name}" for name, A in pairs)


def _at_rest(run: _Run) -> NoRhythmError:
    circuit, rates = run.circuit, run.A.mean(axis=1)
    swing = float(run.smooth(run.frequency).std(axis=1).max()) / math.sqrt(
        np.abs(rates).max() + 1e-4
    )
    error = NoRhythmError(
        f"the network settles to a steady rate of about {_listed_rates(run)}. Its fluctuations "
        f"fall as its size grows, to {swing:.1%} of the rate with {run.size:,} neurons",
        behaviour=Behaviour.REST,
        rates=tuple(rates[: circuit.size].tolist()),
    )
    error.outputs = tuple(rates.tolist())
    return error


def _irregular(run: _Run) -> NoRhythmError:
    return NoRhythmError(
        f"the activity is irregular: with up to {run.size:,} neurons it keeps oscillating, mostly "
        f"near {1e3 * run.frequency:.3g} Hz, and repeats no better as they grow in number. It has "
        "no phase, and so no PRC",
        behaviour=Behaviour.IRREGULAR,
    )


def _in_volleys(run: _Run) -> MacroPRCError:
    """Volleys within a step, however short. Instantaneous excitation makes them of any cells."""
    circuit, (_, synapse, J, delay) = run.circuit, run.circuit.connections
    delays, lags = (
        delay[(J > 0) & (circuit.synapses.tau[synapse] == 0)],
        recurrences(run.smooth(run.frequency)),
    )
    if not (lags and np.isclose(delays, lags[0].lag * run.dt, rtol=0.02).any()):
        cause = "the activity is too sharp to sample; the neurons may need noise or a spread"
        return in_volleys(circuit, run.A, run.dt, cause)
    return NoRhythmError(
        f"the network fires in volleys without a width, every {lags[0].lag * run.dt:.3g} ms, at "
        f"about {_listed_rates(run)}. Each sets off the next as it arrives, within steps as short "
        f"as {run.dt:.1g} ms. So the delay alone times them, no weak stimulus shifts them, and "
        "there is no smooth cycle to have a PRC",
        behaviour=Behaviour.VOLLEYS,
        rates=tuple(run.A[: circuit.size].mean(axis=1).tolist()),
    )
