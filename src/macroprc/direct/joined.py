"""Unlike circuits, simulated as one network, and the phases that they keep."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.cycle.orbit import Orbit
from macroprc.cycle.snapshots import Snapshots
from macroprc.cycle.solved import Cycle
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.mean_field.stepper import Stepper
from macroprc.network.circuit import circuit_of
from macroprc.network.joining import Joined, by_name
from macroprc.network.two_copies import Links, link_attributes
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.numerics.windows import tapered_mean
from macroprc.results.datasets import Variable, labels, make_result

if TYPE_CHECKING:
    from xarray import Dataset

_CYCLES = 4  # of the slowest circuit, from which one phase is read
_LEAST_READINGS, _HALVINGS = 16, 4
_STILL = 0.02  # rad: a difference that moves less in the last quarter of the run is locked
_PHASE_ERROR, _SLIP_ERROR = 5e-3, 0.01  # in rad, and as a part of the rate
_FADED = 0.15  # of a circuit's own first harmonic


def _phases(
    snapshots: Snapshots, orbits: list[Orbit], span: float, count: int, steps: int
) -> Floats:
    """[circuit, reading]: the phase in the middle of each span of so many steps."""
    stepper, times = (
        Stepper(snapshots.orbit.circuit, span / steps),
        (np.arange(steps) + 0.5) / steps,
    )
    firsts = np.cumsum([0, *(len(each.A) for each in orbits[:-1])])
    clocks = firsts + [each.clock for each in orbits]
    omega = np.array([each.omega for each in orbits])[:, None]
    own = np.array([each.harmonics[each.clock, 1] for each in orbits])[:, None]
    window = np.sin(np.pi * times) ** 4 / (3 / 8 * steps)
    probes, state, found = (
        window * np.exp(-1j * omega * span * (times - 0.5)) / own,
        snapshots.state(stepper),
        [],
    )
    with progress_bar("joined network", count, "") as advance:
        for _ in range(count):
            trace = stepper.run(state, steps)
            stepper.circuit.require_synapses(trace.s)
            A, state = trace.A[clocks], trace.state
            found.append(((A - (A @ window)[:, None]) * probes).sum(axis=1))
            advance(1)
    harmonics, free = np.transpose(found), omega * span * (np.arange(count) + 0.5)
    leads = np.unwrap(np.angle(harmonics * np.exp(-1j * free)))
    if np.abs(harmonics).min() < _FADED or np.abs(np.diff(leads)).max() > 2:
        raise ConvergenceError(
            "the links reshape or end a circuit's rhythm, so it has no phase to follow; weaken "
            "them, or simulate the result of join_networks"
        )
    return free + leads


def _frequencies(phases: Floats, span: float) -> Floats:
    """Over the last three quarters, and then over the last half."""
    count = phases.shape[1]
    return np.array([tapered_mean(np.diff(phases[:, count // k :])) / span for k in (4, 2)])


@serial_algebra
def simulate_joined(
    cycles: Mapping[str, "Dataset"],
    links: Links,
    duration: float | None = None,
    starts: ArrayLike | None = None,
) -> "Dataset":
    """The mean field of circuits, given as cycles by name, with links as for `join_networks`.

    It runs for `duration` ms, by default 1,000 cycles, from a phase in `starts` for each circuit;
    by default they are 1 rad apart. `phase_difference` is each one's lead over the first,
    unwrapped. A circuit is `locked` to the first if that stays within 0.02 rad over the last
    quarter. Then its last value has a `phase_uncertainty`. `slip_rate`, in kHz, has a
    `slip_uncertainty`, and needs a dozen slips or more. It warns if a circuit neither locks nor
    slips steadily.
    """
    named = {name: Cycle.read(each) for name, each in by_name(cycles, "cycles", least=2).items()}
    joined = Joined.of({name: each.network for name, each in named.items()}, links)
    orbits = [each.orbit for each in named.values()]
    leads = np.arange(len(orbits)) if starts is None else numbers.several("starts", starts, "rad")
    if len(leads) != len(orbits):
        raise NetworkError(f"starts needs a phase for each of {', '.join(named)}")
    periods, size = [each.period for each in orbits], max(each.size for each in orbits)
    if duration is None:
        duration = 1000 * max(periods)
    duration = numbers.positive("duration", duration, limits.DURATION, "ms")
    if (count := int(duration / (_CYCLES * max(periods)) + 1e-9)) < _LEAST_READINGS:
        least = _LEAST_READINGS * _CYCLES * max(periods)
        raise NetworkError(f"duration is {duration:g} ms, but phases need at least {least:.4g} ms")
    A = [
        periodic.shift(own.resampled(size).A, lead) for own, lead in zip(orbits, leads, strict=True)
    ]
    together = Orbit(
        circuit_of(joined.network), np.vstack(A), fourier.TWO_PI / float(np.mean(periods))
    )
    snapshots, span = Snapshots(together), duration / count
    steps = math.ceil(snapshots.steps * span / min(periods))
    phases = _phases(snapshots, orbits, span, count, steps)
    for _ in range(_HALVINGS):
        coarse, phases = phases, _phases(snapshots, orbits, span, count, steps := 2 * steps)
        differences, frequencies = phases - phases[0], _frequencies(phases, span)
        drift = np.ptp(differences[:, -(count // 4) :], axis=1)
        slips = frequencies - frequencies[:, :1]
        rough = _frequencies(coarse - coarse[0], span)[0]
        of_phase = np.abs(fourier.wrap(differences - coarse + coarse[0])[:, -1]) / 2
        of_slips, unsettled = np.abs(slips[0] - rough) / 2, np.abs(slips[0] - slips[1])
        allowed = _SLIP_ERROR * np.abs(slips[0])
        if np.where(
            drift < _STILL, of_phase < _PHASE_ERROR, of_slips < np.maximum(allowed, unsettled)
        ).all():
            break
    is_locked, turns = drift < _STILL, np.abs(slips[0]) * duration / fourier.TWO_PI
    is_slipping = (of_slips + unsettled < 3 * allowed) & (turns > 2)
    if not np.where(is_locked, of_phase < _PHASE_ERROR, is_slipping).all():
        message = "a circuit has neither locked nor come to a steady rate of slips; run for longer"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    variables: dict[str, Variable] = {
        "phase_difference": (
            ("circuit", "time"),
            differences,
            "rad",
            "lead over the first circuit",
        ),
        "locked": ("circuit", is_locked, "1", "the lead has come to rest"),
        "phase_uncertainty": (
            "circuit",
            of_phase + drift,
            "rad",
            "error of a locked circuit's last lead",
        ),
        "mean_frequency": (
            "circuit",
            frequencies[0],
            "rad ms-1",
            "angular frequency in the long run",
        ),
        "slip_rate": (
            "circuit",
            np.where(is_locked, 0.0, slips[0] / fourier.TWO_PI),
            "kHz",
            "cycles gained on the first circuit",
        ),
        "slip_uncertainty": (
            "circuit",
            (of_slips + unsettled) / fourier.TWO_PI,
            "kHz",
            "estimated error of the slip rate",
        ),
    }
    coordinates: dict[str, Variable] = {
        "circuit": labels("circuit", list(named), "name of the circuit"),
        "time": ("time", span * (np.arange(count) + 0.5), "ms", "time since the start"),
    }
    return make_result(
        "simulated_joined",
        "Phases of simulated coupled circuits",
        joined.network,
        variables,
        coordinates,
        dt=span / steps,
        **link_attributes(joined.links),
    )
