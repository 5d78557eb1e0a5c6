"""Networks of neurons with state, a row each."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import Data

_LETTERS = ("ABC", "DEF", "GHI", "JKL")
_CYCLES_OF_AGE = 1.5


def draw_figure8(results: Data) -> Figure:
    """Each network's rhythm, its state, and its PRC. Keys are like `theta/cycle`."""
    networks: dict[str, Data] = {}
    for key, result in results.items():
        name, _, stem = key.partition("/")
        networks.setdefault(name, {})[stem] = result
    rows = _LETTERS[: len(networks)]
    figure, panels = style.mosaic(";".join(rows), 2.5 * len(rows), width_ratios=[1, 1, 1.5])
    for (name, data), letters in zip(networks.items(), rows, strict=True):
        (rhythm, state, prc), cycle = (panels[letter] for letter in letters), data["cycle"]
        marks.curves(rhythm, cycle, "A", "Activity $A$ (Hz)")
        rhythm.set_title(f"{style.plain(name)}, {1e3 / float(cycle['period']):.3g} Hz")
        rhythm.legend(loc="upper center")
        _draw_state(state, cycle)
        marks.scaled_prc_marks(prc, data)
        prc.set_ylim(top=1.15 * prc.get_ylim()[1])
        prc.set_title(marks.pulse_title(data["direct_prc"]))
    return figure


def _draw_state(axes: Axes, cycle: Dataset) -> None:
    """The first population's last variable, or else its density."""
    first = cycle.isel(population=0)
    axes.set_title(style.names(cycle)[0])
    if "P" in first and np.isfinite(first["P"]).any():
        return marks.field(axes, first["P"], "$P$ (1/mV)")
    first = first.sel(age=slice(0, _CYCLES_OF_AGE * float(cycle["period"])))
    states = [str(name) for name in first if str(name).startswith("state_")]
    name = next((each for each in states[::-1] if np.isfinite(first[each]).any()), "q")
    label = "$q$ (1/ms)" if name == "q" else f"Mean {style.plain(name.removeprefix('state_'))}"
    return marks.field(axes, first[name], label)
