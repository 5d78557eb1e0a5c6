"""A figure of any result."""

import warnings
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset

from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.figures import (
    analyses,
    branches,
    coupling,
    marks,
    neurons,
    panels,
    paper,
    prcs,
    published,
    stimulation,
    style,
    summary,
    sweeps,
)
from macroprc.figures.panels import Panel
from macroprc.results.caveats import caveat_lines

_HERTZ = 500 / np.pi  # from rad/ms
_ADVANCE = Panel("phase_shift", "Phase advance (rad)")
_MEASURED = _ADVANCE._replace(marks="o", error="uncertainty")
_SIZE = Panel("size_change", "Change of size (%)", x_label="Phase of the trigger (rad)", factor=100)
_LOOP = (
    _MEASURED._replace(x_label=_SIZE.x_label),
    _SIZE._replace(marks="o", error="size_uncertainty"),
)
_IN_TIME = (
    Panel("A", "Activity (Hz)", "time", "Time (ms)"),
    Panel("s", "Synaptic output", "time", "Time (ms)"),
)
_TONGUE = Panel(
    "upper", "Edges of locking (Hz)", "amplitude", "Amplitude", "o-", factor=_HERTZ, beside="lower"
)
_H = Panel("H", "Receiver's speed-up (Hz)", x_label="Phase lead of the sender (rad)", factor=_HERTZ)
_LOCKED = Panel("phase_difference", "Locked difference (rad)", "delay", "Delay (ms)", "o")
_PANELS = {
    "cycle": (Panel("A", "Activity (Hz)"), Panel("s", "Synaptic output")),
    "rhythms": (Panel("A", "Activity (Hz)"),),
    "amplitude_response": (Panel("Y_h", "Effect on the size, $Y_h$"), Panel("Y_p", "$Y_p$")),
    "predicted_prc": (_ADVANCE,),
    "spiking_prc": (_MEASURED,),
    "mean_field": _IN_TIME,
    "predicted_closed_loop": (_SIZE,),
    "closed_loop": _LOOP,
    "spiking_closed_loop": _LOOP,
    "least_power_suppression": (Panel("waveform", "Stimulus"),),
    "least_power": (Panel("waveform", "Stimulus", "drive_phase", "Phase of the drive (rad)"),),
    "entrainment": (Panel("Gamma", "Pull of the drive (Hz)", factor=_HERTZ), _TONGUE),
    "simulated_entrainment": (_TONGUE,),
    "interaction": (_H,),
    "simulated_locking": (_LOCKED,),
    "simulated_joined": (
        Panel("phase_difference", "Lead over the first (rad)", "time", "Time (s)", x_factor=1e-3),
    ),
    "measured_phase_noise": (
        Panel(
            "variance",
            "Variance of the phase (rad²)",
            "lag",
            "Lag (ms)",
            "o",
            "variance_uncertainty",
        ),
    ),
    "linear_response": (
        panels.GAIN._replace(x_label="Frequency of the current (Hz)"),
        Panel("phase_lag", "Lag (rad)", "frequency", "Frequency of the current (Hz)", "."),
    ),
    "power_spectrum": (panels.POWER,),
    "neuron_curves": (
        Panel("rate", "Rate (Hz)", "current", "Total current $h$"),
        Panel("density", "Density (1/ms)", "interval", "Interval (ms)"),
    ),
}


def _in_panels(result: Dataset) -> Figure:
    shown = _PANELS[result.attrs["result"]]
    return panels.by_population([(result, each) for each in shown if each.y in result])


def _draw_direct(prc: Dataset) -> Figure:
    figure = style.Page(figsize=(style.WIDTH, 2.6))
    shift, size = figure.subplots(1, 2)
    panels.draw_panel(shift, prc, _MEASURED)
    summary.draw_sizes(size, prc)
    return figure


def _draw_spiking(run: Dataset) -> Figure:
    """Each population's sampled spikes beside its activity."""
    figure = panels.by_population([(run, _IN_TIME[0])] * (1 + bool(run.sizes["spike"])))
    for index, axes in enumerate(figure.axes[::2] if run.sizes["spike"] else ()):
        title = axes.get_title("left")
        axes.clear()
        marks.raster(axes, run, population=index)
        axes.set_title(title, fontweight="bold", loc="left")
    return figure


def _draw_neurons(curves: Dataset) -> Figure:
    figure = _in_panels(curves)
    for index, (rates, intervals) in enumerate(
        zip(figure.axes[::2], figure.axes[1::2], strict=True)
    ):
        own = curves.isel(population=index)
        rates.plot(own["h"], 1e3 * own["A"], "o", color="black", label="In the network")
        rates.legend()
        intervals.set_title(f"At {1e3 * float(own['A']):.3g} Hz; CV {float(own['cv']):.2f}")
    return figure


