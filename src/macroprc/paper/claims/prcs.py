"""Claims on PRCs: the adjoint against direct perturbation, and that against spiking neurons."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.numerics import fourier
from macroprc.paper.claims.table import SIGMAS, Claim, Data, pulse_name

if TYPE_CHECKING:
    from xarray import Dataset


def _against_prediction(data: Data, suffix: str) -> float:
    direct = data[f"direct_prc{suffix}"]
    predicted = fourier.interpolate(
        data[f"predicted_prc{suffix}"]["phase_shift"].values, direct["phase"].values
    )
    return float(np.abs(direct["phase_shift"] - predicted).max() / np.abs(predicted).max())


def _spiking_trials(data: Data) -> Iterator[Claim]:
    for suffix in (
        name.removeprefix("spiking_prc") for name in data if name.startswith("spiking_prc")
    ):
        spiking, direct = data[f"spiking_prc{suffix}"], data[f"direct_prc{suffix}"]
        at, name = spiking["phase"].values, pulse_name(spiking)
        # One variance for all phases: each alone rests on too few trials.
        error = np.sqrt(np.square(spiking["uncertainty"]).mean())
        predicted = fourier.interpolate(data[f"predicted_prc{suffix}"]["phase_shift"].values, at)
        mean_field = fourier.interpolate(direct["phase_shift"].values, at)
        worst = np.abs(spiking["phase_shift"] - mean_field).max() / error
        yield Claim(
            f"The spiking network's PRC is the mean field's, for {name}",
            "largest deviation in standard errors",
            worst,
            SIGMAS,
        )
        gap = np.sqrt(
            np.square(spiking["phase_shift"] - predicted).mean() / np.square(predicted).mean()
        )
        yield Claim(
            f"The adjoint predicts the spiking network's PRC, for {name}",
            "relative rms difference",
            gap,
            0.2,
        )
        worst = abs(spiking["period"] - data["cycle"]["period"]) / spiking["period_uncertainty"]
        yield Claim(
            f"The spiking network has the mean field's period, in the trials of {name}",
            "deviation in standard errors",
            worst,
            SIGMAS,
        )


def _normalisation(adjoint: "Dataset") -> Claim:
    deviation = np.abs(adjoint["normalisation"] * adjoint["period"] / fourier.TWO_PI - 1).max()
    return Claim(
        "The normalisation is 2 pi / T at every phase",
        "largest relative deviation",
        deviation,
        1e-7,
    )


def of_figure3(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """The PRC of the paper's network, and its errata."""
    adjoint, sweep = data["adjoint"], data["sweep"]
    yield _normalisation(adjoint)
    gap, name = _against_prediction(data, ""), pulse_name(data["direct_prc"])
    yield Claim(
        f"The adjoint predicts the mean field's PRC, for {name}",
        "largest difference over the peak",
        gap,
        0.15,
    )
    if "direct_prc_2" in data:
        yield Claim(
            f"That pulse is small: {name} acts linearly",
            "largest difference over the peak",
            gap,
            0.02,
            expected=False,
        )
        small = _against_prediction(data, "_2")
        yield Claim(
            f"The adjoint predicts the mean field's PRC, for {pulse_name(data['direct_prc_2'])}",
            "largest difference over the peak",
            small,
            0.02,
        )
    yield from _spiking_trials(data)
    yield Claim(
        "The PRC is of type I: a pulse only advances the rhythm",
        "least Z_I in rad",
        adjoint["Z_I"].min(),
        0,
        True,
    )
    peaks = sweep["Z_I"].isel(population=0).max("phase").values
    yield Claim(
        f"The PRC grows with {sweep['period'].dims[0]}",
        "least rise of its peak in rad",
        np.diff(peaks, axis=0).min(initial=np.inf),
        0,
        True,
    )
    drift = abs(adjoint["mu"][0] * adjoint["period"])
    yield Claim(
        "The adjoint as printed is periodic",
        "drift of Z_q in rad per cycle",
        drift,
        1e-6,
        expected=False,
    )
    shapes = [adjoint[name][0] / np.abs(adjoint[name][0]).max() for name in ("Z_I", "Z_h")]
    yield Claim(
        "Z_I also predicts a current",
        "largest difference of Z_I and Z_h, each over its peak",
        np.abs(shapes[0] - shapes[1]).max(),
        0.1,
        expected=False,
    )


def of_figure4(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """The PRCs of the E-I network."""
    yield _normalisation(data["adjoint"])
    for suffix in (
        name.removeprefix("direct_prc") for name in data if name.startswith("direct_prc")
    ):
        name = pulse_name(data[f"direct_prc{suffix}"])
        yield Claim(
            f"The adjoint predicts the mean field's PRC, for {name}",
            "largest difference over the peak",
            _against_prediction(data, suffix),
            0.1,
        )
    yield from _spiking_trials(data)


def _against_true_neurons(
    data: Data, *, of_prc: float, of_noise: float, of_period: float
) -> Iterator[Claim]:
    """The PRCs of a mean field that is not exact, with the tolerances for its spiking neurons."""
    yield _normalisation(data["adjoint"])
    suffixes = [name.removeprefix("direct_prc") for name in data if name.startswith("direct_prc")]
    weakest = min(
        suffixes, key=lambda each: np.abs(data[f"direct_prc{each}"]["phase_shift"].values).max()
    )
    name = pulse_name(data[f"direct_prc{weakest}"])
    yield Claim(
        f"The adjoint predicts the mean field's PRC, for {name}",
        "largest difference over the peak",
        _against_prediction(data, weakest),
        0.03,
    )
    for suffix in (each for each in suffixes if f"spiking_prc{each}" in data):
        spiking, direct = data[f"spiking_prc{suffix}"], data[f"direct_prc{suffix}"]["phase_shift"]
        name, peak = pulse_name(spiking), np.abs(direct).max()
        error = np.sqrt(np.square(spiking["uncertainty"]).mean())
        gaps = np.abs(
            spiking["phase_shift"] - fourier.interpolate(direct.values, spiking["phase"].values)
        )
        yield Claim(
            f"The spiking network's PRC is the mean field's, for {name}",
            "largest difference beyond two standard errors, over the peak",
            max(gaps.max() - 2 * error, 0) / peak,
            of_prc,
        )
        yield Claim(
            f"The spiking network's PRC is well measured, for {name}",
            "standard error over the peak",
            error / peak,
            of_noise,
        )
        yield Claim(
            f"The spiking network has the mean field's period, in the trials of {name}",
            "relative difference",
            abs(spiking["period"] / data["cycle"]["period"] - 1),
            of_period,
        )


def of_figure8(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Of one network. A closure may set its spiking neurons a little apart from the mean field."""
    return _against_true_neurons(data, of_prc=0.05, of_noise=0.15, of_period=0.01)


def of_figure9(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Wired neurons are noisier, and finite jumps and sizes set them some percent apart."""
    yield from _against_true_neurons(data, of_prc=0.25, of_noise=0.3, of_period=0.08)
    lines, cycle = data["bifurcations"], data["cycle"]
    place = {"x_grid": lines["inhibition"], "y_grid": lines["drive"]}
    yield Claim(
        "The rhythm lies where the Hopf lines leave no stable rest",
        "stable steady states there",
        lines["asynchronous"].sel(place, method="nearest"),
        0,
    )
    yield Claim(
        "The wired network fires at the mean field's rate",
        "relative difference",
        abs(data["spiking"]["A"][0].mean() / cycle["A"][0].mean() - 1),
        0.08,
    )
