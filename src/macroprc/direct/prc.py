"""The PRC by direct perturbation of the mean field. It checks the adjoint, and never uses it.

A perturbed run is compared with an unperturbed one, cycle by cycle. Their phase difference is a
sum of geometric terms, whose limit is extrapolated, and the step is halved until it is resolved.
"""

import math
import threading
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc import fourier, limits
from macroprc.arrays import Complexes
from macroprc.cycle.result import Cycle
from macroprc.cycle.snapshot import Snapshots
from macroprc.direct.limit import limit_and_doubt
from macroprc.errors import ConvergenceError, NoRhythmError
from macroprc.pulses import onset_axis, onsets, pulse_attributes
from macroprc.results import Variable, make_result
from macroprc.stepper import State, Stepper
from macroprc.stimulus import Input, Pulse
from macroprc.threads import run_each, serial_algebra

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_STEPS = 70_000  # per cycle
_WORK = 3e10  # cohort updates for one phase at one step


class _Run:
    """One simulation from phase 0, with the first harmonics of the last cycle of each block."""

    def __init__(
        self, probe: "_Probe", steps: int, inputs: tuple[Input, ...], start: State | None = None
    ) -> None:
        self.probe, self.steps, self.inputs = probe, steps, inputs
        self.stepper = Stepper(probe.orbit.circuit, probe.orbit.period / steps, probe.negligible)
        self.start = self.state = start or probe.snapshots.state(self.stepper)
        self.waves = np.exp(-1j * np.outer(fourier.phases(steps), np.arange(3))) / steps
        self.harmonics = np.zeros((0, probe.orbit.circuit.size, 3), complex)
        self.work = 0.0
        self.lock = threading.Lock()

    def blocks(self, count: int) -> Complexes:
        """[block, population, harmonic] for the first blocks, simulating further if need be."""
        stride, circuit = self.probe.stride * self.steps, self.probe.orbit.circuit
        with self.lock:
            while (missing := count - len(self.harmonics)) > 0:
                batch = min(missing, 1_000_000 // (stride * circuit.size) + 1)
                trace = self.stepper.run(self.state, batch * stride, self.inputs, most_work=_WORK)
                circuit.require_inputs(circuit.I_ext[:, None] + trace.I_s)
                cycles = trace.A.reshape(circuit.size, batch, stride)[..., -self.steps :]
                new = np.einsum("abn,nk->bak", cycles, self.waves.view(float)).copy().view(complex)
                self.harmonics = np.concatenate([self.harmonics, new])
                self.state, self.work = trace.state, self.work + trace.work
            return self.harmonics[:count]


class _Probe:
    """Measures shifts on one cycle. The unperturbed runs are shared by all phases."""

    def __init__(self, cycle: Cycle, pulse: Pulse, tolerance: float) -> None:
        self.orbit, self.pulse, self.tolerance = cycle.orbit, pulse, tolerance
        self.snapshots, self.clock = Snapshots(cycle.orbit), cycle.orbit.clock
        self.negligible = min(
            max(1e-9 * abs(pulse.amplitude) * pulse.duration * tolerance / 2e-3, 1e-14), 1e-10
        )
        self.first_steps = self.snapshots.steps
        # The slowest disturbance fades by a tenth in a block, or by more in one cycle.
        self.stride = max(1, cycle.cycles_to_fade(1.1))
        if self.stride * self.first_steps > 3e6 or pulse.duration > 1e4 * cycle.orbit.period:
            raise ConvergenceError(
                f"the shift would take too long to settle: the leading multiplier is "
                f"{cycle.multiplier:.7f} and the pulse lasts {pulse.duration:g} ms"
            )
        self._controls: dict[int, _Run] = {}
        self._lock = threading.Lock()

    def measure(self, phase: float) -> tuple[float, float]:
        """The shift and its uncertainty, from ever shorter steps."""
        pulse = replace(self.pulse, onset=phase % fourier.TWO_PI / self.orbit.omega)
        steps, uncertainty = self.first_steps, math.inf
        coarse = self._settled(pulse, steps)[0]
        while (steps := 2 * steps) <= _MOST_STEPS:
            fine, doubt, allowed = self._settled(pulse, steps)
            change = float(fourier.wrap(fine - coarse))
            # Extrapolation removes a third of the change; the bound keeps more than that.
            uncertainty = abs(change) / 2 + 2 * doubt
            if uncertainty <= allowed:
                return float(fourier.wrap(fine + change / 3)), uncertainty
            coarse = fine
        raise ConvergenceError(
            f"the shift at phase {phase:.4g} is uncertain by {uncertainty:.1e} rad at the shortest "
            "step; use a weaker pulse or a looser tolerance"
        )

    def _settled(self, pulse: Pulse, steps: int) -> tuple[float, float, float]:
        """At one step: the asymptotic shift, its doubt, and the error that is allowed."""
        with self._lock:
            if steps not in self._controls:
                self._controls[steps] = _Run(self, steps, ())
        control = self._controls[steps]
        run = _Run(self, steps, (pulse,), control.start)
        first = int((pulse.end / self.orbit.period + 1) / self.stride) + 1
        scale = np.abs(fourier.analyse(self.orbit.A)[self.clock, 1])
        count = 16
        while count < 4000 and run.work < _WORK:
            moved, still = (each.blocks(first + count)[first:] for each in (run, control))
            shifts = np.unwrap(np.angle(moved[:, self.clock, 1] * still[:, self.clock, 1].conj()))
            away = np.abs(np.abs(moved) - np.abs(still)).max(axis=(1, 2)) / scale
            # A small pulse gets a proportionally small error.
            size = max(np.abs(shifts).max(), away.max())
            allowed = max(self.tolerance * min(1.0, size / 0.1), 1e-10)
            limit, doubt = limit_and_doubt(shifts)
            # Over half the run every transient halves, so what is left is less than that change.
            if (change := float(np.ptp(shifts[count // 2 :]))) < doubt:
                limit, doubt = float(shifts[-1]), change
            recent, before = away[-count // 4 :].max(), away[count // 4 : count // 2].max()
            # Past a hundred blocks no transient is left, and only a shorter step lessens the doubt.
            if (doubt < allowed / 6 or count > 100) and (
                recent < min(0.02, 0.6 * before) or recent < 3e-3
            ):
                return limit, doubt, allowed
            if count > 400 and recent > max(0.02, 0.9 * before):
                raise NoRhythmError(
                    f"a pulse at phase {pulse.onset * self.orbit.omega:.4g} knocks the network off "
                    "this rhythm for good, so it has no phase shift; use a weaker pulse"
                )
            count += count // 4
        raise ConvergenceError("the phase shift did not settle; use a weaker pulse")


@serial_algebra
def direct_prc(
    cycle: "Dataset",
    pulse: Pulse,
    phases: int | ArrayLike = 32,
    *,
    tolerance: float = 2e-4,
    threads: int = 1,
) -> "Dataset":
    """The asymptotic `phase_shift` in [-π, π) rad after a pulse of any size, and its `uncertainty`.

    `phases` is the onsets in rad, or a number of equally spaced ones. `tolerance` bounds the
    uncertainty in rad, and shrinks in proportion for effects under 0.1 rad.

    Raises NoRhythmError if the pulse ends the rhythm.
    """
    solved, at, attributes = Cycle.read(cycle), onsets(phases), pulse_attributes(pulse)
    solved.orbit.circuit.index(pulse.population)
    probe = _Probe(solved, pulse, limits.positive("tolerance", tolerance, 1))
    shift, uncertainty = np.array(run_each(probe.measure, list(at), threads, "direct PRC")).T
    variables: dict[str, Variable] = {
        "phase_shift": ("phase", shift, "rad", "asymptotic phase advance"),
        "uncertainty": ("phase", uncertainty, "rad", "bound on the error of the phase advance"),
        "period": ((), solved.orbit.period, "ms", "period of the rhythm"),
    }
    return make_result(
        "direct_prc",
        "Direct PRC of the mean field",
        solved.network,
        variables,
        onset_axis(at),
        **attributes,
    )
