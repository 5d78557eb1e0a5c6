"""Measures how sampled populations answer periodic inputs: their part of a cycle's Jacobian.

Given its inputs, a population's neurons are independent. So they are simulated apart from the
network, and no number of them is too few. A *probe* adds one harmonic to one input, or changes the
frequency. Twins with the same noise get it with opposite signs, and their difference is one
*sample* of a column of the Jacobian.

The harmonics are those of a *warped* phase, which runs faster around any sharp volleys.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.execution.workers import run_each
from macroprc.neurons.in_time import Ensemble, UnstableStep
from macroprc.neurons.on_cycle import Costate, Grid, PeriodicResponse
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.sharpness import harmonics_of, warp

FREQUENCY = -1  # in place of an input
# A probe is as strong as changes the activity by this part of itself. Its error is of second order.
_EFFECT, _NEAR_ENOUGH = 0.14, 1.3
_MOST_TRIES, _MOST_CHANGE = 8, 4.0  # of a strength, in finding that
# The strongest probes, of the logarithm of the frequency and of a train's rate. They are doubled.
# The first hardly changes the activity, but a stronger one reaches across the neurons' resonance.
_MOST_IN_FREQUENCY, _MOST_IN_RATE = 0.1, 0.45
_SPIKES, _BLOCK, _MOST_BLOCKS = 1500, 256, 16  # that a sample aims at, and its neurons
_WIRED = 100  # neurons for each input that one has from the others, so that few share any
_RECORDED = 3  # cycles for each one of settling
# So many neurons are put out of phase by this part of their activity, and have settled when this
# part of that is left.
_WITNESSES, _DISPLACED, _FORGOTTEN = 8192, 0.5, 0.08
_MOST_SETTLING = 400  # cycles
_SILENT = 2e-4  # kHz
_FINER = 2**0.5  # from one level to the next
_LEAST_HARMONICS, _MOST_AT_FIRST = 5, 12
_TRIED = 0, 1, 2, 3, 5, 8, 12  # the harmonics whose strengths are measured


class Probe(NamedTuple):
    """A cosine or a sine, in one input of one population."""

    population: int
    input: int
    harmonic: int
    sine: bool = False


@dataclass(frozen=True)
class Plan:
    """The probes' `strengths` by cosine, and the cycles that each population is slow to settle in.

    Each `level` weakens the probes, and lessens the other biases.
    """

    harmonics: int
    strengths: dict[Probe, float] = field(default_factory=dict)
    settling: dict[int, int] = field(default_factory=dict)
    level: int = 0

    def strength(self, probe: Probe) -> float:
        """Between those that were tried, or past them the last one's."""
        own = {p.harmonic: math.log(x) for p, x in self.strengths.items() if p[:2] == probe[:2]}
        logarithm = np.interp(probe.harmonic, list(own), list(own.values()))
        return math.exp(logarithm) / _FINER**self.level


def _alike(orbit: Orbit) -> dict[int, list[int]]:
    """The sampled populations that have the same neurons and inputs, under the first of them.

    They share their samples. Where excitation and inhibition balance, so do those samples' errors.
    """
    circuit, groups = orbit.circuit, dict[Any, list[int]]()
    for a, each in circuit.sampled.items():
        inputs = circuit.resting[own := circuit.inputs_of[a]], orbit.coupling[:, own]
        groups.setdefault((each.model, *(x.tobytes() for x in inputs)), []).append(a)
    return {members[0]: members for members in groups.values()}


