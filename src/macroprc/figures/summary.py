"""One network on one page: its rhythm and PRCs, or what it does instead."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.figures import style
from macroprc.figures.style import Data


def draw_summary(name: str, data: Data) -> Figure:
    """The cycle, its phase and amplitude responses, and what each pulse does to both."""
    adjoint, pulses = data["adjoint"], style.pulse_suffixes(data)
    has_amplitude = "Y_h" in data.get("amplitude", ())
    rows = 2 + has_amplitude + len(pulses)
    figure = Figure(figsize=(style.WIDTH, 0.7 + 1.8 * rows))
    panels = list(figure.subplots(rows, 2).flat)
    style.curves(panels[0], adjoint, "A", "Activity $A$ (kHz)")
    style.curves(panels[3], adjoint, "Z_h", "Current PRC $Z_h$ (rad/ms)")
    # I_s leaves a conductance out, and Z_I is 0 for an instantaneous synapse.
    populations, is_whole = adjoint.sizes["population"], style.has_plain_synapses(adjoint)
    if by_synapse := adjoint.sizes.get("synapse", 0) > populations or not is_whole:
        style.curves(panels[1], adjoint, "s", "Synaptic output $s$", populations)
        style.curves(panels[2], adjoint, "Z_p", "Synaptic PRC $Z_p$ (rad/ms)", populations)
        _legend(figure, panels[1], "Synapse", "right")
        _legend(figure, panels[0], "Population", "left")
    else:
        style.curves(panels[1], adjoint, "I_s", "Synaptic current $I_s$")
        style.curves(panels[2], adjoint, "Z_I", "Synaptic PRC $Z_I$ (rad)")
        _legend(figure, panels[0], "Population", "center")
    if has_amplitude:
        _draw_amplitude(panels[4], panels[5], data["amplitude"], populations * by_synapse)
    for k, suffix in enumerate(pulses, 2 + has_amplitude):
        shift, size = panels[2 * k : 2 * k + 2]
        style.prc_marks(shift, data, suffix)
        shift.set_title(style.pulse_title(data[f"direct_prc{suffix}"]))
        shift.legend()
        _draw_sizes(size, data[f"direct_prc{suffix}"])
    period = float(adjoint["period"])
    title = (
        f"{style.plain(name)}: period {period:.6f} ms ({1e3 / period:.4g} Hz), "
        f"relative error under {float(adjoint['error_estimate']):.1e}"
    )
    if "rhythms" in data and data["rhythms"].sizes["rhythm"] > 1:
        others = data["rhythms"]["period"][~data["rhythms"]["chosen"]].values
        title += f"\nOther stable rhythms: {', '.join(f'{other:.5g} ms' for other in others)}"
    figure.suptitle(title)
    return figure


def _draw_amplitude(synaptic: Axes, current: Axes, amplitude: Dataset, first_colour: int) -> None:
    """Of the first population that oscillates."""
    own = amplitude.isel(observed=0)
    style.curves(synaptic, own, "Y_p", "Synaptic response $Y_p$", first_colour)
    style.curves(current, own, "Y_h", "Current response $Y_h$")
    for axes in (synaptic, current):
        axes.set_title(f"Lasting change of the size of {style.plain(own['observed'].item())}")


def _draw_sizes(axes: Axes, prc: Dataset) -> None:
    """The same population's size in some cycles after a pulse."""
    if "size" not in prc:  # a result of release 0.1.0
        return axes.set_axis_off()
    sizes = prc["unperturbed_size"].values
    own = prc.isel(population=int((sizes > 1e-6 * sizes.max()).argmax()))
    change = 100 * (own["size"] / own["unperturbed_size"] - 1)
    for cycle, shade, mark in zip((1, 2, 5), ("black", "#666666", "#AAAAAA"), "o^s", strict=True):
        style.curve(axes, change.sel(cycle=cycle), color=shade, marker=mark, label=f"Cycle {cycle}")
    name = style.plain(own["population"].item())
    axes.set(ylabel="Change of size (%)", title=f"Size of {name} after that stimulus")
    axes.legend()
    return None


def draw_without_rhythm(name: str, data: Data) -> Figure:
    """The activity from a synchronous start, under the reason why there is no PRC."""
    run = data["activity"]
    figure = Figure(figsize=(style.WIDTH, 4.6))
    panels = figure.subplots(2, 1, sharex=True)
    second = (
        ("I_s", "Synaptic current $I_s$")
        if style.has_plain_synapses(run)
        else ("s", "Synaptic output $s$")
    )
    for axes, (variable, label) in zip(panels, [("A", "Activity $A$ (kHz)"), second], strict=True):
        for index, owner in enumerate(run[run[variable].dims[0]].values):
            axes.plot(
                run["time"],
                run[variable][index],
                color=style.colour(index),
                linewidth=0.7,
                label=style.plain(owner),
            )
        axes.set_ylabel(label)
    panels[1].set_xlabel("Time from a synchronous start (ms)")
    lines = f"{name}: {data['rhythms'].attrs['no_rhythm']}".splitlines()[:3]
    figure.suptitle(
        style.plain("\n".join(textwrap.fill(line, 115) for line in lines)),
        fontsize=8,
        x=0.01,
        ha="left",
    )
    _legend(figure, panels[0], "Population", "center" if second[0] == "I_s" else "left")
    if second[0] == "s":
        _legend(figure, panels[1], "Synapse", "right")
    return figure


def _legend(figure: Figure, axes: Axes, title: str, side: str) -> None:
    """Under the figure. One at a side has half its width."""
    lines, characters = axes.get_lines()[:24], 110 if side == "center" else 60
    longest = max(len(str(line.get_label())) for line in lines)
    columns = max(1, min(len(lines), characters // (longest + 8)))
    place: Any = f"outside lower {side}"
    figure.legend(handles=lines, loc=place, ncols=columns, title=title)
