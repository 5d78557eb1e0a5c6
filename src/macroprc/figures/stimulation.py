"""What stimulation does to a rhythm, in a closed loop, in an open one, and as a periodic drive."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from xarray import DataArray

from macroprc.figures import marks, style
from macroprc.figures.style import BLUE, RED, Data, hertz

_MOST_TICKS = 8


def draw_closed_loop(data: Data) -> Figure:
    """The rhythm, a loop's effects on its phase and size, and the waveform of least power."""
    figure, panels = style.mosaic("AB;CD", 5.0)
    predicted, least = data["closed_loop"], data["suppression"]
    observed, latency = style.plain(predicted.attrs["observed"]), predicted.attrs["latency"]
    marks.curves(panels["A"], data["amplitude"], "A", "Activity $A$ (Hz)")
    panels["A"].set_title(f"The rhythm, at {1e3 / float(data['amplitude']['period']):.3g} Hz")
    panels["A"].legend()
    _draw_effect(panels["C"], data, "phase_shift", "uncertainty", 1)
    _draw_effect(panels["D"], data, "size_change", "size_uncertainty", 100)
    late = f", {latency:g} ms late" if latency else ""
    panels["C"].set(ylabel="Advance in each cycle (rad)", title=marks.pulse_title(predicted) + late)
    phase = float(predicted["best_phase"])
    best = "" if np.isnan(phase) else f"Predicted to shrink most at {phase:.2f} rad"
    panels["D"].set(ylabel=f"Change of {observed}'s size (%)", title=best)
    panels["D"].legend()
    panels["B"].axhline(0, color=style.SHADE, zorder=0)
    panels["B"].plot(least["phase"], least["waveform"], color="black")
    style.phase_axis(panels["B"])
    title = f"Least power for {100 * least.attrs['fraction']:.3g}% less"
    if "achieved" in least:
        title += f"; simulated, {100 * float(least['achieved']):.3g}%"
    panels["B"].set(ylabel=f"Stimulus to {style.plain(least.attrs['stimulated'])}", title=title)
    return figure


def _draw_effect(axes: Axes, data: Data, name: str, error: str, scale: float) -> None:
    axes.axhline(0, color=style.SHADE, zorder=0)
    marks.curve(axes, scale * data["closed_loop"][name], color="black", label="Predicted")
    runs = data.get("closed_loop_simulated"), data.get("closed_loop_spiking")
    marks.measurements(axes, *runs, name, error, scale)
    style.phase_axis(axes, "Phase of the trigger (rad)")


def draw_open_loop(data: Data) -> Figure:
    """The size and the frequency of the first population that oscillates, over the stimulus."""
    figure, panels = style.mosaic("AB", 3.0)
    sizes = data["open_loop"]["unperturbed_band_size"].values
    own = data["open_loop"].isel(population=int((sizes > 1e-3 * sizes.max()).argmax()))
    name, (low, high) = style.plain(own["population"].item()), own.attrs["band"]
    size = 100 * own["band_size"] / own["unperturbed_band_size"]
    top = max(100.0, float(size.max()))
    _draw_map(panels["A"], size, "Part of the undriven size (%)", cmap="viridis", vmin=0, vmax=top)
    panels["A"].set_title(f"Size of {name} from {low:.3g} to {high:.3g} Hz")
    around = CenteredNorm(float(own["natural_frequency"]))
    _draw_map(panels["B"], own["frequency"], "Frequency (Hz)", cmap="RdBu_r", norm=around)
    panels["B"].set_title(
        "Its frequency" + "; grey where it is gone" * bool(own["frequency"].isnull().any())
    )
    return figure


def _draw_map(axes: Axes, values: DataArray, label: str, **scale: Any) -> None:
    """A cell for each point, however they are spaced."""
    image = axes.imshow(values, origin="lower", aspect="auto", **scale)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.02)
    for axis, name in ((axes.xaxis, "drive_frequency"), (axes.yaxis, "amplitude")):
        ticks = np.arange(0, values.sizes[name], -(-values.sizes[name] // _MOST_TICKS))
        axis.set_ticks(ticks, [f"{value:.3g}" for value in values[name].values[ticks]])
    axes.set(xlabel="Frequency of the stimulus (Hz)", ylabel="Amplitude", facecolor="#999999")


def draw_entrainment(data: Data) -> Figure:
    """Each Arnold tongue, then the locked phase and the drive of least power for the first."""
    predicted, simulated = data["entrainment"], data["entrainment_simulated"]
    ratios = predicted["ratio"].values
    columns = min(len(ratios), 3)
    rows = -(-len(ratios) // columns)
    figure = style.Page(figsize=(style.WIDTH, 2.4 * (rows + 1)))
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[rows, 1]).flat
    tongues = list(top.subplots(rows, columns, squeeze=False).flat)
    for axes in tongues[len(ratios) :]:
        axes.remove()
    amplitudes = predicted["amplitude"].values
    for index, (axes, ratio) in enumerate(zip(tongues, ratios, strict=False)):
        tongue, found = predicted.isel(ratio=index), simulated.isel(ratio=index)
        n, m = map(int, ratio.split(":"))
        edges = [
            hertz(np.append(m / n * tongue["natural_frequency"], tongue[edge]))
            for edge in ("lower", "upper")
        ]
        axes.fill_betweenx(
            np.append(0, amplitudes),
            *edges,
            facecolor=style.SHADE,
            edgecolor="black",
            label="Adjoint",
        )
        axes.plot(
            hertz(np.append(found["lower"], found["upper"])),
            np.tile(amplitudes, 2),
            "o",
            color=BLUE,
            label="Mean field",
        )
        if "map_lower" in found:
            mapped = hertz(np.append(found["map_lower"], found["map_upper"]))
            axes.plot(mapped, np.tile(amplitudes, 2), "x", color=RED, label="Map of the direct PRC")
        axes.set(title=ratio, xlabel="Drive frequency (Hz)", ylabel="Amplitude", ylim=(0, None))
        axes.locator_params(axis="x", nbins=4)
    top.legend(*tongues[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    locked, waveform = bottom.subplots(1, 2)
    tongue, found = predicted.isel(ratio=0, amplitude=0), simulated.isel(ratio=0, amplitude=0)
    locked.plot(
        hertz(tongue["frequency"]),
        tongue["locked_phase"],
        ".",
        color="black",
        label="Adjoint, stable",
    )
    locked.plot(
        hertz(found["frequency"]),
        found["held_phase"],
        "o",
        color=BLUE,
        markerfacecolor="none",
        label="Mean field, all",
    )
    style.phase_axis(locked, "Locked phase (rad)", "y")
    locked.set(xlabel="Drive frequency (Hz)", title=f"{ratios[0]} at amplitude {amplitudes[0]:g}")
    locked.locator_params(axis="x", nbins=4)
    locked.legend()
    waveform.plot(
        tongue["drive_phase"], amplitudes[0] * tongue["drive"], color="grey", label="The drive"
    )
    waveform.plot(
        tongue["drive_phase"], tongue["least_power_waveform"], color=RED, label="Least power"
    )
    style.phase_axis(waveform, "Phase of the drive (rad)")
    waveform.set(ylabel="Stimulus", title="Reaching that tongue's upper edge")
    waveform.legend()
    for letter, axes in zip(
        "ABCDEFGHIJKLMNOPQRSTUVWXYZ", [*tongues[: len(ratios)], locked, waveform], strict=False
    ):
        style.letter(axes, letter)
    return figure
