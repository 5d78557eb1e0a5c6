"""The bifurcation diagram of a branch of cycles, with the steady states."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from xarray import Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import Data
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

_MARKS = {
    "Hopf": "o",
    "fold": "s",
    "period doubling": "D",
    "period halving": "d",
    "torus": "^",
    "branch point": "X",
}
_MOST_PRCS = 9


def draw_branch(data: Data) -> Figure:
    """The first population's activity and the period against the parameter, and some PRCs."""
    cycles, name = data["branch"], style.names(data["branch"])[0]
    figure, panels = style.mosaic("AA;BC", 5.4, [1.4, 1])
    activity, period = panels["A"], panels["B"]
    if (states := data.get("steady_branch")) is not None:
        for line in _steady_lines(states):
            _by_stability(activity, line, 1e3 * line["A"].values[:, 0], "black")
    for index in np.unique(cycles["branch"]):
        line, shade = cycles.isel(point=cycles["branch"].values == index), style.colour(index)
        A = 1e3 * fourier.resample(line["A"].values[:, 0], 4 * cycles.sizes["phase"])
        for extreme in (A.max(axis=1), np.maximum(A.min(axis=1), 0)):
            _by_stability(activity, line, extreme, shade)
        _by_stability(period, line, line["period"].values, shade)
    _mark(activity, cycles, 1e3 * cycles["bifurcation_peak"].values[:, 0])
    _mark(period, cycles, cycles["bifurcation_period"].values)
    label = style.with_unit(cycles["value"], cycles.attrs["parameter"])
    activity.set(xlabel=label, ylabel=f"Activity of {name} (Hz)")
    period.set(xlabel=label, ylabel="Period (ms)")
    _legend(activity, cycles)
    _draw_prcs(panels["C"], cycles, label)
    panels["C"].set_ylabel(f"PRC $Z_h$ of {name} (rad/ms)")
    if any("incomplete" in result.attrs for result in data.values()):
        activity.set_title("Part of this diagram could not be solved; see `incomplete` in its data")
    return figure


def _steady_lines(states: Dataset) -> Iterator[Dataset]:
    """Joins each state to the one at the next value that is its nearest, and has it as nearest."""
    values, logs = states["value"].values, np.log(states["A"].values + 1e-12)
    following = {}
    for here, there in pairwise(np.flatnonzero(values == each) for each in np.unique(values)):
        gaps = np.abs(logs[here, None] - logs[there]).sum(axis=2)
        for row, column in enumerate(gaps.argmin(axis=1)):
            if len(here) == len(there):
                following[here[row]] = there[row]
            elif gaps[:, column].argmin() == row:
                following[here[row]] = there[column]
    for first in sorted(set(range(len(values))) - set(following.values())):
        points = [first]
        while points[-1] in following:
            points.append(following[points[-1]])
        yield states.isel(point=points)


def _by_stability(axes: Axes, line: Dataset, heights: Floats, shade: str) -> None:
    x, stable = line["value"].values, line["stable"].values.astype(bool)
    axes.plot(x, heights, color=shade, linestyle="--", linewidth=0.7)
    axes.plot(x, np.where(stable, heights, np.nan), color=shade, linewidth=1.7)


def _mark(axes: Axes, cycles: Dataset, heights: Floats) -> None:
    for kind, marker in _MARKS.items():
        if (own := cycles["kind"].values == kind).any():
            at = cycles["bifurcation_value"].values[own], heights[own]
            label = kind[0].upper() + kind[1:]
            axes.plot(*at, marker, color="black", markerfacecolor="white", ms=5, label=label)


def _legend(axes: Axes, cycles: Dataset) -> None:
    lines = [Line2D([], [], color="black", label="Steady state")]
    for index in np.unique(cycles["branch"]):
        label = f"Doubled cycle {index}" if index else "Cycle: peak and trough"
        lines.append(Line2D([], [], color=style.colour(index), label=label))
    lines.append(Line2D([], [], color="grey", linestyle="--", linewidth=0.7, label="Unstable"))
    points = axes.get_legend_handles_labels()[0]
    axes.figure.legend(handles=[*lines, *points], loc="outside upper center", ncols=4)


def _draw_prcs(axes: Axes, cycles: Dataset, label: str) -> None:
    """A PRC grows without bound towards a bifurcation, so the largest fifth is left out."""
    Z, values = cycles["Z_h"].values[:, 0], cycles["value"].values
    sizes = np.abs(Z).max(axis=1)
    if not np.isfinite(sizes).any():
        axes.set_title("No stable cycle has a PRC")
        return
    shown = np.flatnonzero(sizes <= np.nanquantile(sizes, 0.8))
    shown = shown[np.unique(np.linspace(0, len(shown) - 1, _MOST_PRCS).round().astype(int))]
    scale = ScalarMappable(
        Normalize(values[shown].min(), values[shown].max()), colormaps["viridis"]
    )
    for point in shown:
        marks.smooth_curve(axes, Z[point], color=scale.to_rgba(values[point]))
    axes.figure.colorbar(scale, ax=axes, label=label, pad=0.02, aspect=14)
