"""The phase shift after a weak pulse, and locking to a train of pulses."""

from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.entrainment import Steering, by_train
from macroprc.analyses.direct.linearity import nonlinearity
from macroprc.analyses.predictions.phase_response import PhaseResponse
from macroprc.analyses.predictions.validity import Linearity
from macroprc.errors import ConvergenceError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result, network_of, origin_in
from macroprc.solve.cycle.resolution import ROUGH
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.search.attractors import Search, asked_attempts
from macroprc.solve.search.outcomes import Rhythm
from macroprc.stimuli.pattern import Pattern, recorded_stimulus, stimulus_name
from macroprc.stimuli.periodic_drive import read_ratio, tongue
from macroprc.stimuli.prc_pulse import onset_axis, onsets
from macroprc.stimuli.shapes import Shape


@serial_algebra
def predict_prc(
    adjoint: Dataset, pulse: Shape, phases: int | ArrayLike = 32, *, check: bool = True
) -> Dataset:
    """The `phase_shift` in rad that the adjoint predicts for a pulse that starts at each phase.

    `pulse` and `phases` are as for `direct_prc`. The prediction is linear in the pulse. A short
    simulation measures roughly how far that is from true, as `nonlinearity`, which sets the
    `uncertainty`. Past a tenth of the peak it warns. Turning that `check` off saves its time, about
    that of one direct phase.
    """
    response, at = PhaseResponse.read(adjoint), onsets(phases)
    pattern = Pattern.read(pulse, response.orbit.circuit)
    shift = response.summed_over(pattern, at)
    every = response.summed_over(pattern, fourier.phases(response.orbit.size))
    linearity = Linearity.measured(lambda: nonlinearity(response.snapshots, pattern), check)
    linearity = linearity.with_sampling(response.bound_over(*pattern.parts))
    variables: dict[str, Variable] = {
        "phase_shift": ("phase", shift, "rad", "predicted phase advance"),
        **linearity.variables(uncertainty=(np.abs(every).max(), "rad", "the phase advance")),
    }
    return make_result(
        "predicted_prc",
        "Linear prediction of a PRC",
        response.network,
        variables,
        onset_axis(at),
        **pattern.attributes,
        **origin_in(adjoint),
        **linearity.caveat(
            stimulus_name(pattern.attributes),
            "spiking_prc" if response.orbit.circuit.sampled else "direct_prc",
        ),
    )


def _steering(network: Network, period: float, ratio: tuple[int, int]) -> Steering:
    """Simulations of the rhythm with this period. A direct PRC does not hold its cycle."""
    search = Search(circuit_of(network))
    attempts = chain(asked_attempts(network, search), search.attempts())
    for outcome in (each.outcome for each in attempts):
        if isinstance(outcome, Rhythm) and abs(outcome.orbit.period / period - 1) < 2 * ROUGH:
            orbit = replace(outcome.orbit.aligned(), omega=fourier.TWO_PI / period)
            return Steering(Snapshots(orbit), outcome.multiplier, ratio)
    raise ConvergenceError(f"no search finds the rhythm of {period:.4g} ms again")


@serial_algebra
def pulse_train_locking(
    prc: Dataset, ratio: tuple[int, int] | str = (1, 1), *, check: bool = True
) -> Dataset:
    """The n:m locking range, `lower` to `upper` in rad/ms, of a train of pulses.

    It is where the map θ → θ + shift(θ) + 2π Ω₀/Ω of a direct PRC has a stable orbit. The PRC needs
    equally spaced phases.

    The map takes the effects of the pulses to add up, as they do if the rhythm is back on its cycle
    by the next. The `check` simulates the train at both edges, and gives the gap over the range's
    width as `nonlinearity`, which sets the `uncertainty`. Past a tenth it warns, and the range is
    missing.
    """
    from scipy.interpolate import CubicSpline

    network, (n, m) = network_of(prc, "direct_prc"), read_ratio(ratio)
    phases = prc["phase"].values
    if len(phases) < 8 or not np.allclose(phases, fourier.phases(len(phases))):
        raise NetworkError("the map needs a direct PRC at 8 or more equally spaced phases from 0")
    shifts = np.unwrap(prc["phase_shift"].values[np.arange(len(phases) + 1) % len(phases)])
    grid = np.append(phases, fourier.TWO_PI)
    winding = (shifts[-1] - shifts[0]) / fourier.TWO_PI  # -1 if the pulse resets the phase
    periodic = shifts - winding * grid
    curve = CubicSpline(grid, np.append(periodic[:-1], periodic[0]), bc_type="periodic")
    start = fourier.phases(4096)

    def iterate(advance: Floats) -> tuple[Floats, Floats]:
        theta, slope = start, np.ones(len(start))
        for _ in range(m):
            slope = slope * (1 + curve(theta, 1) + winding)
            theta = theta + curve(theta) + winding * (theta % fourier.TWO_PI) + advance
        return theta - start - fourier.TWO_PI * n, slope

    low, width = np.full(len(start), fourier.TWO_PI * (n / m - 1)), 2 * fourier.TWO_PI
    for _ in range(50):
        width /= 2
        low = np.where(iterate(low + width)[0] < 0, low + width, low)
    miss, slope = iterate(low)
    omega = fourier.TWO_PI / float(prc["period"])
    pattern = Pattern.read(recorded_stimulus(prc.attrs), circuit_of(network))
    stable = (np.abs(slope) <= 1) & (np.abs(miss) < 1e-6) & (low > omega * pattern.duration)
    if not stable.any():
        raise NetworkError(f"this pulse train has no stable {n}:{m} locking")
    edges = np.flatnonzero(stable)[[low[stable].argmax(), low[stable].argmin()]]
    frequencies = fourier.TWO_PI * omega / low[edges]
    width = float(np.ptp(frequencies)) + 1e-6 * omega

    def gap() -> float:
        # A simulation holds the mean phase, which is half a shift on from that before a pulse.
        held = start[edges] + (fourier.TWO_PI * n / m - low[edges]) / 2
        steering = _steering(network, float(prc["period"]), (n, m))
        return steering.gap(by_train(pattern), held, frequencies) / width

    linearity = Linearity.measured(gap, check)
    lower, upper = linearity.verdict(frequencies)
    variables: dict[str, Variable] = {
        **tongue(lower, upper, ()),
        **linearity.variables(uncertainty=(width, "rad ms-1", "an edge")),
    }
    subject = f"a train of {stimulus_name(prc.attrs)}, taken one pulse at a time"
    return make_result(
        "pulse_train_locking",
        "Locking range of a pulse train",
        network,
        variables,
        has_gaps=True,
        ratio=f"{n}:{m}",
        **linearity.caveat(subject, "simulate_entrainment or simulate_open_loop", "range"),
    )
