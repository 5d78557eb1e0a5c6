"""The PRC by direct perturbation of the mean field. It checks the adjoint, and never uses it.

A perturbed run is compared with an unperturbed one, cycle by cycle. Their phase difference is a
sum of geometric terms, whose limit is extrapolated, and the step is halved until it is resolved.
"""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.paired_runs import (
    MOST_WORK,
    ControlRun,
    PerturbedRun,
    ever_finer_classes,
)
from macroprc.arguments import numbers
from macroprc.errors import Behaviour, ConvergenceError, NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.extrapolation import limit_and_doubt
from macroprc.numerics.refinement import ERRATIC, SECOND_ORDER, error_left, refine
from macroprc.results.datasets import Dataset, Variable, make_result, origin_in
from macroprc.simulate.mean_field.stimulus_by_step import SharedEdges
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.piecewise import shortest_lobe
from macroprc.stimuli.prc_pulse import onset_axis, onsets
from macroprc.stimuli.shapes import Shape

_EARLY = 3  # readings after the pulse that are held against those at other steps
_FIRST, _LAST = 13, 12_000  # readings: the fewest and the most from which a limit is sought
_MOST_STEPS = 70_000  # per cycle
_SMALL = 0.1  # rad: a smaller effect gets a proportionally smaller tolerance
# Distances from the cycle, relative to its first harmonic. A run that is within the first is back.
# One that stays beyond the second has left the rhythm.
_BACK, _NEAR = 3e-3, 0.02


class _Settled(NamedTuple):
    """What a pulse does at so many `steps` in a cycle. The coarsest run gives only its start."""

    steps: int
    early: Floats  # the lead and the distance from the cycle, in the first readings
    shift: float = math.nan
    doubt: float = math.inf  # the error of extrapolating that in time
    allowed: float = 0.0  # the uncertainty that an effect of this size may have
    readings: int = 0  # that it took
    sizes: Floats = np.zeros((0, 0))  # their changes, as [population, cycle]

    def gain_on(self, other: "_Settled") -> float:
        """Its shift less the other's, in [-π, π]; infinite if the other has none."""
        gain = math.remainder(self.shift - other.shift, fourier.TWO_PI)
        return math.inf if math.isnan(gain) else gain

    def size_error(self, other: "_Settled") -> Floats:
        """By population, from the gap between two refinement levels."""
        return error_left(self.sizes - other.sizes, ERRATIC).max(axis=1)


class _Measured(NamedTuple):
    """What a pulse does in the limit of short steps."""

    shift: float
    uncertainty: float
    sizes: Floats
    size_uncertainty: Floats


