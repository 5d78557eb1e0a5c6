"""The adjoint of a sampled cycle, from ever more samples of its Jacobian.

Only one number of each sample matters: its product with the adjoint itself. The curves are linear
in those numbers, which gives their errors, and says which probes are worth more samples.

A coarse sample has four times the bias of a fine one, so the columns are extrapolated from both.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.execution.progress import growing_bar, stage
from macroprc.execution.workers import run_each
from macroprc.neurons.in_time import UnstableStep
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats, Integers
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.adjoint.gradient import Gradient, Measure
from macroprc.solve.adjoint.probes import MeasuredResponse, Plan, Probe, Prober
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.resolution import in_volleys
from macroprc.solve.cycle.sampled import require_affordable
from macroprc.solve.cycle.sharpness import error_scales
from macroprc.solve.cycle.solved import Cycle

Samples = dict[tuple[int, bool, Probe], list[Floats]]  # by level, by whether coarse, and by probe

_LEAST, _COARSE_SHARE = 6, 1 / 4  # samples of each probe, and coarse ones for each of those
_DRAWS, STORED_DRAWS = 1000, 40  # of the error, for its 95% bound
_MOST_GROWTH, _MARGIN = 4.0, 0.95  # of the samples in a round; of the error that it aims at
# The part of a bias that is taken to outlast the extrapolation. It grows by the second number times
# that bias, since strong probes saturate.
_LEFT, _SATURATION = 1 / 3, 8.0
_UNSEEN = 0.012  # the bias that is of higher order or hides in the noise; each level halves it
_BIAS, _TAIL = 0.7, 0.25  # of the tolerance, past which the level or the harmonics are too few
_MOST_LEVEL = 6
_UNHEARD = 1e-2  # of the largest PRC of a current: a smaller one counts as that large
_FILTERED = 0.2  # the same for a slow synapse, of the PRC of the input that it feeds


class RoughCycle(ConvergenceError):
    """The cycle's own error leaves no room for the adjoint's."""


def _curves(gradient: Gradient) -> Floats:
    variance = gradient.Z_variance[list(gradient.orbit.circuit.variance_inputs)]
    return np.vstack([gradient.Z_h, gradient.Z_p, gradient.Z_y, variance, gradient.in_inputs])


def _peaks(gradient: Gradient) -> Floats:
    """As a column: what the error of each curve that results name is held against."""
    circuit, inputs = gradient.orbit.circuit, np.abs(gradient.in_inputs).max(axis=1)
    peaks, named = np.abs(_curves(gradient)[: -len(inputs)]).max(axis=1), circuit.named_synapses
    least = np.append(np.zeros(circuit.size), _FILTERED * inputs[circuit.feeds[:named]])
    least = np.maximum(least, _UNHEARD * peaks[: circuit.size].max())
    peaks[: len(least)] = np.maximum(peaks[: len(least)], least)
    return peaks[:, None] + 1e-300


def _variance_of_mean(samples: Floats) -> float:
    """That of Student's distribution, since a few samples may happen to agree."""
    count = len(samples)
    return float(samples.var(ddof=1)) / count * (count - 1) / (count - 3)


