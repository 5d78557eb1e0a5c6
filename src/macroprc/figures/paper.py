"""Figures 1 to 3, panel for panel as in the paper, and Figure 4, which it lacks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from xarray import Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import BLUE, RED, Data


def _schematic(axes: Axes) -> None:
    axes.set(xlim=(-6, 6), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()
    axes.add_patch(Circle((0, 0), 1.1, facecolor=style.SHADE))
    turns, radii = 2.39996 * np.arange(14), 0.92 * np.sqrt((np.arange(14) + 0.5) / 14)
    x, y = radii * np.cos(turns), radii * np.sin(turns)
    for step in (3, 5):
        axes.plot([x[:-step], x[step:]], [y[:-step], y[step:]], color="grey", linewidth=0.5)
    axes.plot(x, y, "^", color=BLUE, markersize=6)
    for start, end, label in ((-3.6, -1.3, "Input $I_{ext}(t)$"), (1.3, 3.6, "Activity $A(t)$")):
        axes.add_patch(
            FancyArrowPatch(
                (start, 0), (end, 0), arrowstyle="-|>", mutation_scale=12, color="black"
            )
        )
        axes.text((start + end) / 2, 0.2, label, ha="center")


def draw_figure1(data: Data) -> Figure:
    """The spiking network and its mean field under one stimulus."""
    figure, panels = style.mosaic("s;A;B;C", 5.8, height_ratios=[0.9, 0.7, 1.5, 1.1])
    spiking, mean_field = data["spiking"], data["mean_field"]
    _schematic(panels["s"])
    panels["A"].plot(mean_field["time"], mean_field["stimulus"], color="black")
    panels["A"].set_ylabel("$I_{ext}$")
    marks.raster(panels["B"], spiking)
    activity = panels["B"].twinx()
    activity.plot(spiking["time"], 1e3 * spiking["A"][0], color=BLUE, linewidth=0.9)
    activity.set_ylabel("Activity $A_N$ (Hz)", color=BLUE)
    activity.spines["right"].set_visible(True)
    panels["C"].plot(mean_field["time"], 1e3 * mean_field["A"][0], color=RED, linewidth=0.9)
    panels["C"].set(xlabel="Time (ms)", ylabel="Mean field $A$ (Hz)")
    for axes in (activity, panels["C"]):
        axes.set_ylim(0, 1.08e3 * float(max(spiking["A"].max(), mean_field["A"].max())))
    for letter in "AC":
        panels[letter].set_xlim(panels["B"].get_xlim())
    panels["B"].set_xlabel("")
    return figure


def draw_figure2(data: Data, settings: dict[str, Any]) -> Figure:
    """Steady states, and the onset of oscillation."""
    figure, panels = style.mosaic("ABC;DE", 4.5, height_ratios=[1.25, 1])
    hazards, rates, lines = data["hazards"], data["steady_rates"], data["bifurcations"]
    for tau in hazards["tau"].values:
        panels["A"].plot(hazards["age"], hazards["S"].sel(tau=tau), label=f"{tau:g}")
    panels["A"].set(xlabel="Age $r$ (ms)", ylabel="Hazard $S$ (kHz)")
    panels["A"].legend(title=r"$\tau$ (ms)", loc="lower right")
    panels["B"].plot(rates["curve_input"], 1e3 * rates["curve"], color="black", label="Theory")
    panels["B"].errorbar(
        rates["I_ext"],
        1e3 * rates["A"],
        1e3 * rates["uncertainty"],
        fmt="o",
        color=BLUE,
        label="Spiking",
    )
    panels["B"].set(xlabel="$I_{ext}$", ylabel=r"Steady rate $A_\infty$ (Hz)")
    panels["B"].legend(loc="lower right")
    marks.stability_plane(axes := panels["C"], lines)
    for letter, key in (("D", "asynchronous"), ("E", "oscillatory")):
        marks.star(axes, (settings[key]["I_ext"], settings[key]["J"]), letter, -10)
        marks.raster(panels[letter], data[key], settings["duration"] - settings["window"])
    axes.set(xlabel="$I_{ext}$", ylabel="$J_s$")
    return figure


def draw_figure3(data: Data) -> Figure:
    """The phase-resetting curve."""
    layout = "AB;CD;EFG;HI;JK"
    figure, panels = style.mosaic(layout, 8.8, height_ratios=[1, 0.9, 1.1, 0.9, 1.6])
    still, moved, cycle, adjoint = (
        data[name] for name in ("unperturbed", "perturbed", "cycle", "adjoint")
    )
    marks.raster(panels["A"], still)
    marks.raster(panels["B"], moved, shade=BLUE)
    panels["A"].set_title("Unperturbed")
    panels["B"].set_title("Perturbed")
    panels["C"].plot(
        still["time"], 1e3 * still["A"][0], "--", color="black", linewidth=0.8, label="Unperturbed"
    )
    panels["C"].plot(
        moved["time"], 1e3 * moved["A"][0], color=BLUE, linewidth=0.8, label="Perturbed"
    )
    panels["C"].set(ylabel="$A_N$ (Hz)", ylim=(0, 1.35e3 * float(moved["A"].max())))
    panels["C"].legend(ncols=2, loc="upper right", borderaxespad=0)
    panels["D"].plot(moved["time"], moved["stimulus"], color=BLUE)
    panels["D"].set_ylabel("Stimulus")
    for letter in "CD":
        panels[letter].set(xlim=panels["A"].get_xlim(), xlabel="Time (ms)")
    marks.field(panels["E"], cycle["q"][0], "$q$ (1/ms)")
    marks.curves(panels["F"], cycle, "I_s", "$I_s$")
    marks.field(panels["G"], adjoint["Z_q"][0], "$Z_q$ (rad)", signed=True)
    marks.curves(panels["H"], adjoint, "Z_I", "$Z_I$ (rad)")
    omega = 2 * np.pi / float(adjoint["period"])
    marks.curve(
        panels["I"], adjoint["normalisation"], color=BLUE, linewidth=2.5, label="Normalisation"
    )
    panels["I"].axhline(omega, color="black", linestyle="--", linewidth=0.8, label="$2π/T$")
    panels["I"].set(ylim=(0, 2 * omega), ylabel="rad/ms")
    panels["I"].legend(ncols=2, loc="upper right")
    marks.scaled_prc_marks(panels["J"], data)
    sweep = data["sweep"]
    axis = sweep["period"].dims[0]
    for index, value in enumerate(sweep[axis].values):
        Z_I = sweep["Z_I"].isel({axis: index, "population": 0})
        marks.curve(panels["K"], Z_I[0] if Z_I.ndim > 1 else Z_I, label=f"{value:g}")
    title = r"$\tau$ (ms)" if axis == "tau" else style.plain(axis)
    panels["K"].legend(title=title, loc="upper left", bbox_to_anchor=(1, 1))
    panels["K"].set(ylabel="$Z_I$ (rad)", ylim=(0, None))
    return figure


def _on_two_scales(axes: Axes, adjoint: Dataset, name: str, label: str) -> None:
    """The first population's curve, and the last one's on an axis at the right."""
    for index in sorted({0, adjoint.sizes["population"] - 1}):
        own, shown = axes.twinx() if index else axes, adjoint.isel(population=[index])
        marks.curves(own, shown, name, label.format(style.names(shown)[0]), index)
        own.yaxis.label.set_color(style.colour(index))
        own.spines["right"].set_visible(bool(index))


def draw_figure4(data: Data) -> Figure:
    """A circuit's rhythm, its adjoint, and the PRC of each pulse."""
    cycle, adjoint, pulses = data["cycle"], data["adjoint"], marks.pulse_suffixes(data)[:2]
    layout = "AB;CD;EF;" + "GH"[: len(pulses)].ljust(2, ".")
    figure, panels = style.mosaic(layout, 7.6, height_ratios=[1, 1, 1, 1.3], aligned=False)
    marks.curves(panels["A"], cycle, "A", "Activity $A$ (Hz)")
    panels["A"].legend()
    marks.curves(panels["B"], cycle, "I_s", "Synaptic current $I_s$")
    for letter, index in zip("CD", (0, -1), strict=True):
        Z_q = adjoint["Z_q"][index].sel(age=slice(0, 2 * float(adjoint["period"])))
        marks.field(panels[letter], Z_q, "$Z_q$ (rad)", signed=True)
        panels[letter].set_title(style.names(adjoint)[index])
    _on_two_scales(panels["E"], adjoint, "Z_I", "$Z_I$ of {} (rad)")
    _on_two_scales(panels["F"], adjoint, "Z_h", "$Z_h$ of {} (rad/ms)")
    for letter, suffix in zip("GH", pulses, strict=False):
        marks.prc_marks(panels[letter], data, suffix)
        panels[letter].set_title(marks.pulse_title(data[f"direct_prc{suffix}"]))
    panels["G"].legend()
    return figure


def draw_convergence(data: Data) -> Figure:
    """The paper's scheme approaches the project's answer at first order."""
    figure, panels = style.mosaic("AB", 2.8)
    scheme = data["paper_scheme"]
    for index, step in enumerate(scheme["dt"].values):
        marks.curve(
            panels["A"], scheme["Z_I"][index] - data["adjoint"]["Z_I"][0], label=f"Δt = {step:g} ms"
        )
    panels["A"].set_ylabel("Error of $Z_I$ (rad)")
    panels["A"].legend()
    dt = scheme["dt"]
    panels["B"].loglog(dt, scheme["prc_error"], "o-", label="$Z_I$, relative to its peak")
    panels["B"].loglog(dt, scheme["period_error"], "s-", label="Period (ms)")
    panels["B"].loglog(
        dt, 0.5 * dt / dt[0] * scheme["period_error"][0], ":", color="black", label="First order"
    )
    panels["B"].set_xticks(dt, [f"{step:g}" for step in dt.values])
    panels["B"].set_xticks([], minor=True)
    panels["B"].set(xlabel="Step Δt (ms)", ylabel="Error of the paper's scheme")
    panels["B"].legend()
    return figure