class _Probe:
    """Measures shifts on one cycle."""

    def __init__(
        self, cycle: Cycle, snapshots: Snapshots, pulse: Pattern, tolerance: float, cycles: int
    ) -> None:
        self.orbit, self.pulse, self.tolerance = snapshots.orbit, pulse, tolerance
        self.snapshots, self.cycles, self.area = snapshots, cycles, pulse.area
        self.lobe = shortest_lobe(self.orbit.circuit, pulse.parts)
        self.zoom = max(math.ceil(self.orbit.period / snapshots.steps / self.lobe), 1)
        self.negligible = min(max(5e-7 * self.area * tolerance, 1e-14), 1e-10)
        # The slowest disturbance fades by a thirtieth or more from one reading to the next.
        self.stride = max(1, cycle.cycles_to_fade(1.033))
        self.ratio = cycle.multiplier**self.stride
        if self.stride * self.snapshots.steps > 1e6 or pulse.duration > 1e4 * cycle.orbit.period:
            raise ConvergenceError(
                f"the shift would take too long to settle: the leading multiplier is "
                f"{cycle.multiplier:.7f} and the pulse lasts {pulse.duration:g} ms"
            )
        self._controls: dict[int, tuple[ControlRun, SharedEdges]] = {}
        self._lock = threading.Lock()

    def at_first_step(self, phase: float) -> _Settled:
        """What the pulse does at the longest step."""
        return self._settled(phase, self.snapshots.steps, _FIRST)

    def measure(self, phase: float, first: _Settled | None = None) -> _Measured:
        """From ever shorter steps. `first` is what `at_first_step` gives, if that is known."""

        def levels() -> Iterator[_Settled]:
            half = self.snapshots.steps // 2
            yield _Settled(half, self._perturbed(phase, half).comparison(_EARLY)[:2])
            yield (last := first or self.at_first_step(phase))
            while 2 * last.steps <= _MOST_STEPS:
                yield (last := self._settled(phase, 2 * last.steps, min(last.readings, 100)))

        found = refine(levels(), self._uncertainty, lambda *own: own[-1].allowed, compared=3)
        if not found.converged:
            raise ConvergenceError(
                f"the shift at phase {phase:.4g} is uncertain by {found.error:.1e} rad at the "
                "shortest step; use a weaker pulse or a looser tolerance"
            )
        _, coarse, fine = found.answers
        to_come = 0 if self.orbit.circuit.kinked else fine.gain_on(coarse) / (SECOND_ORDER - 1)
        return _Measured(fine.shift + to_come, found.error, fine.sizes, fine.size_error(coarse))

    def _uncertainty(self, coarser: _Settled, coarse: _Settled, fine: _Settled) -> float:
        before, change = coarse.gain_on(coarser), fine.gain_on(coarse)
        # What a stimulus does within a lobe shows only in proportion to that part of a step.
        hidden = self.orbit.period / (fine.steps * self.zoom) / self.lobe
        if self.orbit.circuit.kinked:
            # Where a kink falls within its step decides a first-order error, of either sign.
            of_step = error_left(max(abs(change), abs(before) / 2), ERRATIC) * max(1, hidden)
        else:
            # Two steps can agree by chance. Three show what is not of second order.
            rest = np.abs(fourier.wrap(4 * fine.early - 5 * coarse.early + coarser.early)).max()
            moved = min(abs(change), abs(SECOND_ORDER * change - before))
            of_step = error_left(moved, SECOND_ORDER) + float(rest) * max(1 / 4, hidden)
        return of_step + 1.5 * fine.doubt + fine.allowed / 4

    def _perturbed(self, phase: float, steps: int) -> PerturbedRun:
        orbit, pulse = self.orbit, self.pulse
        with self._lock:
            if steps not in self._controls:
                settings = self.stride, self.negligible, pulse.duration, self.cycles, self.zoom
                control = ControlRun(self.snapshots, steps, *settings)
                stimulus = SharedEdges(orbit.circuit, control.fine.dt, pulse.at(-pulse.start))
                self._controls[steps] = control, stimulus
        onset = (phase / orbit.omega + pulse.start) % orbit.period
        return PerturbedRun(*self._controls[steps], pulse.duration, onset)

    def _settled(self, phase: float, steps: int, count: int) -> _Settled:
        """From `count` readings, or as many more as the limit of the shift needs."""
        run = self._perturbed(phase, steps)
        while count < _LAST and run.work < MOST_WORK:
            comparison = run.comparison(count)
            shifts, away = comparison[:2].tolist()
            size = max(max(shifts), -min(shifts), max(away), 1e-4 * self.area)
            allowed = max(self.tolerance * min(1.0, size / _SMALL), 1e-10)
            limit, doubt = limit_and_doubt(comparison[0], self.ratio, comparison[2:])
            fade = self.ratio ** (count // 2)
            recent, before = max(away[-count // 4 :]), max(away[count // 4 : count // 2])
            returning = recent < min(_NEAR, max(0.6, fade**0.5) * before) or recent < _BACK
            # Once no transient is left, only a shorter step lessens the doubt.
            if returning and (doubt < allowed / 4 or (fade < 0.01 and count > 50)):
                early = comparison[:2, :_EARLY]
                return _Settled(steps, early, limit, doubt, allowed, count, run.size_changes())
            if fade < 1e-8 and count > 400 and recent > max(_NEAR, 0.9 * before):
                raise NoRhythmError(
                    f"a pulse at phase {phase:.4g} knocks the network off this rhythm for good, "
                    "so it has no phase shift; use a weaker pulse",
                    behaviour=Behaviour.DISPLACED,
                )
            count += count // 4
        raise ConvergenceError("the phase shift did not settle; use a weaker pulse")


def _with_enough_classes(probes: list[_Probe], phase: float) -> _Measured:
    """From the first classes of a spread that the next confirm."""
    levels = ((probe, probe.at_first_step(phase)) for probe in probes)
    classes = refine(
        levels,
        lambda coarse, fine: error_left(fine[1].gain_on(coarse[1]), ERRATIC),
        lambda coarse, _: coarse[1].allowed,
    )
    if not classes.converged:
        raise ConvergenceError(
            f"the shift at phase {phase:.4g} is uncertain by {classes.error:.1e} rad with the "
            "finest classes of the spread of I_ext; use a looser tolerance"
        )
    (probe, first), (_, finer) = classes.answers
    shift, uncertainty, sizes, of_sizes = probe.measure(phase, first)
    return _Measured(shift, uncertainty + classes.error, sizes, of_sizes + finer.size_error(first))


@serial_algebra
def direct_prc(
    cycle: Dataset,
    pulse: Shape,
    phases: int | ArrayLike = 32,
    *,
    tolerance: float = 2e-4,
    threads: int = 1,
    cycles: int = 10,
) -> Dataset:
    """The asymptotic `phase_shift` in [-π, π) rad after a pulse of any size, and its `uncertainty`.

    `pulse` is a `Pulse`, a `Waveform`, a `Train` or a list of them, timed from the phase.
    `phases` is the onsets in rad, or a number of equally spaced ones. `tolerance` bounds the
    uncertainty in rad, and shrinks in proportion for effects under 0.1 rad.

    `size` is the standard deviation of each population's activity in each of so many `cycles`
    after the stimulus has ended. It has a `size_uncertainty`, and tends to `unperturbed_size`.

    Raises NoRhythmError if the pulse ends the rhythm.
    """
    solved, at = Cycle.read(cycle), onsets(phases)
    pattern = Pattern.read(pulse, solved.orbit.circuit)
    cycles = numbers.whole("cycles", cycles, 1, 1000)
    tolerance, snapshots = numbers.positive("tolerance", tolerance, 1), Snapshots(solved.orbit)
    measure: Callable[[float], _Measured]
    if solved.orbit.circuit.has_classes:
        levels = snapshots, *ever_finer_classes(snapshots)
        probes = [_Probe(solved, each, pattern, tolerance / 2, cycles) for each in levels]
        measure = partial(_with_enough_classes, probes)
    else:
        measure = _Probe(solved, snapshots, pattern, tolerance, cycles).measure
    found = run_each(measure, list(at), threads, "direct PRC")
    shift, uncertainty, changes, of_sizes = map(np.array, zip(*found, strict=True))
    size, by_phase = solved.orbit.activity.std(axis=1), ("phase", "population")
    variables: dict[str, Variable] = {
        "phase_shift": ("phase", fourier.wrap(shift), "rad", "asymptotic phase advance"),
        "uncertainty": ("phase", uncertainty, "rad", "bound on the error of the phase advance"),
        "period": ((), solved.orbit.period, "ms", "period of the rhythm"),
        "size": (
            (*by_phase, "cycle"),
            np.maximum(size[:, None] + changes, 0),
            "kHz",
            "standard deviation of the activity over one period",
        ),
        "size_uncertainty": (by_phase, of_sizes, "kHz", "error of the size in any cycle"),
        "unperturbed_size": ("population", size, "kHz", "the size without the stimulus"),
    }
    counted: Variable = "cycle", np.arange(1, cycles + 1), "1", "periods since the stimulus ended"
    return make_result(
        "direct_prc",
        "Direct PRC of the mean field",
        solved.network,
        variables,
        onset_axis(at) | {"cycle": counted},
        **pattern.attributes,
        **origin_in(cycle),
    )