class Estimate:
    """One measure's `gradient`, with `draws` of its error as [draw, curve, phase]."""

    def __init__(
        self,
        prober: Prober,
        equations: Equations,
        inverse: Floats,
        measure: Measure,
        samples: Samples,
        cycle: Cycle,
    ) -> None:
        orbit, self._inverse, circuit = prober.orbit, inverse.T, prober.orbit.circuit
        in_A, in_log_omega = measure(orbit)
        self._target = equations.pack(in_A * equations.scale, np.zeros(len(in_A)), in_log_omega)
        self._answer = self._inverse @ self._target
        self.gradient = self._gradient(equations)
        curves = _curves(self.gradient)

        self.probes = [probe for a in prober.populations for probe in prober.probes(a)]
        self.counts = np.array([len(samples[prober.plan.level, False, p]) for p in self.probes])
        probes, readings, effects = zip(*self._readings(prober, equations, curves), strict=True)
        fine, coarse = (
            [
                np.dot(samples[prober.plan.level, kind, p], r)
                for p, r in zip(probes, readings, strict=True)
            ]
            for kind in (False, True)
        )
        of_fine, of_coarse = (np.array(list(map(_variance_of_mean, own))) for own in (fine, coarse))
        of_means = (16 * of_fine + of_coarse) / 9
        named, effects_of = len(curves) - len(circuit.owner), np.array(effects)
        scale = 1 / error_scales(curves[:named], _peaks(self.gradient))
        squares = np.square(effects_of[:, :named] * scale).mean(axis=2)  # [reading, curve]
        worst = of_means @ squares
        # What one sample of each probe adds to the variance of the curves that have the most.
        added = of_means * (squares @ (worst / worst.max()))
        self.shares = self.counts * np.bincount(list(map(self.probes.index, probes)), added)

        def beyond_noise(values: Floats, variances: Floats) -> tuple[Floats, Floats]:
            """What some values of the probes add to each curve, and which part of that is real."""
            change = np.tensordot(values, effects_of, 1)
            power = np.square(change[:named] * scale).mean(axis=1) + 1e-300
            return change, np.sqrt(np.maximum(1 - variances @ squares / power, 0))

        def largest(change: Floats, shares: Floats) -> float:
            return float((shares * np.abs(change[:named] * scale).max(axis=1)).max())

        # The bias that was taken out.
        means, gaps = np.array([[x.mean(), y.mean()] for x, y in zip(fine, coarse, strict=True)]).T
        gaps = (gaps - means) / 3
        bias, shares = beyond_noise(gaps, (of_fine + of_coarse) / 9)
        self.bias = largest(bias, shares)
        bias *= (_LEFT + _SATURATION * self.bias) * np.append(
            shares, np.full(len(circuit.owner), shares.max())
        )[:, None]

        # The harmonics that are left out are taken to add as much as the last quarter of the rest.
        last = np.array([4 * each.harmonic > 3 * prober.plan.harmonics for each in probes])
        self.tail = largest(*beyond_noise(last * (means - gaps), 2 * last * of_means))

        assert cycle.sampling is not None
        normals = np.random.default_rng(0).standard_normal((_DRAWS, len(effects) + 1))
        spreads = np.append(np.sqrt(of_means), cycle.sampling.of_origin)
        draws = np.tensordot(
            normals * spreads, np.vstack([effects_of, fourier.derivative(curves)[None]]), 1
        )

        def bound(errors: Floats) -> float:
            return float(np.quantile(np.abs(errors[:, :named] * scale).max(axis=(1, 2)), 0.95))

        self.noise = bound(np.tensordot(normals[:, :-1] * spreads[:-1], effects_of, 1))
        rest = math.hypot(cycle.sampling.of_shape, _UNSEEN / 2**prober.plan.level)
        self.floor = math.hypot(
            bound(np.multiply.outer(normals[:, -1] * spreads[-1], fourier.derivative(curves))),
            rest,
        )
        self.error = math.hypot(bound(draws + bias), self.tail, rest)
        self.draws = draws + bias * np.resize([1, -1], (_DRAWS, 1, 1))

    def _readings(
        self, prober: Prober, equations: Equations, curves: Floats
    ) -> Iterator[tuple[Probe, Floats, Floats]]:
        """Each probe, a vector whose product with its column matters, and the curves' slope."""
        for a, members in prober.alike.items():
            R = [self.gradient.R[prober.orbit.circuit.outputs_of[b]].ravel() for b in members]
            _, sizes, vectors = np.linalg.svd(R, full_matrices=False)
            part = cast(MeasuredResponse, equations.parts[a])
            for vector in vectors[sizes >= 1e-3 * sizes[0]]:
                nudge = 1e-6 * np.abs(part.columns @ vector).max() + 1e-100
                for column, probe in enumerate(prober.probes(a)):
                    nudged = equations.with_part(members, part.nudged(column, nudge * vector))
                    yield probe, vector, (_curves(self._gradient(nudged)) - curves) / nudge

    def _gradient(self, equations: Equations) -> Gradient:
        """Of these equations, or of some that hardly differ."""
        answer = self._answer - self._inverse @ (
            equations.apply_transposed(self._answer) - self._target
        )
        weights, on_mass, _ = equations.unpack(answer)
        return Gradient(equations, -equations.orbit.size * weights / equations.scale, on_mass)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """The standard errors of the gradient's curves, by their names."""
        gradient, circuit = self.gradient, self.gradient.orbit.circuit
        heard, of_variance = list(circuit.variance_inputs), np.zeros(gradient.Z_h.shape)
        ends = np.cumsum([circuit.size, len(gradient.Z_p), len(gradient.Z_y), len(heard)])
        errors = np.split(np.sqrt(np.square(self.draws).mean(axis=0)), ends)
        of_Z_h, of_Z_p, of_Z_y, of_variance[heard], _ = errors
        of_Z_I = (circuit.synapses.tau[: len(of_Z_p), None] * of_Z_p)[circuit.first_synapse]
        found = {
            "Z_I": of_Z_I,
            "Z_h": of_Z_h,
            "Z_p": of_Z_p,
            "Z_y": of_Z_y,
            "Z_variance": of_variance,
        }
        return {name: found[name] for name in gradient.names}


