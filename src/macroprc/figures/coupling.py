"""Coupled rhythms: where they are predicted to lock, beside their simulation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import RED, Data, hertz
from macroprc.numerics.fourier import TWO_PI


def draw_coupling(data: Data) -> Figure:
    """Each link's interaction function, the frequencies that lock, and the phases in time."""
    run = data.get("coupling_simulated")
    figure, panels = style.mosaic("AB", 2.7) if run is None else style.mosaic("AB;CC", 5.0)
    model = data["coupling"]
    names = [style.plain(name) for name in model["circuit"].values]
    links = np.argwhere(model["H"].values.any(axis=-1))
    for i, j in links:
        H = hertz(model["H"].values[i, j])
        marks.smooth_curve(panels["A"], H, label=f"{names[j]} to {names[i]}")
    style.phase_axis(panels["A"], "Lead of the sender (rad)")
    panels["A"].set_ylabel("Receiver's speed-up (Hz)")
    if len(links) <= style.MOST_LABELS:
        panels["A"].legend()
    _draw_ranges(panels["B"], model, names)
    if run is not None:
        _draw_phases(panels["C"], model, run, names)
    return figure


def _draw_ranges(axes: Axes, model: Dataset, names: list[str]) -> None:
    rows = np.arange(len(names))
    if "lower" in model:
        lower, upper = hertz(model["lower"]), hertz(model["upper"])
        axes.hlines(rows, lower, upper, color=style.GREY, linewidth=10, label="At which all lock")
    axes.plot(hertz(model["natural_frequency"]), rows, "o", color="black", label="As it is")
    axes.set_yticks(rows, names)
    axes.set(xlabel="Frequency of one circuit alone (Hz)", ylim=(len(names) - 0.5, -1))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="upper center", ncols=2)


def _draw_phases(axes: Axes, model: Dataset, run: Dataset, names: list[str]) -> None:
    seconds, locks = run["time"].values / 1e3, bool(model.get("locks", False))
    for k in range(1, len(names)):
        label, lead = names[k], run["phase_difference"].values[k] % TWO_PI
        if "locks" in model and not locks:
            slips = (1e3 * float(each["slip_rate"][k]) for each in (model, run))
            label += ": {:.3g} slips/s predicted, {:.3g} simulated".format(*slips)
        if "locking_value" in model:
            label += f"; locking value under noise {float(model['locking_value'][0, k]):.2f}"
        axes.plot(seconds, lead, ".", color=style.colour(k - 1), markersize=2.5, label=label)
        if locks:
            stable = model["phase_difference"][model["stable"].values, k]
            axes.hlines(stable, 0, seconds[-1], color="black", linewidth=0.6, linestyle="--")
    style.phase_axis(axes, f"Lead over {names[0]} (rad)", "y")
    predicted = "; dashed, the stable states of the phase model" * locks
    axes.set(xlabel="Time (s)", title=f"The simulated network{predicted}")
    if len(names) <= style.MOST_LABELS:
        axes.legend(loc="upper left", bbox_to_anchor=(0, -0.22), markerscale=2, borderaxespad=0)


def draw_locking(data: Data) -> Figure:
    """The interaction function, and the locked states against the delay."""
    figure, panels = style.mosaic("ABB", 3.0)
    states, axes = data["locking"], panels["B"]
    marks.curve(panels["A"], 1e3 * states["H"], color="black")
    style.phase_axis(panels["A"], "Lead of the sender (rad)")
    panels["A"].set_ylabel("$H$ (rad/s)")
    for stable, shade, size, label in (
        (False, style.GREY, 1.5, "Unstable"),
        (True, "black", 3.5, "Stable"),
    ):
        chosen = states.isel(state=(states["stable"] == stable).values)
        delay, phase = chosen["delay"].values, chosen["phase_difference"].values
        again = phase == 0  # in phase is 0 and 2π alike
        axes.plot(
            np.append(delay, delay[again]),
            np.append(phase, phase[again] + 2 * np.pi),
            ".",
            color=shade,
            markersize=size,
            label=label,
        )
    if (simulated := data.get("locking_simulated")) is not None:
        delay = np.repeat(simulated["delay"].values, simulated.sizes["start"])
        axes.plot(
            delay,
            simulated["phase_difference"].values.ravel(),
            "o",
            color=RED,
            markerfacecolor="none",
            markersize=7,
            label="Simulated pair",
        )
    style.phase_axis(axes, "Locked phase difference (rad)", "y")
    axes.set(xlabel="Delay (ms)", ylim=(-0.25, 2 * np.pi + 0.25))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return figure
