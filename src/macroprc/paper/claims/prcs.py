"""Claims on PRCs: the adjoint against direct perturbation, and that against spiking neurons."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.paper.claims.chance import within_chance
from macroprc.paper.claims.table import Claim, Data
from macroprc.results.headlines import negative_share
from macroprc.stimuli.pattern import stimulus_name

if TYPE_CHECKING:
    from xarray import Dataset


def _against_prediction(data: Data, suffix: str) -> float:
    direct = data[f"direct_prc{suffix}"]
    predicted = fourier.interpolate(
        data[f"predicted_prc{suffix}"]["phase_shift"].values, direct["phase"].values
    )
    return float(np.abs(direct["phase_shift"] - predicted).max() / np.abs(predicted).max())


def _suffixes(data: Data, kind: str) -> list[str]:
    """Those of the pulses that have a result of this kind."""
    return [name.removeprefix(kind) for name in data if name.startswith(kind)]


def _at_trials(data: Data, kind: str, suffix: str) -> Floats:
    """A pulse's direct or predicted PRC, at the phases of its spiking trials."""
    at = data[f"spiking_prc{suffix}"]["phase"].values
    return fourier.interpolate(data[f"{kind}{suffix}"]["phase_shift"].values, at)


def _trials_follow(claim: str, spiking: "Dataset", curve: Floats, allowance: float) -> Claim:
    """At each phase, with an allowance that is a part of the curve's peak."""
    peak, trials = np.abs(curve).max(), spiking.sizes["trial"]
    gaps, errors = (spiking["phase_shift"] - curve) / peak, spiking["uncertainty"] / peak
    return within_chance(
        f"{claim}, for {stimulus_name(spiking.attrs)}", gaps, errors, trials, allowance
    )


def _against_mean_field(data: Data, allowance: float, prc: str = "direct_prc") -> Iterator[Claim]:
    """The spiking PRCs against the mean field's: at each phase, and in their size over all."""
    for suffix in _suffixes(data, "spiking_prc"):
        spiking, curve = data[f"spiking_prc{suffix}"], _at_trials(data, prc, suffix)
        claim = "The spiking network's PRC is the mean field's"
        yield _trials_follow(claim, spiking, curve, 2 * allowance)
        # All phases share the noise of the unperturbed run, which these weights leave out best.
        weights = curve - curve.sum() / (len(curve) + 1)
        factors = spiking["trial_shift"].values @ weights / (curve @ weights)
        name = stimulus_name(spiking.attrs)
        yield within_chance(
            f"The spiking network's PRC is as large as the mean field's, for {name}",
            factors.mean() - 1,
            factors.std(ddof=1) / np.sqrt(len(factors)),
            len(factors),
            allowance,
        )


def _spiking_trials(data: Data) -> Iterator[Claim]:
    """Of a network whose mean field is exact, but for its finite size."""
    yield from _against_mean_field(data, 0.01)
    for suffix in _suffixes(data, "spiking_prc"):
        spiking, period = data[f"spiking_prc{suffix}"], data["cycle"]["period"]
        claim = "The adjoint predicts the spiking network's PRC"
        yield _trials_follow(claim, spiking, _at_trials(data, "predicted_prc", suffix), 0.12)
        name = stimulus_name(spiking.attrs)
        yield within_chance(
            f"The spiking network has the mean field's period, in the trials of {name}",
            spiking["period"] / period - 1,
            spiking["period_uncertainty"] / period,
            spiking.sizes["trial"],
            1e-4,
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
    gap, name = _against_prediction(data, ""), stimulus_name(data["direct_prc"].attrs)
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
        small, name = _against_prediction(data, "_2"), stimulus_name(data["direct_prc_2"].attrs)
        yield Claim(
            f"The adjoint predicts the mean field's PRC, for {name}",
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
    for suffix in _suffixes(data, "direct_prc"):
        name = stimulus_name(data[f"direct_prc{suffix}"].attrs)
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
    suffixes = _suffixes(data, "direct_prc")
    weakest = min(
        suffixes, key=lambda each: np.abs(data[f"direct_prc{each}"]["phase_shift"].values).max()
    )
    name = stimulus_name(data[f"direct_prc{weakest}"].attrs)
    yield Claim(
        f"The adjoint predicts the mean field's PRC, for {name}",
        "largest difference over the peak",
        _against_prediction(data, weakest),
        0.03,
    )
    yield from _against_mean_field(data, of_prc)
    for suffix in _suffixes(data, "spiking_prc"):
        spiking, direct = data[f"spiking_prc{suffix}"], data[f"direct_prc{suffix}"]["phase_shift"]
        name, peak = stimulus_name(spiking.attrs), np.abs(direct).max()
        error = np.sqrt(np.square(spiking["uncertainty"]).mean())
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
    return _against_true_neurons(data, of_prc=0.02, of_noise=0.15, of_period=0.01)


def of_figure9(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Wired neurons are noisier, and finite jumps and sizes set them some percent apart."""
    yield from _against_true_neurons(data, of_prc=0.08, of_noise=0.3, of_period=0.08)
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


def of_figure11(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """A sampled adjoint against pulses into the spiking network. Twice its bound is allowed for."""
    adjoint, error = data["adjoint"], float(data["adjoint"]["error_estimate"])
    yield Claim("The sampled PRC meets its tolerance", "95% bound over the peak", error, 0.05)
    yield from _against_mean_field(data, 2 * error, "predicted_prc")
    for suffix in _suffixes(data, "spiking_prc"):
        spiking, curve = data[f"spiking_prc{suffix}"], _at_trials(data, "predicted_prc", suffix)
        name = stimulus_name(spiking.attrs)
        noise = np.sqrt(np.square(spiking["uncertainty"]).mean()) / np.abs(curve).max()
        yield Claim(
            f"The spiking network's PRC is well measured, for {name}",
            "standard error over the peak",
            noise,
            0.1,
        )
        gap = abs(spiking["period"] / adjoint["period"] - 1)
        yield Claim(
            f"The spiking network has the sampled period, in the trials of {name}",
            "relative difference",
            gap,
            0.01,
        )
    share = negative_share(adjoint["Z_h"].values[0])
    yield Claim(
        "A current both advances and delays this rhythm",
        "negative share of the area",
        share,
        0.25,
        True,
    )
