"""The paper's quantitative claims, and the project's own, each measured on the study's results."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.numerics import fourier

if TYPE_CHECKING:
    from xarray import Dataset

Data = dict[str, "Dataset"]
HEADER = ("claim", "source", "quantity", "measured", "test", "tolerance", "expected", "verdict")
# Of many points, each within its standard error, the worst may be off by this many.
_SIGMAS = 4.0


@dataclass(frozen=True)
class Claim:
    """A statement, and the number that decides it. An erratum is a claim that should not hold."""

    claim: str
    quantity: str
    measured: Any
    tolerance: float
    at_least: bool = False
    expected: bool = True

    def row(self, source: str, claimed: bool = True) -> tuple[Any, ...]:
        """Its line of the table. On a network for which it is not `claimed`, it cannot fail."""
        measured = float(self.measured)
        holds = measured >= self.tolerance if self.at_least else measured <= self.tolerance
        test, words = "at least" if self.at_least else "at most", {True: "pass", False: "fail"}
        expected = "pass" if self.expected else "erratum"
        verdict = "erratum" if not (self.expected or holds) else words[holds]
        if not claimed:
            expected, verdict = "nothing", "pass" if holds else "differs"
        return (
            self.claim,
            source,
            self.quantity,
            float(f"{measured:.4g}"),
            test,
            self.tolerance,
            expected,
            verdict,
        )


def _figure1(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    spiking, field = data["spiking"], data["mean_field"]
    edges = np.arange(0.0, float(spiking["time"][-1]), 1.0)
    counts = [
        np.diff(
            np.interp(
                edges,
                run["time"] + run["time"][0],
                2 * run["time"].values[0] * run["A"][0].cumsum(),
            )
        )
        for run in (spiking, field)
    ]
    correlation = np.corrcoef(*counts)[0, 1]
    yield Claim(
        "The mean field captures the spiking network's activity",
        "correlation in 1 ms bins",
        correlation,
        0.95,
        True,
    )


def _figure2(data: Data, settings: dict[str, Any]) -> Iterator[Claim]:
    rates, lines = data["steady_rates"], data["bifurcations"]
    worst = np.abs((rates["A"] - rates["theory"]) / rates["uncertainty"]).max()
    yield Claim(
        "Steady rates of the spiking network equal the theory",
        "largest deviation in standard errors",
        worst,
        _SIGMAS,
    )
    for key, stable in (("asynchronous", True), ("oscillatory", False)):
        place = lines["asynchronous"].sel(
            x_grid=settings[key]["I_ext"], y_grid=settings[key]["J"], method="nearest"
        )
        yield Claim(
            f"The {key} point lies on its side of the Hopf line",
            "1 if so",
            bool(place) == stable,
            1,
            True,
        )
        late = data[key]["A"][0].sel(time=slice(settings["duration"] / 2, None))
        yield Claim(
            f"The spiking network is {key} there",
            "late s.d. of the activity over its mean",
            late.std() / late.mean(),
            0.4,
            not stable,
        )


def _against_prediction(data: Data, suffix: str) -> float:
    direct = data[f"direct_prc{suffix}"]
    predicted = fourier.interpolate(
        data[f"predicted_prc{suffix}"]["phase_shift"].values, direct["phase"].values
    )
    return float(np.abs(direct["phase_shift"] - predicted).max() / np.abs(predicted).max())


def _pulse_name(prc: "Dataset") -> str:
    if "stimulus_label" in prc.attrs:
        return str(prc.attrs["stimulus_label"])
    return "a pulse of {pulse_amplitude:g} for {pulse_duration:g} ms to {pulse_population}".format(
        **prc.attrs
    )


def _spiking_trials(data: Data) -> Iterator[Claim]:
    for suffix in (
        name.removeprefix("spiking_prc") for name in data if name.startswith("spiking_prc")
    ):
        spiking, direct = data[f"spiking_prc{suffix}"], data[f"direct_prc{suffix}"]
        at, name = spiking["phase"].values, _pulse_name(spiking)
        # One variance for all phases: each alone rests on too few trials.
        error = np.sqrt(np.square(spiking["uncertainty"]).mean())
        predicted = fourier.interpolate(data[f"predicted_prc{suffix}"]["phase_shift"].values, at)
        mean_field = fourier.interpolate(direct["phase_shift"].values, at)
        worst = np.abs(spiking["phase_shift"] - mean_field).max() / error
        yield Claim(
            f"The spiking network's PRC is the mean field's, for {name}",
            "largest deviation in standard errors",
            worst,
            _SIGMAS,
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
            _SIGMAS,
        )


def _normalisation(adjoint: "Dataset") -> Claim:
    deviation = np.abs(adjoint["normalisation"] * adjoint["period"] / fourier.TWO_PI - 1).max()
    return Claim(
        "The normalisation is 2 pi / T at every phase",
        "largest relative deviation",
        deviation,
        1e-7,
    )


def _figure3(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    adjoint, sweep = data["adjoint"], data["sweep"]
    yield _normalisation(adjoint)
    gap, name = _against_prediction(data, ""), _pulse_name(data["direct_prc"])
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
            f"The adjoint predicts the mean field's PRC, for {_pulse_name(data['direct_prc_2'])}",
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


def _figure4(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    yield _normalisation(data["adjoint"])
    for suffix in (
        name.removeprefix("direct_prc") for name in data if name.startswith("direct_prc")
    ):
        name = _pulse_name(data[f"direct_prc{suffix}"])
        yield Claim(
            f"The adjoint predicts the mean field's PRC, for {name}",
            "largest difference over the peak",
            _against_prediction(data, suffix),
            0.1,
        )
    yield from _spiking_trials(data)


def _figure5(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    predicted, simulated = data["entrainment"], data["entrainment_simulated"]
    gaps = np.maximum(*(np.abs(simulated[edge] - predicted[edge]) for edge in ("lower", "upper")))
    errors = gaps / (predicted["upper"] - predicted["lower"])
    for ratio, error in zip(predicted["ratio"].values, np.asarray(errors), strict=True):
        yield Claim(
            f"The adjoint predicts the {ratio} locking range of the weakest drive",
            "largest error of an edge over the width",
            error[0],
            0.03,
        )
        if len(error) > 1:
            yield Claim(
                f"The {ratio} error falls as the drive weakens",
                "weakest drive's error over the strongest's",
                error[0] / error[-1],
                0.8,
            )


def _figure6(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    states, simulated = data["locking"], data.get("locking_simulated")
    for delay in () if simulated is None else simulated["delay"].values:
        stable = states["phase_difference"].values[
            (states["stable"] & (states["delay"] == delay)).values
        ]
        found = data["locking_simulated"]["phase_difference"].sel(delay=delay).values
        gap = np.abs(fourier.wrap(found[:, None] - stable)).min(axis=1, initial=np.pi).max()
        yield Claim(
            f"Two copies lock as predicted at a delay of {delay:g} ms",
            "error of the phase difference in rad",
            gap,
            0.02,
        )


def _figure7(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    predicted, measured = data["noise"], data["noise_simulated"]
    for index, size in enumerate(predicted["neurons"].sum("population").values):
        # A variance's error is in proportion to it, so a low estimate would understate its own.
        D = measured["diffusion"][index]
        error = measured["uncertainty"][index] / D * predicted["diffusion"][index]
        yield Claim(
            f"The adjoint predicts the phase diffusion of {size} neurons",
            "deviation in standard errors",
            abs(D - predicted["diffusion"][index]) / error,
            3,
        )
        yield Claim(
            f"The phase diffusion of {size} neurons is well measured",
            "relative standard error",
            error / predicted["diffusion"][index],
            0.1,
        )


def _against_true_neurons(
    data: Data, *, of_prc: float, of_noise: float, of_period: float
) -> Iterator[Claim]:
    """The PRCs of a mean field that is not exact, with the tolerances for its spiking neurons."""
    yield _normalisation(data["adjoint"])
    suffixes = [name.removeprefix("direct_prc") for name in data if name.startswith("direct_prc")]
    weakest = min(
        suffixes, key=lambda each: np.abs(data[f"direct_prc{each}"]["phase_shift"].values).max()
    )
    name = _pulse_name(data[f"direct_prc{weakest}"])
    yield Claim(
        f"The adjoint predicts the mean field's PRC, for {name}",
        "largest difference over the peak",
        _against_prediction(data, weakest),
        0.03,
    )
    for suffix in (each for each in suffixes if f"spiking_prc{each}" in data):
        spiking, direct = data[f"spiking_prc{suffix}"], data[f"direct_prc{suffix}"]["phase_shift"]
        name, peak = _pulse_name(spiking), np.abs(direct).max()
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


def _figure8(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Of one network. A closure may set its spiking neurons a little apart from the mean field."""
    return _against_true_neurons(data, of_prc=0.05, of_noise=0.15, of_period=0.01)


