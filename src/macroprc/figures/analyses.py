"""Predictions beside the simulations that check them, and sensitivities."""

import numpy as np
from matplotlib.figure import Figure

from macroprc.figures import marks, style
from macroprc.figures.style import BLUE, RED, Data, hertz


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


def draw_locking(data: Data) -> Figure:
    """The interaction function, and the locked states against the delay."""
    figure, panels = style.mosaic("ABB", 3.0)
    states, axes = data["locking"], panels["B"]
    marks.curve(panels["A"], 1e3 * states["H"], color="black")
    style.phase_axis(panels["A"], "Lead of the sender (rad)")
    panels["A"].set_ylabel("$H$ (rad/s)")
    for stable, shade, size, label in (
        (False, "#BBBBBB", 1.5, "Unstable"),
        (True, "black", 3.5, "Stable"),
    ):
        chosen = states.isel(state=(states["stable"] == stable).values)
        delay, phase = chosen["delay"].values, chosen["phase_difference"].values
        again = phase == 0  # in phase is 0 and 2π alike
        axes.plot(
            np.append(delay, delay[again]),
            np.append(phase, phase[again] + 2 * np.pi),
            ".",
            color=shade,
            markersize=size,
            label=label,
        )
    if (simulated := data.get("locking_simulated")) is not None:
        delay = np.repeat(simulated["delay"].values, simulated.sizes["start"])
        axes.plot(
            delay,
            simulated["phase_difference"].values.ravel(),
            "o",
            color=RED,
            markerfacecolor="none",
            markersize=7,
            label="Simulated pair",
        )
    style.phase_axis(axes, "Locked phase difference (rad)", "y")
    axes.set(xlabel="Delay (ms)", ylim=(-0.25, 2 * np.pi + 0.25))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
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
    figure = style.Page(figsize=(style.WIDTH * 0.7, 0.9 + 0.2 * len(order)))
    axes = figure.subplots()
    axes.barh(range(len(order)), effects[order], color=np.where(effects[order] > 0, RED, BLUE))
    axes.set_yticks(
        range(len(order)), [style.plain(name) for name in result["parameter"].values[order]]
    )
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_xlabel("Change in the period (%) for 1% more of the parameter")
    return figure
