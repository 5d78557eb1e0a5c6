"""Figures 8, 9 and 11: neurons with state, a sparse network with noise, and sampled neurons."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import BLUE, RED, Data
from macroprc.numerics import fourier

_LETTERS = ("ABC", "DEF", "GHI", "JKL")
_CYCLES_OF_AGE = 1.5
_CYCLES = 6  # at the end of the spiking run, which are shown
_SEEN = 2e-3  # of the density's peak: lower voltages with less are left out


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
        marks.scaled_prc_marks(prc, data, headroom=1.15)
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


def draw_figure9(data: Data) -> Figure:
    """Where it oscillates, its rhythm in the mean field and in spikes, and its PRC."""
    figure, panels = style.mosaic("ABB;ACC;DEE", 6.0, [1, 1, 1.7], [1.35, 1, 1])
    cycle, run = data["cycle"], data["spiking"]
    _draw_plane(panels["A"], data["bifurcations"])
    period, name = float(cycle["period"]), style.names(cycle)[0]
    start = max(float(run["time"][-1]) - _CYCLES * period, 0)
    marks.raster(panels["B"], run, start)
    panels["B"].set(xlabel="", title=f"{name}: {int(run['neurons'].sum()):,} neurons in all")
    _draw_rhythm(panels["C"], cycle, run.sel(time=slice(start, None)))
    panels["C"].set_xlim(panels["B"].get_xlim())
    P = cycle["P"].isel(population=0)
    lowest = P["voltage"][P.max("phase") > _SEEN * P.max()][0]
    marks.field(panels["D"], P.sel(voltage=slice(lowest, None)), f"Density $P$ of {name} (1/mV)")
    marks.scaled_prc_marks(panels["E"], data, headroom=1.3)
    panels["E"].set_title(marks.pulse_title(data["direct_prc"]))
    return figure


def _draw_plane(axes: Axes, lines: Dataset) -> None:
    marks.stability_plane(axes, lines)
    for index in np.unique(lines["line"]):
        line = lines.isel(point=((lines["line"] == index) & lines["on_border"]).values)
        if line.sizes["point"] and (hertz := style.hertz(line["angular_frequency"])).max() > 0:
            middle = line.isel(point=int(np.abs(hertz.values - 0.9 * hertz.values.max()).argmin()))
            label = f"{float(hertz.min()):.0f}–{float(hertz.max()):.0f} Hz"
            place = float(middle["x"]), float(middle["y"])
            side = "right" if place[0] > lines["x_grid"].quantile(0.8) else "left"
            look: dict[str, Any] = {"color": BLUE, "fontsize": 7, "ha": side}
            axes.annotate(label, place, (2, 5), textcoords="offset points", **look)
    marks.star(axes, (float(lines["inhibition"]), float(lines["drive"])), "B–E", 6)
    axes.set_yscale("log")
    low, high = lines["y_grid"].values[[0, -1]]
    ticks = [each for each in (0.5, 0.8, 1, 1.5, 2, 3, 4, 6, 8) if low <= each <= high]
    axes.set_yticks(ticks, [f"{each:g}" for each in ticks])
    axes.minorticks_off()
    axes.set(xlabel="Inhibition $g$", ylabel=r"Drive $\nu_\mathrm{ext}/\nu_\mathrm{thr}$")
    axes.set_title("Hopf lines; shaded: no stable rest")


def _draw_rhythm(axes: Axes, cycle: Dataset, run: Dataset) -> None:
    """The mean field's cycle is shifted to the phase of the spikes that are shown."""
    time, A, omega = run["time"].values, run["A"].values[0], 2 * np.pi / float(cycle["period"])
    first = fourier.analyse(cycle["A"].values[0])[1]
    lead = np.angle((A - A.mean()) @ np.exp(-1j * omega * time) / first)
    axes.plot(time, 1e3 * A, color=RED, linewidth=0.7, label="Spiking")
    mean_field = fourier.interpolate(cycle["A"].values[0], omega * time + lead)
    label = f"Mean field, {style.hertz(omega):.0f} Hz"
    axes.plot(time, 1e3 * mean_field, color="black", label=label)
    axes.set(xlabel="Time (ms)", ylabel="Activity (Hz)", ylim=(0, 1.35e3 * A.max()))
    axes.legend(loc="upper right", ncols=2)


def draw_figure11(data: Data) -> Figure:
    """Sampled neurons: their spikes, their rhythm, and its PRC against direct perturbation."""
    figure, panels = style.mosaic("AC;BD", 4.4)
    cycle, run, adjoint = data["cycle"], data["spiking"], data["adjoint"]
    start = max(float(run["time"][-1]) - _CYCLES * float(cycle["period"]), 0)
    marks.raster(panels["A"], run, start)
    panels["A"].set(
        xlabel="", title=f"{style.names(cycle)[0]}: {int(run['neurons'].sum()):,} neurons in all"
    )
    _draw_rhythm(panels["B"], cycle, run.sel(time=slice(start, None)))
    panels["B"].set_xlim(panels["A"].get_xlim())
    marks.curves(panels["C"], marks.of_population(adjoint, 0), "Z_h", "$Z_h$ (rad/ms per unit)")
    panels["C"].set(xlabel="", title="PRC of a current, with two standard errors")
    marks.prc_marks(panels["D"], data, "")
    panels["D"].set_title(marks.pulse_title(data["predicted_prc"]))
    panels["D"].legend(loc="lower center")
    for letter in "CD":
        panels[letter].axhline(0, color=style.SHADE, zorder=0)
    return figure
