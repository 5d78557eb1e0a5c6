"""Claims on what the adjoint predicts: entrainment, locking, noise and closed loops."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from macroprc.numerics import fourier
from macroprc.paper.claims.chance import within_chance
from macroprc.paper.claims.table import Claim, Data
from macroprc.stimuli.pattern import stimulus_name


def of_figure5(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Locking ranges under a periodic drive."""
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


def of_figure6(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Locked phases of two coupled copies."""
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


def of_figure7(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """Phase diffusion of finite networks."""
    predicted, measured = data["noise"], data["noise_simulated"]
    # A variance's error is in proportion to it, so it is compared by its logarithm.
    found = np.maximum(measured["diffusion"].values, 1e-300)
    gaps, errors = np.log(found / predicted["diffusion"].values), measured["uncertainty"] / found
    trials, sizes = measured.attrs["trials"], predicted["neurons"].sum("population").values
    for size, gap, error in zip(sizes, gaps, errors.values, strict=True):
        claim = f"The adjoint predicts the phase diffusion of {size} neurons"
        yield within_chance(claim, gap, error, trials, 0.04)
        claim = f"The phase diffusion of {size} neurons is well measured"
        yield Claim(claim, "relative standard error", error, 0.1)
    claim = "The adjoint predicts the phase diffusion, on average over the sizes"
    yield within_chance(claim, gaps.mean(), np.linalg.norm(errors) / len(gaps), trials, 0.02)


def of_figure10(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """A closed loop, and the waveform of least power."""
    predicted, pulse = data["closed_loop"], stimulus_name(data["closed_loop"].attrs)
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
            peak = np.abs(curve).max()
            yield within_chance(
                f"The spiking network's {what} in a closed loop is as predicted, for {pulse}",
                gaps / peak,
                spiking[error] / peak,
                spiking.attrs["trials"],
                0.05,
            )
            yield Claim(
                f"The spiking network's {what} in a closed loop is well measured",
                "standard error over the peak",
                np.sqrt(np.square(spiking[error]).mean()) / peak,
                0.3,
            )
    yield Claim(
        "The waveform of least power shrinks the rhythm as it should",
        "relative error of the fraction",
        data["suppression"]["nonlinearity"],
        0.05,
    )
