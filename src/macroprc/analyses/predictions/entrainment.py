"""Entrainment by a weak periodic drive, predicted by averaging the adjoint."""

import warnings
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.entrainment import (
    Steering,
    by_drive,
    drive_frequency,
    held_phase_axis,
)
from macroprc.analyses.direct.linearity import weak_enough
from macroprc.analyses.predictions.phase_response import PhaseResponse
from macroprc.analyses.predictions.validity import Linearity
from macroprc.arguments import numbers
from macroprc.errors import NetworkError, UnitsWarning
from macroprc.execution.blas import serial_algebra
from macroprc.numerics import fourier, periodic
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.stimuli.periodic_drive import Drive, amplitude_axis, read_ratio, require_drive, tongue
from macroprc.stimuli.piecewise import Target

_DETUNINGS = 41  # places across a tongue at which the locked phase is given
_SAMPLES = 128  # of a waveform that is simulated, at least
_UNSEEN = 1e-6  # of the frequency: a simulation cannot check a narrower tongue
_FAR = 3  # no weak drive changes a frequency by this factor, and a slip of units is at least 2π


@serial_algebra
def entrainment(
    adjoint: Dataset,
    drive: Drive,
    amplitudes: ArrayLike | None = None,
    ratio: tuple[int, int] | str = (1, 1),
    *,
    check: bool = True,
) -> Dataset:
    """The Arnold tongue of n cycles of the rhythm to m of a drive of angular frequency Ω.

    ψ = θ - (n/m) Ω t obeys ψ' = 2π/T - (n/m) Ω + amplitude · `Gamma`(ψ). The drive locks the rhythm
    for Ω from `lower` to `upper`, in rad/ms. `locked_phase` is the stable ψ at each `frequency`
    across the range: the rhythm's phase when the drive's is 0. Of several, it is the most stable.

    The `check` simulates the drive at both edges and between them, and gives the gap over the
    tongue's width as `nonlinearity`, which sets the `uncertainty`. Past a tenth it warns, and that
    amplitude's tongue is missing. The default amplitude is 1, or less if that is too strong.
    """
    response, (n, m), drive = PhaseResponse.read(adjoint), read_ratio(ratio), require_drive(drive)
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

    tried = np.array(
        [*(periodic.maxima(sign * Gamma)[0][0] for sign in (-1, 1)), locked[len(locked) // 2]]
    )
    steering = cache(lambda: Steering(response.snapshots, response.multiplier, (n, m)))

    def width(amplitude: Any) -> Any:
        return np.maximum(m / n * amplitude * (most - least), _UNSEEN * response.omega)

    def simulated(amplitude: float) -> float:
        predicted = m / n * (response.omega + amplitude * fourier.interpolate(Gamma, tried))
        return float(
            steering().gap(by_drive(drive, amplitude), tried, predicted) / width(amplitude)
        )

    period = n / m * response.orbit.period
    once = drive.one_period(period)

    @cache
    def gap(amplitude: float) -> float:
        return response.checked(partial(simulated, amplitude), once.moved(0.0, amplitude))

    if amplitudes is None:
        amplitudes = weak_enough(1.0, gap) if check else 1.0
    values, coordinates = amplitude_axis(amplitudes)
    linearity = Linearity.along([Linearity.measured(partial(gap, a), check) for a in values])
    linearity = linearity.with_sampling(m / n * values * response.bound_over(once) / period)
    weakest = np.min(values, where=~linearity.holds, initial=np.inf)

    def frequency(level: ArrayLike) -> np.ndarray:
        return linearity.verdict(m / n * (response.omega + np.multiply.outer(values, level)))

    meaning = "stable phase of the rhythm at the drive's phase 0"
    variables: dict[str, Variable] = {
        "Gamma": ("phase", Gamma, "rad ms-1", "mean rate of phase advance per unit amplitude"),
        **tongue(frequency(least), frequency(most), ("amplitude",)),
        "frequency": drive_frequency("place", frequency(levels)),
        "locked_phase": ("place", locked, "rad", meaning),
        "natural_frequency": ((), response.omega, "rad ms-1", "angular frequency of the rhythm"),
        **linearity.variables(("amplitude",), uncertainty=(width(values), "rad ms-1", "an edge")),
    }
    subject = f"the drive at {n}:{m}" + f" from an amplitude of {weakest:g}" * check
    coordinates["phase"] = held_phase_axis(fourier.phases(len(Gamma)))
    coordinates["place"] = "place", places, "1", "part of the way across the locking range"
    return make_result(
        "entrainment",
        "Predicted entrainment",
        response.network,
        variables,
        coordinates,
        has_gaps=True,
        ratio=f"{n}:{m}",
        **drive.attributes(),
        **linearity.caveat(subject, "simulate_entrainment", "tongue there"),
    )


@serial_algebra
def least_power_waveform(
    adjoint: Dataset,
    population: str,
    route: str,
    frequency: float | str,
    ratio: tuple[int, int] | str = (1, 1),
    *,
    zero_mean: bool = False,
    check: bool = True,
) -> Dataset:
    """The `waveform` of least mean square, `power`, that entrains at a frequency.

    That is in rad/ms, or text such as "40 Hz". By the Cauchy-Schwarz inequality the waveform is the
    part of the response curve that resonates, scaled to reach the detuning. With `zero_mean` it is
    charge-balanced. The `check` simulates that drive, gives the part of the detuning that it misses
    as `nonlinearity`, and warns past a tenth.
    """
    response, (n, m) = PhaseResponse.read(adjoint), read_ratio(ratio)
    wanted = numbers.positive("frequency", frequency, unit="rad/ms")
    detuning = n / m * wanted - response.omega
    if not 1 / _FAR < 1 + detuning / response.omega < _FAR:
        warnings.warn(
            f"frequency: {wanted:g} rad/ms is far from the {m / n * response.omega:.4g} rad/ms at "
            "which this rhythm locks; for hertz write it like '40 Hz'",
            UnitsWarning,
            stacklevel=3,
        )
    curve = response.to(population, Target(population, route).route)
    coefficients = np.zeros(n * len(curve) // 2 + 1, complex)
    resonant = fourier.analyse(curve)[::m]
    coefficients[: n * len(resonant) : n] = resonant
    coefficients[0] *= not zero_mean
    shape = fourier.synthesise(coefficients)
    strength = np.square(shape).mean()
    if not strength > 1e-16 * np.square(response.to_current).max():
        raise NetworkError(f"input to population {population!r} does not move the phase at {n}:{m}")
    waveform = detuning * shape / strength
    size = max(m / n * abs(detuning), _UNSEEN * response.omega)

    values = fourier.resample(waveform, max(2 * len(waveform), _SAMPLES))
    drive = Drive(population, route, (np.arange(len(values) + 1), np.append(values, values[0])))
    once = drive.one_period(period := fourier.TWO_PI / wanted)

    def gap() -> float:
        steering = Steering(response.snapshots, response.multiplier, (n, m))
        return steering.gap(by_drive(drive, 1.0), np.zeros(1), np.array([wanted])) / size

    linearity = Linearity.measured(lambda: response.checked(gap, once), check)
    linearity = linearity.with_sampling(m / n * response.bound_over(once) / period)
    variables: dict[str, Variable] = {
        "waveform": ("drive_phase", waveform, "1", "drive of least power"),
        "power": ((), detuning**2 / strength, "1", "mean square of the drive"),
        "detuning": ((), detuning, "rad ms-1", "change in the rhythm's angular frequency"),
        **linearity.variables(uncertainty=(size, "rad ms-1", "the frequency that it reaches")),
    }
    axis = {"drive_phase": ("drive_phase", fourier.phases(len(shape)), "rad", "phase of the drive")}
    return make_result(
        "least_power",
        "Drive of least power",
        response.network,
        variables,
        axis,
        ratio=f"{n}:{m}",
        **linearity.caveat("the drive of least power", "simulate_entrainment"),
    )
