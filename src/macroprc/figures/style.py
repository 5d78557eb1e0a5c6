"""One look for every figure: its colours, layout, axes and units."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.transforms import ScaledTranslation
from xarray import DataArray, Dataset

from macroprc.results.caveats import caveat_lines, caveats_in

Data = dict[str, Dataset]
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#000000", "#777777")
MOST_POPULATIONS = 10  # that a figure gives rows of their own
SHADE, GREY = "#DDDDDD", "#BBBBBB"
MOST_LABELS = 8  # in a legend; more would hide the curves
MEAN_FIELD: dict[str, Any] = {"fmt": "o", "color": BLUE, "label": "Mean field"}
SPIKING: dict[str, Any] = {"fmt": "s", "color": RED, "markerfacecolor": "none", "label": "Spiking"}
WIDTH = 7.2  # inches: two columns of a journal
_NOTE_LETTERS, _NOTE_LINE = 22, 0.105  # of a caveat: letters in an inch, and inches for a line
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.handlelength": 1.5,
    "errorbar.capsize": 1.5,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "macroprc",
}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        yield


class Page(Figure):
    """A figure that keeps its look wherever it is saved, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        with _styled():
            super().savefig(*arguments, **settings)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=120)
        return file.getvalue()


def drawn(draw: Callable[..., Figure], *arguments: Any) -> Figure:
    """In the project's look."""
    with _styled():
        return _with_caveats(draw(*arguments), arguments)


def renderer(draw: Callable[..., Figure], *arguments: Any) -> Callable[[str, str], bytes]:
    """A function from a format and a description to the file's bytes, which hold no date."""
    figure = cache(lambda: drawn(draw, *arguments))

    def render(kind: str, description: str) -> bytes:
        metadata = {
            "pdf": {"Subject": description, "CreationDate": None},
            "svg": {"Description": description, "Date": None},
        }.get(kind, {"Description": description})
        figure().savefig(file := io.BytesIO(), format=kind, metadata=metadata)
        # A second format keeps the layout of the first. With "none", it would be drawn twice.
        with matplotlib.style.context("default"):
            figure().set_layout_engine(None)
        return file.getvalue()

    return render


def _with_caveats(figure: Figure, arguments: Iterable[object]) -> Figure:
    """Say in a strip of its own, under a figure, what the results that it shows rest on."""
    groups = (
        data.values() if isinstance(data, dict) else data if isinstance(data, list) else [data]
        for data in arguments
    )
    results = (each for group in groups for each in group if isinstance(each, Dataset))
    if not (lines := caveat_lines(caveats_in(each.attrs for each in results))):
        return figure
    width, height = figure.get_size_inches()
    letters = int(_NOTE_LETTERS * width)
    note = "\n".join(textwrap.fill(f"{line[0].upper()}{line[1:]}.", letters) for line in lines)
    strip = _NOTE_LINE * (note.count("\n") + 1.6)
    figure.set_figheight(height + strip)
    share = strip / (height + strip)
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    figure.text(0.01, 0.04 / (height + strip), plain(note), fontsize=6, va="bottom")
    return figure


def mosaic(
    layout: str,
    height: float,
    height_ratios: list[float] | None = None,
    width_ratios: list[float] | None = None,
    aligned: bool = True,
) -> tuple[Figure, dict[str, Axes]]:
    """A figure from rows such as "AB;CDE", whose capital letters are lettered panels.

    Rows of equal length share their columns if `aligned`, and so also the room for a colour bar.
    """
    figure, rows = Page(figsize=(WIDTH, height)), layout.split(";")
    if aligned and len(set(map(len, rows))) == 1:
        panels = figure.subplot_mosaic(
            layout, height_ratios=height_ratios, width_ratios=width_ratios
        )
    else:
        strips = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=height_ratios).flat
        panels = {}
        for strip, row in zip(strips, rows, strict=True):
            panels |= strip.subplot_mosaic(row)
    for name, axes in panels.items():
        if name.isupper():
            letter(axes, name)
    return figure, panels


def one_panel(height: float = 3.0, width: float = 0.6) -> tuple[Figure, Axes]:
    """A figure of a single panel, whose width is a part of the page's."""
    figure = Page(figsize=(width * WIDTH, height))
    return figure, figure.subplots()


def letter(axes: Axes, text: str) -> None:
    """A panel's letter, clear of its title."""
    shift = ScaledTranslation(-0.3, 0.06, axes.figure.dpi_scale_trans)
    axes.text(
        0, 1, text, transform=axes.transAxes + shift, fontweight="bold", fontsize=10, va="bottom"
    )


def plain(text: object) -> str:
    """A user's words, to be drawn as they are: neither mathematics nor a hidden label."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def with_unit(values: DataArray, name: object = None) -> str:
    """The label of an axis: a name, or else the variable's own, and its unit if it has one."""
    unit = values.attrs.get("units", "1")
    return plain(name or values.attrs["long_name"]) + ("" if unit == "1" else f" ({unit})")


def names(result: Dataset) -> list[str]:
    """The populations, ready to be drawn."""
    return [plain(name) for name in result["population"].values]


def colour(index: int) -> str:
    """The colour of a population, or of any other series."""
    return COLOURS[index % len(COLOURS)]


def phase_axis(axes: Axes, label: str = "Phase (rad)", which: str = "x") -> None:
    """0 to 2π, with ticks at the multiples of π/2."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(np.pi / 2 * np.arange(5), ["0", "π/2", "π", "3π/2", "2π"])
    axis.set_label_text(label)
    (axes.set_xlim if which == "x" else axes.set_ylim)(-0.1, 2 * np.pi + 0.1)


def in_hertz(values: DataArray) -> DataArray:
    """A variable in kHz as one in Hz. Any other as it is."""
    return 1e3 * values if values.attrs.get("units") == "kHz" else values


def hertz(angular_frequency: Any) -> Any:
    """From rad/ms."""
    return 500 / np.pi * angular_frequency