def _figure9(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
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


def _figure10(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    predicted, pulse = data["closed_loop"], _pulse_name(data["closed_loop"])
    for name, error, what in (
        ("size_change", "size_uncertainty", "change of size"),
        ("phase_shift", "uncertainty", "phase advance"),
    ):
        curve, simulated = predicted[name].values, data["closed_loop_simulated"]
        gaps = simulated[name] - fourier.interpolate(curve, simulated["phase"].values)
        yield Claim(
            f"The mean field's {what} in a closed loop is as predicted, for {pulse}",
            "largest difference over the peak",
            np.abs(gaps).max() / np.abs(curve).max(),
            0.03,
        )
        if (spiking := data.get("closed_loop_spiking")) is not None:
            gaps = spiking[name] - fourier.interpolate(curve, spiking["phase"].values)
            pooled = np.sqrt(np.square(spiking[error]).mean())
            yield Claim(
                f"The spiking network's {what} in a closed loop is as predicted, for {pulse}",
                "largest deviation in standard errors",
                np.abs(gaps).max() / pooled,
                _SIGMAS,
            )
            yield Claim(
                f"The spiking network's {what} in a closed loop is well measured",
                "standard error over the peak",
                pooled / np.abs(curve).max(),
                0.3,
            )
    yield Claim(
        "The waveform of least power shrinks the rhythm as it should",
        "relative error of the fraction",
        data["suppression"]["nonlinearity"],
        0.05,
    )


def _convergence(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    scheme = data["paper_scheme"]
    for name, what in (("period_error", "period"), ("prc_error", "PRC")):
        order = np.polyfit(np.log(scheme["dt"]), np.log(scheme[name]), 1)[0]
        yield Claim(
            f"The paper's scheme converges to this {what} at first order",
            "distance of the order from 1",
            abs(order - 1),
            0.2,
        )
    error = scheme["prc_error"].sel(dt=0.005, method="nearest")
    yield Claim(
        f"The paper's scheme is precise at a step of {float(error['dt']):g} ms",
        "error of Z_I over its peak",
        error,
        0.01,
    )


CHECKS: dict[str, Callable[[Data, dict[str, Any]], Iterator[Claim]]] = {
    "figure1": _figure1,
    "figure2": _figure2,
    "figure3": _figure3,
    "figure4": _figure4,
    "figure5": _figure5,
    "figure6": _figure6,
    "figure7": _figure7,
    "figure8": _figure8,
    "figure9": _figure9,
    "figure10": _figure10,
    "convergence": _convergence,
}
