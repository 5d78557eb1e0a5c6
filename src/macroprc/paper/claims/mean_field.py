"""Claims on the mean field itself: against spiking neurons, and against the paper's scheme."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from macroprc.paper.claims.chance import within_chance
from macroprc.paper.claims.table import Claim, Data


def of_figure1(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """The mean field follows the spiking network under a changing input."""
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


def of_figure2(data: Data, settings: dict[str, Any]) -> Iterator[Claim]:
    """Steady rates, and the two sides of the Hopf line."""
    rates, lines = data["steady_rates"], data["bifurcations"]
    yield within_chance(
        "Steady rates of the spiking network equal the theory",
        rates["A"] / rates["theory"] - 1,
        rates["uncertainty"] / rates["theory"],
        rates.attrs["blocks"],
        0.001,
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


def of_convergence(data: Data, _: dict[str, Any]) -> Iterator[Claim]:
    """The paper's scheme approaches this cycle and PRC."""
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