class MeasuredResponse(Grid, PeriodicResponse):
    """`columns` is [probe, output and phase]. `duals` takes each probe's part out of the inputs."""

    def __init__(self, spikes: Floats, columns: Floats, duals: Floats, omega: float) -> None:
        self.spikes, self.columns, self.duals, self.omega = spikes, columns, duals, omega

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        parts = self.duals @ fourier.synthesise(d_inputs).ravel()
        parts[0] = d_omega / self.omega
        return (parts @ self.columns).reshape(dA.shape), 0.0

    def costate(self, R: Floats, mu: float) -> Costate:
        return Costate(0 * R, (self.columns @ R.ravel() @ self.duals).reshape(-1, R.shape[-1]))

    def nudged(self, column: int, change: Floats) -> "MeasuredResponse":
        """With a change in one column."""
        columns = self.columns.copy()
        columns[column] += change.ravel()
        return MeasuredResponse(self.spikes, columns, self.duals, self.omega)


class Prober:
    """On one orbit. Each run's noise follows from the seed and that run's identity alone.

    A *coarse* run has twice the step, twice the strength and half the time to settle, so four times
    the bias.
    """

    def __init__(
        self,
        orbit: Orbit,
        plan: Plan,
        seed: Sequence[int],
        threads: int,
        near: "Prober | None" = None,
    ) -> None:
        self.orbit, self.plan, self.seed, self.threads = orbit, plan, tuple(seed), threads
        self.alike = _alike(orbit)
        self.populations = {a: orbit.circuit.sampled[a] for a in self.alike}
        self.steps = 2 * round(orbit.period / orbit.circuit.step * _FINER ** (plan.level / 2) / 2)

        self._angle, self._speed = warp(orbit, _MOST_AT_FIRST)

        def settled(a: int) -> Ensemble:
            if near:
                return self._follow(a, near.pools[a], self._settling(a))[1]
            return self.populations[a].settled(orbit.waves[a], self.steps, self._stream(a))

        places = list(self.populations)
        self.pools: dict[int, Ensemble] = dict(
            zip(places, run_each(settled, places, threads, ""), strict=True)
        )

    @classmethod
    def calibrated(cls, orbit: Orbit, seed: Sequence[int], threads: int) -> "Prober":
        """With a first plan."""
        harmonics = int(np.clip(harmonics_of(orbit), _LEAST_HARMONICS, _MOST_AT_FIRST))
        prober = cls(orbit, Plan(harmonics), seed, threads)
        prober._choose_settling()
        prober._choose_strengths()
        return prober

    @property
    def most_harmonics(self) -> int:
        """That the orbit's phases hold."""
        return int(7 / 16 * self.orbit.size / self._speed.max())

    def _probed(self, curves: Floats) -> Floats:
        """Without the detail that is finer than any probe."""
        last = math.ceil(self.plan.harmonics * self._speed.max())
        return fourier.synthesise(fourier.analyse(curves)[..., : last + 1], self.orbit.size)

    def _stream(self, *identity: int) -> np.random.Generator:
        key = *self.seed[1:], len(identity), *(int(each) + 1 for each in identity)
        return np.random.default_rng(np.random.SeedSequence(self.seed[0], spawn_key=key))

    def probes(self, a: int) -> list[Probe]:
        """Those of one population. The first is that of the frequency."""
        waves = [
            (k, sine) for k in range(self.plan.harmonics + 1) for sine in (False, True)[: k + 1]
        ]
        inputs = range(self.populations[a].input_count)
        return [Probe(a, FREQUENCY, 0), *(Probe(a, i, *wave) for i in inputs for wave in waves)]

    def _settling(self, a: int) -> int:
        least = self.populations[a].settling_cycles(self.orbit.waves[a])
        return round(max(least, self.plan.settling.get(a, 0)) * _FINER**self.plan.level)

    def _follow(
        self, a: int, neurons: Ensemble, settling: int, cycles: int = 0, lead: float = 0.0
    ) -> tuple[Floats, Ensemble]:
        """Under the orbit's own inputs, which may come early by some `lead` in rad."""
        wave = self.orbit.waves[a]
        inputs = periodic.shift(wave.inputs, lead)
        return self.populations[a].follow(neurons, inputs, wave.omega, self.steps, settling, cycles)

    def _cycles_to_forget(self, a: int) -> int:
        """Until neurons that were put out of phase fire like their twins again.

        Regular ones take far longer than any of their time constants.
        """
        A = self._probed(self.orbit.A[a])
        size = math.sqrt(np.square(A).mean() + _SILENT**2)
        angle = min(_DISPLACED * size / (float(fourier.derivative(A).std()) + 1e-300), 1.0)
        gaps = []
        for half in range(2):
            rng = self._stream(a, half, 0, 0)
            neurons = self.populations[a].drawn(self.pools[a], _WITNESSES, rng)
            early = self._follow(a, neurons, self._settling(a), lead=angle)[1]
            gaps.append(self._gaps(a, early._replace(key=neurons.key), neurons))
        for cycles, (one, other) in enumerate(zip(*gaps, strict=True)):
            if (one * other).mean() < (_FORGOTTEN * _DISPLACED * size) ** 2:
                return cycles
        raise ConvergenceError(
            f"the neurons of population {self.orbit.circuit.names[a]!r} remember their timing for "
            f"over {_MOST_SETTLING} cycles, which is too regular to sample"
        )

    def _gaps(self, a: int, *twins: Ensemble) -> Iterator[Floats]:
        """Between their activities, in the harmonics that are probed, cycle by cycle."""
        for _ in range(_MOST_SETTLING):
            (one, other), twins = zip(*(self._follow(a, each, 0, 1) for each in twins), strict=True)
            yield self._probed(one[0] - other[0])

    def _size(self, a: int) -> int:
        spikes = abs(self.orbit.A[a].mean()) * self.orbit.period * _RECORDED * self._settling(a)
        blocks = min(math.ceil(_SPIKES / (_BLOCK * spikes + 1e-9)), _MOST_BLOCKS)
        return _BLOCK * max(blocks, math.ceil(_WIRED * self.populations[a].wired_inputs / _BLOCK))

    def cost(self, a: int) -> float:
        """About the seconds of one run."""
        steps = self._size(a) * self.steps * (1 + _RECORDED) * self._settling(a)
        return 1e-9 * steps * self.populations[a].cost

    def _is_rate(self, probe: Probe) -> bool:
        population = self.populations[probe.population]
        return probe.input >= population.input_count - population.rate_inputs

    def _wave(self, probe: Probe, power: int) -> Floats:
        """As [input, phase]. A rate is changed in proportion to itself, and so stays positive.

        With a `power` of -1 it is the dual wave, whose sum with an input picks out this one.
        """
        inputs = self.orbit.waves[probe.population].inputs
        wave, angles = np.zeros(inputs.shape), probe.harmonic * self._angle
        if probe.input != FREQUENCY:
            own = np.maximum(inputs[probe.input], 0)
            weight = own + 0.05 * own.mean() + 1e-9 if self._is_rate(probe) else 1.0
            weight = weight**power * (self._speed if power > 0 else 1.0)
            wave[probe.input] = weight * (np.sin(angles) if probe.sine else np.cos(angles))
        return wave

    def _run(
        self, neurons: Ensemble, probe: Probe, strength: float, coarse: bool, brief: bool
    ) -> Floats:
        a, orbit = probe.population, self.orbit
        inputs = orbit.waves[a].inputs + strength * self._wave(probe, 1)
        omega = orbit.omega * math.exp(strength * (probe.input == FREQUENCY))
        settling = math.ceil(self._settling(a) / (1 + brief))
        lengths = self.steps // (1 + coarse), settling, _RECORDED * settling
        return self.populations[a].follow(neurons, inputs, omega, *lengths)[0]

    def _neurons(self, a: int, identity: Iterable[int]) -> Ensemble:
        return self.populations[a].drawn(self.pools[a], self._size(a), self._stream(a, *identity))

    def sample(self, probe: Probe, coarse: bool, index: int) -> Floats:
        """One of a column."""
        neurons = self._neurons(probe.population, (*probe[1:], self.plan.level, coarse, index))
        strength = self.plan.strength(probe) * (1 + coarse)
        up, down = (self._run(neurons, probe, sign * strength, coarse, coarse) for sign in (1, -1))
        return (up - down).ravel() / (2 * strength)

    def _choose_settling(self) -> None:
        def choose(a: int) -> None:
            while (cycles := self._cycles_to_forget(a)) > self._settling(a):
                self.plan.settling[a] = cycles
                self.pools[a] = self._follow(a, self.pools[a], 2 * cycles)[1]

        run_each(choose, list(self.populations), self.threads, "")

    def _choose_strengths(self) -> None:
        def series(job: tuple[int, int]) -> dict[Probe, float]:
            """Those of one input. Each harmonic starts from the last one's."""
            (a, i), found = job, {}
            twins = [self._neurons(a, (half,)) for half in range(2)]
            alone = [self._run(each, Probe(a, FREQUENCY, 0), 0.0, False, True) for each in twins]
            own = self.orbit.waves[a].inputs[max(i, 0)]
            strength = 0.1 * float(own.std() + 0.1 * abs(own.mean())) or 0.1
            for probe in self.probes(a):
                if probe.input == i and probe.harmonic in _TRIED and not probe.sine:
                    strength = found[probe] = self._strength_of(probe, strength, twins, alone)
            return found

        jobs = [
            (a, i)
            for a, each in self.populations.items()
            for i in range(FREQUENCY, each.input_count)
        ]
        found = run_each(series, jobs, self.threads, "")
        self.plan = replace(self.plan, strengths={k: v for each in found for k, v in each.items()})

    def _strength_of(
        self, probe: Probe, strength: float, twins: list[Ensemble], alone: list[Floats]
    ) -> float:
        """From the product of two independent effects, which has no bias from their noise."""
        most = _MOST_IN_FREQUENCY if probe.input == FREQUENCY else np.inf
        most = _MOST_IN_RATE if self._is_rate(probe) else most
        pair = [probe._replace(sine=sine) for sine in (False, True)[: probe.harmonic + 1]]
        square, strength = (
            np.square(self._probed(self.orbit.A[probe.population])).mean() + _SILENT**2,
            min(strength, most),
        )
        for _ in range(_MOST_TRIES):
            try:
                if probe.input == FREQUENCY:  # the longest step of any run
                    self._run(twins[0], probe, -2 * strength, True, True)
                changes = [
                    [
                        (self._run(neurons, each, sign * strength, False, True) - base)[0]
                        for each in pair
                        for sign in (1, -1)
                    ]
                    for neurons, base in zip(twins, alone, strict=True)
                ]
            except UnstableStep:
                if probe.input == FREQUENCY:
                    raise
                most = strength = strength / 2
                continue
            product = np.prod(self._probed(np.array(changes)), axis=0).mean()
            effect = math.sqrt(max(product / square, 1e-12))
            factor = min(np.clip(_EFFECT / effect, 1 / _MOST_CHANGE, _MOST_CHANGE), most / strength)
            if 1 / _NEAR_ENOUGH < factor < _NEAR_ENOUGH:
                return float(strength * math.sqrt(factor))
            strength *= factor
        return float(strength)

    @cached_property
    def _grids(self) -> list[Any]:
        return self.orbit.grids(1e-7)

    def equations(self, columns: dict[Probe, Floats]) -> Equations:
        """With these columns."""
        grids, size = list(self._grids), self.orbit.size
        for a in self.populations:
            probes = self.probes(a)
            duals = [
                self._wave(each, -1).ravel() * (1 + bool(each.harmonic)) / size for each in probes
            ]
            found = np.array([columns[each] for each in probes])
            response = MeasuredResponse(
                self.orbit.waves[a].A, found, np.array(duals), self.orbit.omega
            )
            for member in self.alike[a]:
                grids[member] = response
        return Equations(self.orbit, grids)
