"""Modes, multipliers and bifurcations; phase noise; and what each parameter does."""

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.figures import marks, style
from macroprc.figures.style import BLUE, RED, Data

_MOST_PARAMETERS = 15


def draw_modes(states: Dataset) -> Figure:
    """Each steady state's modes. Those right of 0 grow."""
    figure, axes = style.one_panel()
    axes.axvline(0, color="grey", linewidth=0.6)
    for index in range(states.sizes["state"]):
        own = states.isel(state=index)
        rates = ", ".join(f"{1e3 * rate:.3g}" for rate in own["A"].values[:4])
        label = f"At {rates} Hz: {'stable' if own['stable'] else 'unstable'}"
        axes.plot(1e3 * own["growth_rate"], style.hertz(own["angular_frequency"]), "o", label=label)
    axes.set(xlabel="Growth rate of a mode (1/s)", ylabel="Its frequency (Hz)")
    if states.sizes["state"]:
        axes.legend()
    return figure


def draw_multipliers(result: Dataset) -> Figure:
    """In the complex plane. Those inside the circle decay."""
    figure, axes = style.one_panel(3.4)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    values = result["modulus"].values * np.exp(1j * result["argument"].values)
    values = np.append(values, values.conj())
    axes.plot(circle.real, circle.imag, color="grey", linewidth=0.6)
    axes.plot(values.real, values.imag, "o")
    axes.set(xlabel="Real part", ylabel="Imaginary part", aspect="equal")
    return figure


def draw_exploration(result: Dataset) -> Figure:
    """How far each parameter must move."""
    shown = result.isel(parameter=slice(_MOST_PARAMETERS))
    figure, axes = style.one_panel(1.2 + 0.22 * shown.sizes["parameter"], 1)
    rows = np.arange(shown.sizes["parameter"])
    bars = axes.barh(
        rows, shown["distance"], color=np.where(shown["confirmed"], style.BLUE, style.GREY)
    )
    changes = zip(
        *(shown[name].values for name in ("value", "hopf_value", "hopf_frequency")), strict=True
    )
    axes.bar_label(
        bars, [f" {a:.4g} → {b:.4g}, at {hertz:.3g} Hz" for a, b, hertz in changes], fontsize=7
    )
    axes.set_yticks(rows, [style.plain(name) for name in shown["parameter"].values])
    axes.set_xlabel("Turns to a rhythm; blue is confirmed, and grey is a rough estimate")
    axes.invert_yaxis()
    axes.margins(x=0.4)
    return figure


def draw_steady_branch(states: Dataset) -> Figure:
    """The first population's steady rates."""
    figure, axes = style.one_panel()
    for stable, face, label in ((True, "black", "Stable"), (False, "none", "Unstable")):
        own = states.isel(point=states["stable"].values == stable)
        axes.plot(
            own["value"],
            1e3 * own["A"][:, 0],
            "o",
            color="black",
            markerfacecolor=face,
            label=label,
        )
    axes.set(
        xlabel=style.with_unit(states["value"], states.attrs.get("parameter")),
        ylabel=f"Steady rate of {style.names(states)[0]} (Hz)",
    )
    axes.legend()
    return figure


def draw_bifurcation_points(found: Dataset) -> Figure:
    """The frequency that begins at each."""
    figure, axes = style.one_panel()
    for kind in np.unique(found["kind"]):
        own = found.isel(point=found["kind"].values == kind)
        axes.plot(own["value"], style.hertz(own["angular_frequency"]), "o", label=kind)
    axes.set(
        xlabel=style.with_unit(found["value"], found.attrs.get("parameter")),
        ylabel="Frequency (Hz)",
    )
    if found.sizes["point"]:
        axes.legend()
    return figure


def draw_bifurcation_lines(lines: Dataset) -> Figure:
    """In the plane of two parameters."""
    figure, axes = style.one_panel(3.4)
    marks.stability_plane(axes, lines)
    axes.set(
        xlabel=style.with_unit(lines["x"]),
        ylabel=style.with_unit(lines["y"]),
        title="Shaded: no stable rest",
    )
    return figure


def draw_noise(data: Data) -> Figure:
    """The spread of the phase over time, and its rate against the network's size."""
    figure, panels = style.mosaic("AB", 2.9)
    predicted, measured = data["noise"], data["noise_simulated"]
    sizes, lag = predicted["neurons"].sum("population").values, measured["lag"].values
    for index, size in enumerate(sizes):
        run, shade, half = measured.isel(size=index), style.colour(index), len(lag) // 2
        panels["A"].errorbar(
            lag,
            run["variance"],
            run["variance_uncertainty"],
            fmt="o",
            color=shade,
            linewidth=0.8,
            label=f"{size:,} neurons",
        )
        slope = float(predicted["diffusion"][index]) * (lag[half:] - lag[half]) + float(
            run["variance"][half]
        )
        panels["A"].plot(
            lag[half:],
            slope,
            color="black",
            linewidth=0.9,
            label="" if index else "Adjoint's slope",
        )
    panels["A"].set(xlabel="Lag (ms)", ylabel="Variance of the phase (rad²)")
    panels["A"].legend()
    axes = panels["B"]
    axes.loglog(sizes, 1e3 * predicted["diffusion"], "_-", color="black", label="Adjoint")
    axes.errorbar(
        sizes,
        1e3 * measured["diffusion"],
        2e3 * measured["uncertainty"],
        fmt="s",
        color=RED,
        markerfacecolor="none",
        label="Spiking, ± 2 standard errors",
    )
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    for set_formatter in (axes.yaxis.set_major_formatter, axes.yaxis.set_minor_formatter):
        set_formatter("{x:g}")
    axes.set(xlabel="Neurons", ylabel="Phase diffusion $D$ (rad²/s)")
    axes.legend()
    return figure


def draw_sensitivity(data: Data) -> Figure:
    """The change in the period for a 1% rise of each parameter: the 30 largest."""
    result = data["sensitivity"]
    effects = (result["sensitivity"] * result["value"] / result["period"]).values
    order = np.argsort(np.abs(effects), kind="stable")[-30:]
    figure, axes = style.one_panel(0.9 + 0.2 * len(order), 0.7)
    axes.barh(range(len(order)), effects[order], color=np.where(effects[order] > 0, RED, BLUE))
    axes.set_yticks(
        range(len(order)), [style.plain(name) for name in result["parameter"].values[order]]
    )
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_xlabel("Change in the period (%) for 1% more of the parameter")
    return figure
