"""One network on one page: its rhythm and responses, or what it does instead."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from xarray import Dataset

from macroprc.figures import marks, panels, prcs, style
from macroprc.figures.style import Data
from macroprc.results.headlines import to_relative_error

_ROW = 1.55  # inches
_KICKS_IN_A_ROW, _MOST_KICKS = 4, 12


def draw_summary(name: str, data: Data) -> Figure:
    """The cycle, its phase and amplitude responses, and what each pulse does to both."""
    adjoint, pulses = data["adjoint"], marks.pulse_suffixes(data)
    shown = min(adjoint.sizes["population"], style.MOST_POPULATIONS)
    kicks = math.ceil(min(adjoint.sizes.get("variable", 0), _MOST_KICKS) / _KICKS_IN_A_ROW)
    heights = [2 * _ROW] * shown + [kicks * _ROW] * bool(kicks) + [1.2 * _ROW] * len(pulses)
    figure = style.Page(figsize=(style.WIDTH, 0.5 + sum(heights)))
    strips = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat)
    for index in range(shown):
        _draw_population(strips[index], data, index)
    if kicks:
        _draw_kicks(strips.pop(shown), adjoint, kicks)
    for strip, suffix in zip(strips[shown:], pulses, strict=True):
        shift, size = strip.subplots(1, 2)
        prcs.overlay(shift, prcs.of_pulse(data, suffix))
        shift.set_title(marks.pulse_title(data[f"predicted_prc{suffix}"]))
        draw_sizes(size, data.get(f"direct_prc{suffix}", Dataset()))
    title = (f"{style.plain(name)}: " if name else "") + rhythm_title(adjoint)
    figure.suptitle(title + panels.left_out(adjoint))
    return figure


def rhythm_title(cycle: Dataset) -> str:
    """Its frequency, period and error."""
    period, error = float(cycle["period"]), float(cycle["error_estimate"])
    if "period_error" in cycle:
        hertz = to_relative_error(1e3 / period, 2 * float(cycle["period_error"]) / period)
        return f"{hertz} Hz; sampled to {error:.1%} of each peak, with bands of two standard errors"
    hertz, time = to_relative_error(1e3 / period, error, 4), to_relative_error(period, error, 8)
    return f"{hertz} Hz, period {time} ms, numerical error under {error:.1e}"


def _draw_population(strip: FigureBase, data: Data, index: int) -> None:
    """A row for the population and a current into it, and a row for its synapses."""
    own, has_amplitude = (
        marks.of_population(data["adjoint"], index),
        "Y_h" in data.get("amplitude", ()),
    )
    first, second = strip.subplots(2, 2 + has_amplitude, sharex=True)
    rate = 1e3 * float(own["A"].mean())
    marks.curves(first[0], own, "A", "Activity $A$ (Hz)")
    first[0].set_title(f"{style.names(own)[0]}, at {rate:.3g} Hz", fontweight="bold")
    marks.curves(first[1], own, "Z_h", "$Z_h$ (rad/ms)")
    first[1].set_title("PRC of a current")
    # I_s leaves a conductance out, and Z_I is 0 for an instantaneous synapse.
    if own.sizes.get("synapse", 1) > 1 or not marks.has_plain_synapses(own):
        marks.curves(second[0], own, "s", "Synaptic output $s$", 1)
        marks.curves(second[1], own, "Z_p", "$Z_p$ (rad/ms)", 1)
        second[0].legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
            borderaxespad=0,
            columnspacing=0.8,
            handlelength=1,
        )
    else:
        marks.curves(second[0], own, "I_s", "Synaptic current $I_s$", 1)
        marks.curves(second[1], own, "Z_I", "$Z_I$ (rad)", 1)
    second[1].set_title("PRC through a synapse")
    if has_amplitude:
        sizes = marks.of_population(data["amplitude"].isel(observed=0), index)
        marks.curves(first[2], sizes, "Y_h", "$Y_h$")
        marks.curves(second[2], sizes, "Y_p", "$Y_p$", 1)
        for axes in (first[2], second[2]):
            axes.set_title(f"Effect on the size of {style.plain(sizes['observed'].item())}")
    for axes in (*first[1:], *second[1:]):
        axes.axhline(0, color=style.SHADE, zorder=0)
    for axes in first:
        axes.set_xlabel("")


def _draw_kicks(strip: FigureBase, adjoint: Dataset, rows: int) -> None:
    """The PRC of each variable that a population has as a whole, on axes of its own."""
    columns = min(math.ceil(adjoint.sizes["variable"] / rows), _KICKS_IN_A_ROW)
    for index, axes in enumerate(strip.subplots(rows, columns, squeeze=False).flat):
        if index >= adjoint.sizes["variable"]:
            axes.set_axis_off()
            continue
        own = adjoint.isel(variable=[index])
        marks.curves(axes, own, "Z_y", "$Z_y$ (rad per unit)" * (index % columns == 0), 2)
        axes.set_title(f"Kick to {style.plain(own['variable'].item())}")
        axes.axhline(0, color=style.SHADE, zorder=0)


def draw_sizes(axes: Axes, prc: Dataset) -> None:
    """The size of the first population that oscillates, in some cycles after a pulse."""
    if "size" not in prc:
        return axes.set_axis_off()
    sizes = prc["unperturbed_size"].values
    own = prc.isel(population=int((sizes > 1e-6 * sizes.max()).argmax()))
    change = 100 * (own["size"] / own["unperturbed_size"] - 1)
    for cycle, shade, mark in zip((1, 2, 5), ("black", "#666666", "#AAAAAA"), "o^s", strict=True):
        if cycle in change["cycle"]:
            axes.plot(
                own["phase"],
                change.sel(cycle=cycle),
                color=shade,
                marker=mark,
                label=f"Cycle {cycle}",
            )
    style.phase_axis(axes)
    name = style.plain(own["population"].item())
    axes.set(ylabel="Change of size (%)", title=f"Size of {name} after that stimulus")
    axes.legend()
    return None


def draw_without_rhythm(name: str, data: Data) -> Figure:
    """The activity from a synchronous start, and how a rest rings, under why there is no PRC."""
    run, ringing = data["activity"], data.get("ringing", Dataset())
    columns = [
        (run, panels.Panel("A", "Activity (Hz)", "time", "Time from a volley (ms)")),
        (ringing, panels.GAIN),
        (ringing, panels.POWER),
    ]
    figure = panels.by_population(
        [(result, panel) for result, panel in columns if panel.y in result]
    )
    lines = f"{name}: {data['rhythms'].attrs['no_rhythm']}".splitlines()
    shown = (
        lines[:1]
        + [line for line in lines[1:] if not line.startswith(("  and the same", "No other"))][:2]
    )
    if "power" in ringing:
        shown.append(
            f"The spectrum is for {int(ringing['neurons'][0]):,} neurons in each population"
        )
    elif "left_out" in ringing.attrs:
        shown.append(f"Left out: {ringing.attrs['left_out']}")
    text = "\n".join(textwrap.fill(line, 115) for line in shown)
    figure.set_figheight(figure.get_figheight() + 0.14 * text.count("\n"))
    figure.suptitle(style.plain(text), fontsize=8, x=0.01, ha="left")
    return figure
