"""Grids of plain panels: a column for each variable, and a row for each population."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from macroprc.figures import marks, style
from macroprc.numerics.fourier import phases, resample


class Panel(NamedTuple):
    """The variable `y` against `x`, with a line for each value of its other dimensions.

    Rates are drawn in Hz. A `factor` or an `x_factor` converts any other unit.
    """

    y: str
    label: str
    x: str = "phase"
    x_label: str = "Phase (rad)"
    marks: str = "-"
    error: str | None = None
    factor: float | None = None
    x_factor: float = 1.0
    is_log: bool = False
    beside: str | None = None  # a second variable, which is dashed


GAIN = Panel("gain", "Gain (Hz per unit)", "frequency", "Frequency (Hz)")
POWER = Panel(
    "power", "Power (Hz²/Hz)", "frequency", "Frequency (Hz)", is_log=True, beside="uncoupled_power"
)


def _lines(values: DataArray, along: str) -> list[tuple[str, dict[str, int]]]:
    """The label and the selection of each line."""
    others = [str(each) for each in values.dims if each != along]
    lines = []
    for places in product(*(range(values.sizes[each]) for each in others)):
        chosen = dict(zip(others, places, strict=True))
        words = [
            "In " * (each == "observed") + style.plain(name)
            if isinstance(name, str)
            else f"{each} {name:g}"
            for each, k in chosen.items()
            for name in [values[each].values[k]]
            if values.sizes[each] > 1
        ]
        lines.append((", ".join(words), chosen))
    return lines


def draw_panel(axes: Axes, result: Dataset, panel: Panel) -> None:
    """One panel."""
    along = str(result[panel.x].dims[-1])
    factor = panel.factor or (1e3 if result[panel.y].attrs.get("units") == "kHz" else 1)
    is_smooth = panel.x == "phase" and result.attrs.get("phases") == result.sizes.get(along)
    for index, (label, chosen) in enumerate(_lines(result[panel.y], along)):
        own, shade = result.isel(chosen), style.colour(index)
        x, y = panel.x_factor * own[panel.x].values, factor * own[panel.y].values
        if is_smooth and np.isfinite(y).all():  # a cycle may have too few phases to draw
            size = max(len(x), marks.LEAST_PHASES)
            x, y = phases(size), resample(y, size)
        errors: Any = factor * own[panel.error].values if panel.error else None
        axes.errorbar(x, y, errors, fmt=panel.marks, color=shade, linewidth=1, label=label)
        if panel.beside:
            beside = panel.beside.replace("_", " ").capitalize()
            axes.plot(
                x,
                factor * own[panel.beside].values,
                "--",
                color="grey",
                linewidth=0.8,
                label=beside,
            )
    axes.set(xlabel=panel.x_label, ylabel=panel.label, yscale="log" if panel.is_log else "linear")
    if "hase" in panel.x_label:
        style.phase_axis(axes, panel.x_label)
    if 0 < len(axes.get_legend_handles_labels()[1]) <= style.MOST_LABELS:
        axes.legend()


def by_population(columns: Sequence[tuple[Dataset, Panel]]) -> Figure:
    """Each population has axes of its own, so that a small curve is no flat line."""
    first = columns[0][0]
    is_split = any(
        {"population", "synapse"} & set(result[panel.y].dims) for result, panel in columns
    )
    rows = min(first.sizes["population"], style.MOST_POPULATIONS) if is_split else 1
    width = style.WIDTH if len(columns) > 1 or columns[0][1].x == "time" else 0.6 * style.WIDTH
    figure = style.Page(figsize=(width, 1.0 + 1.6 * rows))
    for index, row in enumerate(figure.subplots(rows, len(columns), squeeze=False)):
        for axes, (result, panel) in zip(row, columns, strict=True):
            draw_panel(axes, marks.of_population(result, index) if is_split else result, panel)
        if is_split:
            name = "Stimulus to " * ("observed" in first.dims) + style.names(first)[index]
            row[0].set_title(name, fontweight="bold", loc="left")
    return figure


def left_out(result: Dataset) -> str:
    """A line for a title, if a result has more populations than are drawn."""
    count = result.sizes.get("population", 0)
    return f"\nThe first {style.MOST_POPULATIONS} of {count} populations" * (
        count > style.MOST_POPULATIONS
    )