def _draw_numbers(result: Dataset) -> Figure:
    """A result that has no curve."""
    figure, lines = style.Page(figsize=(style.WIDTH, 0.5 + 0.22 * len(result))), []
    for each in (each for each in result.values() if not each.dims):
        unit = each.attrs.get("units", "1").removeprefix("1")
        value = "not given" if np.isnan(each) else f"{float(each):.6g} {unit}"
        lines.append(f"{each.attrs['long_name'].capitalize()}: {value}")
    figure.text(0.02, 0.4, "\n".join(lines), va="center", linespacing=1.6)
    return figure


# The pictures of a study, by the name of their file. Each draws several results.
STUDY_DRAWINGS: dict[str, Callable[[style.Data], Figure]] = {
    "entrainment": stimulation.draw_entrainment,
    "closed_loop": stimulation.draw_closed_loop,
    "open_loop": stimulation.draw_open_loop,
    "locking": coupling.draw_locking,
    "coupling": coupling.draw_coupling,
    "noise": analyses.draw_noise,
    "sensitivity": analyses.draw_sensitivity,
    "sweep": sweeps.draw_sweep,
    "branch": branches.draw_branch,
    "figure1": paper.draw_figure1,
    "figure3": paper.draw_figure3,
    "figure4": paper.draw_figure4,
    "figure5": stimulation.draw_entrainment,
    "figure6": coupling.draw_locking,
    "figure7": analyses.draw_noise,
    "figure8": neurons.draw_figure8,
    "figure9": neurons.draw_figure9,
    "figure10": stimulation.draw_closed_loop,
    "figure11": neurons.draw_figure11,
    "recording": lambda data: prcs.draw_prcs(list(data.values())),
    "prcs": published.draw_published,
    "convergence": paper.draw_convergence,
}


def _as_in_a_study(name: str) -> Callable[[Dataset], Figure]:
    return lambda result: STUDY_DRAWINGS[name]({name: result})


_DRAWINGS: dict[str, Callable[[Dataset], Figure]] = dict.fromkeys(_PANELS, _in_panels) | {
    **{kind: _as_in_a_study(kind) for kind in ("locking", "sensitivity", "sweep", "branch")},
    "open_loop": _as_in_a_study("open_loop"),
    "phase_model": _as_in_a_study("coupling"),
    "adjoint": lambda result: summary.draw_summary("", {"adjoint": result}),
    "direct_prc": _draw_direct,
    **dict.fromkeys(("measured_prc", "model_fit"), lambda result: prcs.draw_prcs([result])),
    "spiking": _draw_spiking,
    "neuron_curves": _draw_neurons,
    "steady": analyses.draw_modes,
    "multipliers": analyses.draw_multipliers,
    "exploration": analyses.draw_exploration,
    "steady_branch": analyses.draw_steady_branch,
    "bifurcation_points": analyses.draw_bifurcation_points,
    "bifurcation_lines": analyses.draw_bifurcation_lines,
    "phase_noise": _draw_numbers,
    "pulse_train_locking": _draw_numbers,
}


def _titled(result: Dataset) -> Figure:
    figure = _DRAWINGS[result.attrs["result"]](result)
    if not figure.get_suptitle() and not figure.legends:
        has_stimulus = {"pulse_route", "stimulus_label"} & set(result.attrs)
        lines = [result.attrs["title"], *([marks.pulse_title(result)] if has_stimulus else [])]
        if result.attrs["result"] == "cycle":
            lines = [summary.rhythm_title(result)]
        figure.suptitle("\n".join(lines) + panels.left_out(result))
    return figure


def plot(result: Dataset, *others: Dataset) -> Figure:
    """A Matplotlib figure of any result, with rates in Hz and each population on its own axes.

    Several PRCs are overlaid: predicted, direct, spiking, measured or fitted ones, and an adjoint.
    Each target of a pulse gets a panel. They are per unit of the pulse's area unless one is
    measured. To set a model beside a recording, `observe` it first, so that both have one phase 0.

    It shows itself in a notebook. Elsewhere, save it: `plot(result).savefig("prc.pdf")`. Its `axes`
    are yours to change. A selection of times or of several populations may be drawn too.
    """
    for each in (results := [result, *others]):
        if (kind := getattr(each, "attrs", {}).get("result")) not in _DRAWINGS:
            hint = "; for a network, plot its neuron_curves or its cycle" if kind is None else ""
            raise NetworkError(
                f"a result is needed here, not a {kind or type(each).__name__}{hint}"
            )
    if others and (caveat := prcs.origins_caveat(results)):
        warnings.warn(caveat_lines(caveat)[0], AccuracyWarning, stacklevel=2)
        results[0] = result.assign_attrs(caveat)
    try:
        return style.drawn(prcs.draw_prcs, results) if others else style.drawn(_titled, result)
    except NetworkError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise NetworkError(
            f"this {kind} lacks something that its figure needs ({error}); pass the whole result"
        ) from error
