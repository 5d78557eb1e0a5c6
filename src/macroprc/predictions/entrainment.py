"""Entrainment by a weak periodic drive, predicted by averaging the adjoint."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import numbers
from macroprc.errors import NetworkError, UnitsWarning
from macroprc.numerics import fourier, periodic
from macroprc.predictions.phase_response import PhaseResponse
from macroprc.results.datasets import Variable, make_result
from macroprc.stimuli.periodic_drive import Drive, amplitude_axis, read_ratio, require_drive, tongue
from macroprc.stimuli.signals import Signal

if TYPE_CHECKING:
    from xarray import Dataset

_DETUNINGS = 41
_FAR = 3  # no weak drive changes a frequency by this factor, and a slip of units is at least 2π


def entrainment(
    adjoint: "Dataset",
    drive: Drive,
    amplitudes: ArrayLike = 1.0,
    ratio: tuple[int, int] | str = (1, 1),
) -> "Dataset":
    """The Arnold tongue of n cycles of the rhythm to m of a drive of angular frequency Ω.

    ψ = θ - (n/m) Ω t obeys ψ' = 2π/T - (n/m) Ω + amplitude · `Gamma`(ψ). The drive locks the rhythm
    for Ω from `lower` to `upper`, in rad/ms. `locked_phase` is the stable ψ at each `frequency`
    across the range: the rhythm's phase when the drive's is 0. Of several, it is the most stable.
    """
    response, (n, m) = PhaseResponse.read(adjoint), read_ratio(ratio)
    values, coordinates = amplitude_axis(amplitudes)
    drive = require_drive(drive)
    curve = fourier.analyse(response.to(drive.population, drive.route))
    averaged = np.zeros_like(curve)
    averaged[::m] = curve[::m] * drive.coefficients(n * np.arange(len(curve[::m]))).conj()
    Gamma = fourier.synthesise(averaged)
    least, most = periodic.extremes(Gamma)
    places = np.linspace(0, 1, _DETUNINGS + 2)[1:-1]
    levels = least + places * (most - least)
    locked = np.zeros(len(levels))
    for index, level in enumerate(levels if most - least > 1e-12 * np.abs(curve).max() else ()):
        at, slopes = periodic.zeros(Gamma - level)
        locked[index] = at[slopes.argmin()] % (fourier.TWO_PI / m)

    def frequency(level: ArrayLike) -> np.ndarray:
        return m / n * (response.omega + np.multiply.outer(values, level))

    variables: dict[str, Variable] = {
        "Gamma": ("phase", Gamma, "rad ms-1", "mean rate of phase advance per unit amplitude"),
        **tongue(frequency(least), frequency(most), ("amplitude",)),
        "frequency": (
            ("amplitude", "place"),
            frequency(levels),
            "rad ms-1",
            "angular frequency of the drive",
        ),
        "locked_phase": (
            "place",
            locked,
            "rad",
            "stable phase of the rhythm at the drive's phase 0",
        ),
        "natural_frequency": ((), response.omega, "rad ms-1", "angular frequency of the rhythm"),
    }
    coordinates["phase"] = (
        "phase",
        fourier.phases(len(Gamma)),
        "rad",
        "phase of the rhythm at the drive's phase 0",
    )
    coordinates["place"] = "place", places, "1", "part of the way across the locking range"
    return make_result(
        "entrainment",
        "Predicted entrainment",
        response.network,
        variables,
        coordinates,
        ratio=f"{n}:{m}",
        **drive.attributes(),
    )


def least_power_waveform(
    adjoint: "Dataset",
    population: str,
    route: str,
    frequency: float | str,
    ratio: tuple[int, int] | str = (1, 1),
    *,
    zero_mean: bool = False,
) -> "Dataset":
    """The `waveform` of least mean square, `power`, that entrains at a frequency.

    That is in rad/ms, or text such as "40 Hz". By the Cauchy-Schwarz inequality the waveform is the
    part of the response curve that resonates, scaled to reach the detuning. With `zero_mean` it is
    charge-balanced.
    """
    response, (n, m) = PhaseResponse.read(adjoint), read_ratio(ratio)
    wanted = numbers.positive("frequency", frequency, unit="rad/ms")
    detuning = n / m * wanted - response.omega
    if not 1 / _FAR < 1 + detuning / response.omega < _FAR:
        warnings.warn(
            f"frequency: {wanted:g} rad/ms is far from the {m / n * response.omega:.4g} rad/ms at "
            "which this rhythm locks; for hertz write it like '40 Hz'",
            UnitsWarning,
            stacklevel=2,
        )
    curve = response.to(population, Signal(population, route).route)
    coefficients = np.zeros(n * len(curve) // 2 + 1, complex)
    resonant = fourier.analyse(curve)[::m]
    coefficients[: n * len(resonant) : n] = resonant
    coefficients[0] *= not zero_mean
    shape = fourier.synthesise(coefficients)
    strength = np.square(shape).mean()
    if not strength > 1e-16 * np.square(response.Z_h).max():
        raise NetworkError(f"input to population {population!r} does not move the phase at {n}:{m}")
    variables: dict[str, Variable] = {
        "waveform": ("drive_phase", detuning * shape / strength, "1", "drive of least power"),
        "power": ((), detuning**2 / strength, "1", "mean square of the drive"),
        "detuning": ((), detuning, "rad ms-1", "change in the rhythm's angular frequency"),
    }
    axis = {"drive_phase": ("drive_phase", fourier.phases(len(shape)), "rad", "phase of the drive")}
    return make_result(
        "least_power", "Drive of least power", response.network, variables, axis, ratio=f"{n}:{m}"
    )
