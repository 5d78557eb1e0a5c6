"""Locking to a train of pulses, from the map of their direct PRC."""

from typing import TYPE_CHECKING

import numpy as np

from macroprc.errors import NetworkError
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Variable, make_result, network_of
from macroprc.stimuli.periodic_drive import read_ratio, tongue
from macroprc.stimuli.prc_pulse import pulse_of

if TYPE_CHECKING:
    from xarray import Dataset


def pulse_train_locking(prc: "Dataset", ratio: tuple[int, int] | str = (1, 1)) -> "Dataset":
    """The n:m locking range, `lower` to `upper` in rad/ms, of a train of pulses of any strength.

    It is where the map θ → θ + shift(θ) + 2π Ω₀/Ω of a direct PRC has a stable orbit. The map takes
    the rhythm to be back on its cycle by the next pulse. The PRC needs equally spaced phases.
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
    length = prc.attrs.get("stimulus_duration") or pulse_of(prc).duration
    stable = (np.abs(slope) <= 1) & (np.abs(miss) < 1e-6) & (low > omega * length)
    if not stable.any():
        raise NetworkError(f"this pulse train has no stable {n}:{m} locking")
    frequencies = fourier.TWO_PI * omega / low[stable]
    variables: dict[str, Variable] = tongue(frequencies.min(), frequencies.max(), ())
    return make_result(
        "pulse_train_locking",
        "Locking range of a pulse train",
        network,
        variables,
        ratio=f"{n}:{m}",
    )
