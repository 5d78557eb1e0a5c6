"""PRCs from any source in one panel: predicted, simulated, measured, and fitted."""

import string
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.arguments.names import CURRENT, FIRST_SYNAPSE
from macroprc.errors import NetworkError
from macroprc.figures import marks, style
from macroprc.figures.style import plain
from macroprc.results.headlines import to_chance

OF_PULSES = "predicted_prc", "direct_prc", "spiking_prc"
KINDS = *OF_PULSES, "adjoint", "measured_prc", "model_fit"
_COLUMNS, _LEGEND_LETTERS = 2, 58


def _area(prc: Dataset) -> float | None:
    """That of its pulse, if it is one square pulse."""
    own = prc.attrs
    return (
        own["pulse_amplitude"] * own["pulse_duration"] or None if "pulse_amplitude" in own else None
    )


def _wrapped(label: str) -> str:
    return textwrap.fill(label, _LEGEND_LETTERS)


def _adjoint_curve(adjoint: Dataset, pulse: Dataset | None) -> np.ndarray:
    """By the route of a pulse, or else for a current into the first population."""
    own = pulse.attrs if pulse is not None else {}
    names = list(adjoint["population"].values)
    index = names.index(own["pulse_population"]) if own.get("pulse_population") in names else 0
    population, route = marks.of_population(adjoint, index), own.get("pulse_route", CURRENT)
    if route == CURRENT:
        return population["Z_h"].values[0]
    return (
        population["Z_p"].values[0]
        if route == FIRST_SYNAPSE
        else population["Z_p"].sel(synapse=route).values
    )


def _draw_adjoint(axes: Axes, adjoint: Dataset, others: Sequence[Dataset], per_area: bool) -> None:
    pulse = next((each for each in others if _area(each)), None)
    Z, label = _adjoint_curve(adjoint, pulse), "Adjoint"
    measured = next((each for each in others if each.attrs["result"] == "measured_prc"), None)
    if not per_area and pulse is not None:
        Z = Z * _area(pulse)
    elif measured is not None:
        own = np.interp(measured["phase"], adjoint["phase"], Z, period=2 * np.pi)
        own = own * np.isfinite(shift := measured["phase_shift"].values)
        Z, label = (
            Z * (factor := own @ np.nan_to_num(shift) / (own @ own)),
            "Adjoint, for a current",
        )
        label += f" of area {factor:.2g}, which fits best"
    marks.smooth_curve(
        axes, Z, color="black", linestyle="--" if pulse is not None else "-", label=_wrapped(label)
    )


def draw_measured(axes: Axes, prc: Dataset, name: str = "phase_shift", factor: float = 1.0) -> None:
    """One of its two curves, in its band."""
    prefix, phase = "size_" * (name == "size_change"), np.append(prc["phase"], 2 * np.pi)
    middle, low, high = (
        factor * np.resize(prc[own], len(phase))
        for own in (name, f"{prefix}lower", f"{prefix}upper")
    )
    test = to_chance(prc[f"{prefix}p_value"])
    label = f"Measured: {int(prc['stimuli_used']):,} stimuli, 95% band; {test} against flat"
    axes.fill_between(phase, low, high, color=style.GREEN, alpha=0.25, linewidth=0)
    axes.plot(phase, middle, color=style.GREEN, label=_wrapped(label))


def _draw_fit(axes: Axes, fit: Dataset) -> None:
    for k, (line, shade) in enumerate(
        zip(("-", "--", ":")[: fit.sizes["route"]], ("black", "#555555", "#555555"), strict=False)
    ):
        own = fit.isel(route=k)
        label = f"Model, by {plain(own['route'].item())}: area {float(own['strength']):.2g}"
        label += f" after {float(own['latency']):.2g} ms; χ² {float(own['misfit']):.3g}"
        marks.curve(axes, own["phase_shift"], color=shade, linestyle=line, label=_wrapped(label))


def _draw_of_pulse(axes: Axes, prc: Dataset, scale: float, note: str, number: int) -> None:
    """The `number` counts earlier ones of its kind."""
    kind, shift = prc.attrs["result"], scale * prc["phase_shift"]
    if kind == "predicted_prc":
        is_sampled = prc.attrs.get("method") == "sampled"
        label = "Adjoint" + ", with its 95% bound" * is_sampled + note
        marks.curve(axes, shift, color="black", linestyle=("-", ":")[number % 2], label=label)
        if is_sampled:
            marks.band(axes, shift.values, abs(scale) * float(prc["uncertainty"]), "grey")
        return
    look, bars = style.MEAN_FIELD if kind == "direct_prc" else style.SPIKING, None
    label = look["label"] + note
    if kind == "spiking_prc":
        neurons = " + ".join(f"{size:,}" for size in prc["neurons"].values)
        label += f": {neurons} neurons, {prc.sizes['trial']} trials, ± 1 s.e."
        bars = abs(scale) * prc["uncertainty"]
    other = {"fmt": "x^v"[(number - 1) % 3], "color": style.colour(2 + number)} if number else {}
    keys: dict[str, Any] = look | other | {"label": _wrapped(label)}
    axes.errorbar(prc["phase"], shift, bars, linewidth=0.8, **keys)


