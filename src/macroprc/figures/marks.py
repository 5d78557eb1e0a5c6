"""What several figures draw from a result: curves, fields, rasters and measured PRCs."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from macroprc.arguments.names import CURRENT, FIRST_SYNAPSE
from macroprc.figures import style
from macroprc.figures.style import Data, phase_axis, plain
from macroprc.numerics.fourier import phases, resample

LEAST_PHASES = 128  # at which a curve is drawn


def has_plain_synapses(result: Dataset) -> bool:
    """Whether each is a current with a decay time, so that I_s and Z_I say all."""
    populations = json.loads(result.attrs["network"])["populations"].values()
    synapses = [own for each in populations for own in each.get("synapses", {}).values()]
    return all(own["tau"] and not own.keys() & {"reversal", "gate"} for own in synapses)


def curve(axes: Axes, values: DataArray, **look: Any) -> None:
    """A function of phase, closed at 2π."""
    axes.plot(np.append(values["phase"], 2 * np.pi), np.append(values, values[0]), **look)
    phase_axis(axes)


def smooth_curve(axes: Axes, values: np.ndarray, **look: Any) -> None:
    """The same from values at even phases, of which a smooth cycle has too few to draw."""
    size = max(len(values), LEAST_PHASES)
    curve(axes, DataArray(resample(values, size), {"phase": phases(size)}), **look)


def band(axes: Axes, values: np.ndarray, errors: Any, shade: str) -> None:
    """So far to either side of a function of phase."""
    size = max(len(values), LEAST_PHASES)
    low, high = (np.resize(resample(values + sign * errors, size), size + 1) for sign in (-1, 1))
    axes.fill_between(
        np.linspace(0, 2 * np.pi, size + 1), low, high, color=shade, alpha=0.25, linewidth=0
    )


def curves(axes: Axes, result: Dataset, name: str, label: str, first_colour: int = 0) -> None:
    """Each population's or synapse's curve. Later ones are thinner, so that equal ones all show."""
    series = result[name].dims[0]
    count = result.sizes[series]
    widths = np.linspace(2.0, 0.9, count) if count > 1 else [None]
    for index, owner in enumerate(result[series].values):
        smooth_curve(
            axes,
            style.in_hertz(result[name]).values[index],
            color=style.colour(first_colour + index),
            linestyle=("-", "--", ":")[index // len(style.COLOURS) % 3],
            linewidth=widths[index],
            label=plain(owner),
        )
        if f"{name}_error" in result:
            values, errors = (
                style.in_hertz(result[each]).values[index] for each in (name, f"{name}_error")
            )
            band(axes, values, 2 * errors, style.colour(first_colour + index))
    axes.set_ylabel(label)


def field(axes: Axes, values: DataArray, label: str, signed: bool = False) -> None:
    """A function of phase, and of age or voltage, as an image."""
    (name,), top = set(values.dims) - {"phase"}, float(np.abs(values).max())
    scale: dict[str, Any] = (
        {"cmap": "RdBu_r", "vmin": -top, "vmax": top} if signed else {"cmap": "viridis"}
    )
    image = axes.imshow(
        values.transpose(name, "phase"),
        origin="lower",
        aspect="auto",
        extent=(0, 2 * np.pi, float(values[name][0]), float(values[name][-1])),
        **scale,
    )
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.02, aspect=14)
    phase_axis(axes)
    axes.set(xlim=(0, 2 * np.pi), ylabel="Age $r$ (ms)" if name == "age" else "Voltage $V$ (mV)")


def stability_plane(axes: Axes, lines: Dataset) -> None:
    """Bifurcation lines, bold where they border a stable rest, and shaded where there is none."""
    shaded = ~lines["asynchronous"].T
    axes.contourf(lines["x_grid"], lines["y_grid"], shaded, [0.5, 1.5], colors=[style.SHADE])
    for index in np.unique(lines["line"]):
        line = lines.isel(point=(lines["line"] == index).values)
        axes.plot(line["x"], line["y"], color="grey", linewidth=0.5, linestyle=":")
        axes.plot(line["x"], line["y"].where(line["on_border"]), color=style.BLUE, linewidth=1.6)


def raster(
    axes: Axes, run: Dataset, start: float = 0.0, shade: str = "black", population: int = 0
) -> None:
    """The sampled spikes of one of a run's populations."""
    every = list(json.loads(run.attrs["network"])["populations"])
    index = every.index(run["population"].values[population])
    shown = ((run["spike_time"] >= start) & (run["spike_population"] == index)).values
    time, neuron = run["spike_time"].values[shown], run["spike_neuron"].values[shown] + 1
    axes.plot(time, neuron, ".", color=shade, markersize=1.6, markeredgewidth=0, rasterized=True)
    half = float(run["time"][1] - run["time"][0]) / 2 if run.sizes["time"] > 1 else 0.0
    limits = max(start, float(run["time"][0]) - half), float(run["time"][-1]) + half
    axes.set(xlim=limits, xlabel="Time (ms)", ylabel="Neuron")


