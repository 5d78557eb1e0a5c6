"""A rhythm over one parameter or two."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import RED, Data
from macroprc.results.formats import migrated

_MOST_POPULATIONS = 4


def draw_sweep(data: Data) -> Figure:
    """A row for the whole rhythm, and then one for each population."""
    sweep = migrated(data["sweep"])
    names, swept = style.names(sweep)[:_MOST_POPULATIONS], sweep["period"].dims
    figure = style.Page(figsize=(style.WIDTH, 0.4 + 1.9 * (1 + len(names))))
    whole, *strips = figure.subfigures(1 + len(names), 1, squeeze=False).flat
    shown = {
        "Frequency (Hz)": 1e3 / sweep["period"],
        "Leading multiplier": sweep["leading_multiplier"],
    }
    diffusion = sweep["phase_diffusion"].sum("population", skipna=False)
    if diffusion.notnull().any():  # sparse connections have none
        shown["Phase diffusion × neurons (rad²/ms)"] = diffusion
    for axes, (label, values) in zip(whole.subplots(1, len(shown)), shown.items(), strict=True):
        _draw_values(axes, sweep, values, label)
    for index, (strip, name) in enumerate(zip(strips, names, strict=True)):
        own = marks.of_population(sweep, index).isel(population=0)
        rate, swing, kind, prc = strip.subplots(1, 4)
        _draw_values(
            rate, sweep, 1e3 * own["A"].mean("phase", skipna=False), f"Mean rate of {name} (Hz)"
        )
        _draw_values(swing, sweep, 1e3 * own["amplitude"], f"Swing of {name} (Hz)")
        _draw_values(kind, sweep, own["prc_type"], f"PRC type of {name}", is_type=True)
        Z, label = own["Z_I"], f"$Z_I$ of {name} (rad)"
        if not marks.has_plain_synapses(sweep):
            Z, label = own["Z_p"].isel(synapse=0), f"$Z_p$ of {name} (rad/ms)"
        if len(swept) == 2:
            _draw_values(prc, sweep, Z.mean("phase", skipna=False), f"Mean {label}")
        else:
            image = prc.pcolormesh(Z[swept[0]], Z["phase"], Z.T, shading="nearest", rasterized=True)
            strip.colorbar(image, ax=prc, pad=0.02)
            style.phase_axis(prc, which="y")
            prc.set(xlabel=style.with_unit(sweep[swept[0]]), title=label)
    if any(entries := whole.axes[0].get_legend_handles_labels()):
        figure.legend(*entries, loc="outside upper center", ncols=4)
    return figure


def _draw_values(
    axes: Axes, sweep: Dataset, values: DataArray, label: str, is_type: bool = False
) -> None:
    """A curve for each branch, or a map. A type is a category, so nothing lies between two."""
    grid = [sweep[axis] for axis in sweep["period"].dims]
    branches = sweep["branch"].values
    if len(grid) == 2:
        look: dict[str, Any] = {"shading": "nearest", "rasterized": True}
        if is_type:
            look |= {"cmap": ListedColormap([style.SKY, style.ORANGE]), "vmin": 0.5, "vmax": 2.5}
        bar = axes.figure.colorbar(axes.pcolormesh(*grid, values.T, **look), ax=axes, pad=0.02)
        if is_type:
            bar.set_ticks([1, 2], labels=["I", "II"])
        axes.set_ylabel(style.with_unit(grid[1]))
    else:
        for branch in np.unique(branches[np.isfinite(branches)]):
            axes.plot(grid[0], values.where(branches == branch), "s" if is_type else "o-")
        if is_type:
            axes.set_yticks([1, 2], ["I", "II"])
            axes.set_ylim(0.5, 2.5)
        axes.update_datalim([(each, 0) for each in grid[0].values], updatey=False)
    axes.set(xlabel=style.with_unit(grid[0]), title=label)
    axes.locator_params(axis="x", nbins=4)
    _mark_missing(axes, sweep["status"])
    _mark_changes(axes, branches, [axis.values for axis in grid])


def _mark_missing(axes: Axes, status: DataArray) -> None:
    """Why a point has no value: in its place on a map, and at the foot of a curve."""
    reasons = sorted(set(status.values.flat) - {"rhythm"})
    for reason, marker in zip(reasons, cycle("x+1")):
        where = np.nonzero(status.values == reason)
        place = [status[axis].values[at] for axis, at in zip(status.dims, where, strict=True)]
        look: dict[str, Any] = {"color": "grey", "label": reason.capitalize()}
        if len(place) == 1:
            foot = np.full(len(place[0]), 0.04)
            axes.plot(place[0], foot, marker, transform=axes.get_xaxis_transform(), **look)
        else:
            axes.plot(*place, marker, markersize=2, markeredgewidth=0.5, **look)


def _mark_changes(axes: Axes, branches: np.ndarray, grid: list[np.ndarray]) -> None:
    """A line between each two neighbours that lie on different branches."""
    look: dict[str, Any] = {"color": RED, "linewidth": 1}
    padded = [np.pad(axis, 1, "reflect", reflect_type="odd") for axis in grid]
    edges = [(axis[1:] + axis[:-1]) / 2 for axis in padded]
    changes = [np.nonzero(np.abs(np.diff(branches, axis=k)) > 0) for k in range(len(grid))]
    if not any(len(where[0]) for where in changes):
        return
    if len(grid) == 1:
        axes.vlines(edges[0][changes[0][0] + 1], 0, 1, transform=axes.get_xaxis_transform(), **look)
    else:
        (x, y), ((i, j), (k, m)) = edges, changes
        axes.vlines(x[i + 1], y[j], y[j + 1], **look)
        axes.hlines(y[m + 1], x[k], x[k + 1], **look)
    axes.plot([], [], label="Change of branch", **look)