def _allocation(estimates: list[Estimate], costs: Floats, factor: float) -> Integers:
    """The cheapest numbers of samples that take the variance down by a factor, after Neyman."""
    probes, counts = estimates[0].probes, estimates[0].counts
    shares = sum(each.shares * each.error**2 for each in estimates)
    others = [
        probes.index(p._replace(sine=not p.sine)) if p.harmonic else k for k, p in enumerate(probes)
    ]
    shares = (shares + np.take(shares, others)) / 2  # a few samples show their variance poorly
    ideal = np.sqrt(shares / costs)
    ideal /= (ideal / counts).max()
    while (shares / np.maximum(ideal, counts)).sum() > (shares / counts).sum() / factor:
        ideal *= 1.05
    return np.maximum(np.ceil(ideal).astype(int), counts)


@lru_cache(maxsize=1)
def _first_prober(cycle: Cycle, threads: int) -> Prober:
    """The same in each part of an estimate, so that their samples are alike."""
    assert cycle.sampling is not None
    with stage("choosing the probes"):
        return Prober.calibrated(cycle.orbit, (cycle.sampling.seed, 2), threads)


def estimate(
    cycle: Cycle,
    measures: Sequence[Measure],
    tolerance: float,
    threads: int,
    samples: Samples,
    part: int = 0,
) -> list[Estimate]:
    """To a tolerance. It adds to the `samples`, from a stream of random numbers for each `part`."""
    assert cycle.sampling is not None
    first, seed = _first_prober(cycle, threads), (cycle.sampling.seed, 1, part)
    plan = first.plan
    harmonics = max([plan.harmonics, *(probe.harmonic for _, _, probe in samples)])
    least = math.ceil(math.log2(2 * _UNSEEN / min(tolerance, cycle.tolerance.value)))
    level = max([0, least, *(level for level, _, _ in samples)])
    plan = replace(plan, harmonics=harmonics, level=level)
    prober, wanted = (
        Prober(cycle.orbit, plan, seed, threads, first),
        defaultdict[Probe, int](lambda: _LEAST),
    )
    with growing_bar("sampling the adjoint") as (expect, advance):
        while True:
            try:
                _sample(prober, wanted, samples, expect, advance)
            except UnstableStep:
                prober = _finer(prober, 1)
                continue
            found = _estimates(prober, measures, samples, cycle)
            worst = max(found, key=lambda each: each.error)
            if any(each.tail > max(_TAIL * tolerance, each.noise / 4) for each in found):
                prober.plan = _with_more_harmonics(prober)
            elif worst.error <= tolerance:
                return found
            elif worst.floor > _MARGIN * tolerance and worst.noise < 2 * tolerance:
                raise RoughCycle(
                    f"this sampled cycle leaves an error of {worst.floor:.2g} in its adjoint, "
                    f"which cannot then reach {tolerance:g}; give a tighter tolerance to find_cycle"
                )
            elif worst.bias > max(_BIAS * tolerance, 0.8 * worst.noise):
                levels = 1 + (worst.bias > 2 * _BIAS * tolerance)
                prober, wanted = _finer(prober, levels), defaultdict(lambda: _LEAST)
            else:
                rest = max(worst.error**2 - worst.noise**2, 0) if worst.noise < 2 * tolerance else 0
                room = math.sqrt(max((_MARGIN * tolerance) ** 2 - rest, tolerance**2 / 9))
                costs = np.array([prober.cost(probe.population) for probe in worst.probes])
                factor = max(
                    min((worst.noise / room) ** 2, (worst.error / (_MARGIN * tolerance)) ** 4), 1.15
                )
                seconds = 2 * (_allocation(found, costs, min(factor, 1e6)) - worst.counts) @ costs
                require_affordable(seconds, tolerance, "adjoint")
                expect(seconds)
                wanted.update(
                    zip(
                        worst.probes,
                        _allocation(found, costs, min(factor, _MOST_GROWTH)),
                        strict=True,
                    )
                )