def measurements(
    axes: Axes,
    mean_field: Dataset | None,
    spiking: Dataset | None,
    name: str = "phase_shift",
    error: str = "uncertainty",
    scale: float = 1.0,
) -> None:
    """A variable against phase, from the simulations that there are. Spiking has error bars."""
    for run, look in ((mean_field, style.MEAN_FIELD), (spiking, style.SPIKING)):
        if run is not None:
            bars = scale * run[error] if run is spiking else None
            axes.errorbar(run["phase"], scale * run[name], bars, linewidth=0.8, **look)


def star(axes: Axes, place: tuple[float, float], label: str, shift: float) -> None:
    """A point of a plane that other panels show. Its label stands `shift` points to the right."""
    axes.plot(*place, marker=(6, 2, 0), color="black", markersize=7)
    axes.annotate(label, place, (shift, -3), textcoords="offset points")


def prc_marks(axes: Axes, data: Data, suffix: str) -> None:
    """One pulse: the adjoint's prediction, and the direct measurements that there are."""
    predicted = data[f"predicted_prc{suffix}"]
    curve(axes, predicted["phase_shift"], color="black", label="Adjoint")
    if predicted.attrs.get("method") == "sampled":
        band(axes, predicted["phase_shift"].values, float(predicted["uncertainty"]), "grey")
    direct = data.get(f"direct_prc{suffix}", Dataset())
    measurements(
        axes, direct if "phase_shift" in direct else None, data.get(f"spiking_prc{suffix}")
    )
    axes.set_ylabel("Phase advance (rad)")


def scaled_prc_marks(axes: Axes, data: Data, headroom: float = 1.0) -> None:
    """The first pulse, and any that differs only in amplitude, scaled up to it.

    The axis is longer by the factor `headroom` where the legend needs more room.
    """
    prc_marks(axes, data, "")
    first = data["direct_prc"].attrs
    for suffix in pulse_suffixes(data)[1:]:
        prc = data[f"direct_prc{suffix}"]
        if all(
            key in first and prc.attrs.get(key) == first[key]
            for key in ("pulse_population", "pulse_route", "pulse_duration")
        ):
            scale = first["pulse_amplitude"] / prc.attrs["pulse_amplitude"]
            axes.plot(
                prc["phase"],
                scale * prc["phase_shift"],
                "x",
                color=style.GREEN,
                label=f"Mean field, 1/{scale:g} pulse, × {scale:g}",
            )
    axes.legend(loc="upper left")
    axes.margins(y=0.1)
    axes.set_ylim(top=headroom * 1.15 * axes.get_ylim()[1])


def pulse_title(prc: Dataset) -> str:
    """What was done to the network."""
    if "stimulus_label" in prc.attrs:
        label = str(prc.attrs["stimulus_label"])
        return plain(label[0].upper() + label[1:])
    route = prc.attrs["pulse_route"]
    route = {FIRST_SYNAPSE: "through the synapse", CURRENT: "as a current"}.get(
        route, f"through {plain(route)}"
    )
    size = f"{prc.attrs['pulse_amplitude']:g} for {prc.attrs['pulse_duration']:g} ms"
    return f"{size} to {plain(prc.attrs['pulse_population'])}, {route}"


def pulse_suffixes(data: Iterable[str]) -> list[str]:
    """The pulses among a figure's inputs."""
    return [name.removeprefix("predicted_prc") for name in data if name.startswith("predicted_prc")]


def of_population(result: Dataset, index: int) -> Dataset:
    """One population's part of a result, with its own synapses under their short names."""
    name = str(result["population"].values[index])
    own = result.isel(population=[index])
    if "synapse" not in result.dims:
        return own
    section = json.loads(result.attrs["network"])["populations"][name]
    short = {f"{name}.{each}": each for each in section.get("synapses", [FIRST_SYNAPSE])}
    labels = [label for label in result["synapse"].values if label in short]
    return own.sel(synapse=labels).assign_coords(synapse=[short[label] for label in labels])
