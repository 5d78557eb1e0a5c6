"""Results that are sets of points: modes, multipliers, bifurcations and ranked changes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from macroprc.figures import marks, style

_MOST_PARAMETERS = 15


def _one_panel(height: float = 3.0, width: float = 0.6) -> tuple[Figure, Axes]:
    figure = style.Page(figsize=(width * style.WIDTH, height))
    return figure, figure.subplots()


def _label(values: DataArray, name: object = None) -> str:
    unit = values.attrs.get("units", "1")
    return style.plain(name or values.attrs["long_name"]) + ("" if unit == "1" else f" ({unit})")


def draw_modes(states: Dataset) -> Figure:
    """Each steady state's modes. Those right of 0 grow."""
    figure, axes = _one_panel()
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
    figure, axes = _one_panel(3.4)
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
    figure, axes = _one_panel(1.2 + 0.22 * shown.sizes["parameter"], 1)
    rows = np.arange(shown.sizes["parameter"])
    bars = axes.barh(
        rows, shown["distance"], color=np.where(shown["confirmed"], style.BLUE, "#BBBBBB")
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
    figure, axes = _one_panel()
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
        xlabel=_label(states["value"], states.attrs.get("parameter")),
        ylabel=f"Steady rate of {style.names(states)[0]} (Hz)",
    )
    axes.legend()
    return figure


def draw_bifurcation_points(found: Dataset) -> Figure:
    """The frequency that begins at each."""
    figure, axes = _one_panel()
    for kind in np.unique(found["kind"]):
        own = found.isel(point=found["kind"].values == kind)
        axes.plot(own["value"], style.hertz(own["angular_frequency"]), "o", label=kind)
    axes.set(xlabel=_label(found["value"], found.attrs.get("parameter")), ylabel="Frequency (Hz)")
    if found.sizes["point"]:
        axes.legend()
    return figure


def draw_bifurcation_lines(lines: Dataset) -> Figure:
    """In the plane of two parameters."""
    figure, axes = _one_panel(3.4)
    marks.stability_plane(axes, lines)
    axes.set(xlabel=_label(lines["x"]), ylabel=_label(lines["y"]), title="Shaded: no stable rest")
    return figure
