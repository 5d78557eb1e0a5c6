"""The phase model of unlike circuits, beside their simulation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import Data, hertz
from macroprc.numerics.fourier import TWO_PI, phases, resample

_MOST_LABELS = 8


def draw_coupling(data: Data) -> Figure:
    """Each link's interaction function, the frequencies that lock, and the phases in time."""
    run = data.get("coupling_simulated")
    figure, panels = style.mosaic("AB", 2.7) if run is None else style.mosaic("AB;CC", 5.0)
    model = data["coupling"]
    names = [style.plain(name) for name in model["circuit"].values]
    size, links = max(model.sizes["phase"], 128), np.argwhere(model["H"].values.any(axis=-1))
    for i, j in links:
        H = DataArray(hertz(resample(model["H"].values[i, j], size)), {"phase": phases(size)})
        marks.curve(panels["A"], H, label=f"{names[j]} to {names[i]}")
    style.phase_axis(panels["A"], "Lead of the sender (rad)")
    panels["A"].set_ylabel("Receiver's speed-up (Hz)")
    if len(links) <= _MOST_LABELS:
        panels["A"].legend()
    _draw_ranges(panels["B"], model, names)
    if run is not None:
        _draw_phases(panels["C"], model, run, names)
    return figure


def _draw_ranges(axes: Axes, model: Dataset, names: list[str]) -> None:
    rows = np.arange(len(names))
    if "lower" in model:
        lower, upper = hertz(model["lower"]), hertz(model["upper"])
        axes.hlines(rows, lower, upper, color="#BBBBBB", linewidth=10, label="At which all lock")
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
    if len(names) <= _MOST_LABELS:
        axes.legend(loc="upper left", bbox_to_anchor=(0, -0.22), markerscale=2, borderaxespad=0)