def overlay(axes: Axes, results: Sequence[Dataset]) -> None:
    """Per unit of a pulse's area, unless one of them has none. Above them is their legend."""
    results = [each for each in results if "left_out" not in each.attrs or "phase_shift" in each]
    per_area = all(_area(each) or each.attrs["result"] == "adjoint" for each in results)
    are_unlike, seen = len({_area(each) for each in results} - {None}) > 1, list[str]()
    for each in results:
        if (kind := each.attrs["result"]) == "adjoint":
            _draw_adjoint(axes, each, results, per_area)
        elif kind == "measured_prc":
            draw_measured(axes, each)
        elif kind == "model_fit":
            _draw_fit(axes, each)
        else:
            area = _area(each) or 1.0
            note = f", amplitude {each.attrs.get('pulse_amplitude', 0):g}" * are_unlike
            _draw_of_pulse(axes, each, 1 / area if per_area else 1.0, note, seen.count(kind))
        seen.append(kind)
    axes.axhline(0, color=style.SHADE, zorder=0)
    style.phase_axis(axes)
    axes.set_ylabel("Advance (rad per unit × ms)" if per_area else "Phase advance (rad)")
    _with_legend(axes)


def _with_legend(axes: Axes) -> None:
    """In room of its own at the top, so that it hides nothing."""
    labels = axes.get_legend_handles_labels()[1]
    lines, (low, high) = sum(1 + label.count("\n") for label in labels), axes.get_ylim()
    axes.set_ylim(top=high + (high - low) * min(0.16 * lines, 1.1))
    axes.legend(loc="upper left", fontsize=6.5, borderaxespad=0.2, labelspacing=0.25)


def _target(prc: Dataset) -> tuple[str, ...]:
    keys = ("stimulus",) if "stimulus" in prc.attrs else ("pulse_population", "pulse_route")
    return tuple(prc.attrs[key] for key in keys)


def origins_caveat(results: Sequence[Dataset]) -> dict[str, str]:
    """If they do not all count phase from one place."""
    origins = {
        each.attrs.get("observed") for each in results if each.attrs["result"] != "measured_prc"
    }
    is_measured = any(each.attrs["result"] == "measured_prc" for each in results)
    if len(origins) < 2 and not (is_measured and None in origins):
        return {}
    return {"origins": "these count from different peaks; `observe` the model first"}


def draw_prcs(results: Sequence[Dataset]) -> Figure:
    """A lettered panel for each target of a stimulus. What has none is drawn in all."""
    for each in results:
        if each.attrs["result"] not in KINDS:
            raise NetworkError(f"only PRCs share a figure, and not a {each.attrs['result']}")
    targets = list(
        dict.fromkeys(_target(each) for each in results if each.attrs["result"] in OF_PULSES)
    )
    sizes = [each for each in results if each.attrs["result"] == "measured_prc"][:1]
    count = max(len(targets), 1) + len(sizes)
    columns, rows = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = style.Page(figsize=(style.WIDTH * (0.55 if count == 1 else 1), 2.9 * rows))
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes, target in zip(panels, targets or [()], strict=False):
        own = [
            each
            for each in results
            if each.attrs["result"] not in OF_PULSES or _target(each) == target
        ]
        overlay(axes, own)
        if pulses := [each for each in own if each.attrs["result"] in OF_PULSES]:
            axes.set_title(marks.pulse_title(pulses[0]))
    for measured in sizes:
        draw_measured(panels[-1], measured, "size_change", 100)
        panels[-1].axhline(0, color=style.SHADE, zorder=0)
        style.phase_axis(panels[-1])
        panels[-1].set_ylabel("Change of size (%)")
        _with_legend(panels[-1])
    for axes, letter in zip(panels, string.ascii_uppercase if count > 1 else "", strict=False):
        style.letter(axes, letter)
    return figure


def of_pulse(data: style.Data, suffix: str) -> list[Dataset]:
    """The results of one of a network's pulses, among those of a study."""
    return [data[name] for kind in OF_PULSES if (name := f"{kind}{suffix}") in data]