def _sample(
    prober: Prober,
    wanted: dict[Probe, int],
    samples: Samples,
    expect: Callable[[float], object],
    advance: Callable[[float], object],
) -> None:
    level, jobs = prober.plan.level, []
    for probe in (probe for a in prober.populations for probe in prober.probes(a)):
        for coarse, count in (
            (False, wanted[probe]),
            (True, max(int(_COARSE_SHARE * wanted[probe]), 4)),
        ):
            jobs += [
                (probe, coarse, k)
                for k in range(len(samples.get((level, coarse, probe), ())), count)
            ]
    costs = {job: prober.cost(job[0].population) * (0.5 if job[1] else 2) for job in jobs}
    expect(sum(costs.values()))

    def one(job: tuple[Probe, bool, int]) -> Floats:
        found = prober.sample(*job).astype(np.float32)  # as a part stores it
        advance(costs[job])
        return found

    for (probe, coarse, _), found in zip(
        jobs, run_each(one, jobs, prober.threads, ""), strict=True
    ):
        samples.setdefault((level, coarse, probe), []).append(found)


def _estimates(
    prober: Prober, measures: Sequence[Measure], samples: Samples, cycle: Cycle
) -> list[Estimate]:
    columns = {}
    for probe in (probe for a in prober.populations for probe in prober.probes(a)):
        fine, coarse = (
            np.mean(samples[prober.plan.level, each, probe], 0, float) for each in (False, True)
        )
        columns[probe] = fine + (fine - coarse) / 3
    equations = prober.equations(columns)
    inverse = equations.inverse()
    return [Estimate(prober, equations, inverse, each, samples, cycle) for each in measures]


def _with_more_harmonics(prober: Prober) -> Plan:
    orbit, harmonics = prober.orbit, prober.plan.harmonics
    if (more := min(harmonics + max(harmonics // 3, 2), prober.most_harmonics)) <= harmonics:
        cause = f"the PRC is too sharp to sample with {harmonics} harmonics"
        raise in_volleys(orbit.circuit, orbit.A, orbit.period / orbit.size, cause)
    return replace(prober.plan, harmonics=more)


def _finer(prober: Prober, levels: int) -> Prober:
    if prober.plan.level >= _MOST_LEVEL:
        raise ConvergenceError(
            "the sampled adjoint still moves with the strength of its probes and the time that "
            "they last; its neurons may have too little noise to forget their past"
        )
    return Prober(
        prober.orbit,
        replace(prober.plan, level=prober.plan.level + levels),
        prober.seed,
        prober.threads,
        prober,
    )


def samples_dataset(cycle: Cycle, samples: Samples) -> Dataset:
    """One part of an estimate, for a later one to go on from."""
    rows = [
        ((level, coarse, *probe), each)
        for (level, coarse, probe), own in samples.items()
        for each in own
    ]
    width = max(len(each) for _, each in rows)
    values = np.array([np.pad(each, (0, width - len(each))) for _, each in rows])
    keys = np.array([key for key, _ in rows], np.int32)
    variables: dict[str, Variable] = {
        "probe": (
            ("sample", "key"),
            keys,
            "1",
            "level, coarse, population, input, harmonic and sine",
        ),
        "response": (
            ("sample", "value"),
            values,
            "1",
            "of each output at each phase, per unit of the probe",
        ),
    }
    return make_result("samples", "Samples of a cycle's Jacobian", cycle.network, variables)


def samples_in(cycle: Cycle, parts: Iterable[Dataset]) -> Samples:
    """The reverse, for several parts."""
    samples: Samples = {}
    for part in parts:
        for (level, coarse, *probe), values in zip(
            part["probe"].values.tolist(), part["response"].values, strict=True
        ):
            length = cycle.orbit.waves[probe[0]].A.size
            samples.setdefault((level, bool(coarse), Probe(*probe)), []).append(values[:length])
    return samples
