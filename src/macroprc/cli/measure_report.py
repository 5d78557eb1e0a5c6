"""What `macroprc measure` prints and writes."""

from pathlib import Path

import numpy as np

from macroprc.execution.files import write_bytes
from macroprc.results import storage
from macroprc.results.caveats import caveat_lines, caveats_in
from macroprc.results.datasets import Dataset
from macroprc.results.headlines import to_chance

_EVERY = 4  # of the phases, that are printed
_COLUMNS = "phase_shift", "lower", "upper", "size_change", "size_lower", "size_upper"
_AS_GOOD = 6.0  # a misfit by which a route may exceed the best: a likelihood of a twentieth
_REJECTED = 0.01


def _print_measured(prc: Dataset) -> None:
    low, high = prc.attrs["band"]
    print(f"rhythm: {float(prc['frequency']):.3g} Hz, in the band from {low:.3g} to {high:.3g} Hz")
    print(
        f"stimuli: {int(prc['stimuli_used']):,} used, each read after a blank of "
        f"{prc.attrs['blank']:.3g} ms and {prc.attrs['wait']:g} cycles"
    )
    for what, prefix in (("phase", ""), ("size", "size_")):
        flat, mean = (to_chance(prc[f"{prefix}{name}"]) for name in ("p_value", "mean_p_value"))
        print(f"{what}: {flat} against a flat curve, and {mean} against no change in the mean")
    print(f"\n{'phase (rad)':>11}", *(f"{name:>12}" for name in _COLUMNS))
    for phase, *row in np.transpose([prc[name] for name in ("phase", *_COLUMNS)])[::_EVERY]:
        print(
            f"{phase:11.4f}", *(f"{each:12.3f}" if np.isfinite(each) else " " * 12 for each in row)
        )


def _print_fit(fit: Dataset) -> None:
    print(f"\nmodel: {float(fit['frequency']):.3g} Hz, compared by {fit.attrs['compared_by']}")
    print(f"{'route':<20} {'strength':>10} {'latency (ms)':>13} {'misfit':>9}  fit")
    for own in (fit.isel(route=k) for k in range(fit.sizes["route"])):
        numbers = "{:10.3g} {:13.3g} {:9.3g}".format(
            *(float(own[k]) for k in ("strength", "latency", "misfit"))
        )
        print(f"{own['route'].item():<20} {numbers}  {to_chance(own['p_value'])}")
    print(f"{'no response':<45} {float(fit['flat_misfit']):9.3g}")
    best, *alike = fit["route"].values[fit["misfit"].values < float(fit["misfit"][0]) + _AS_GOOD]
    if fit["flat_misfit"] < fit["misfit"][0] + _AS_GOOD:
        print("No route fits clearly better than no response.")
    else:
        rivals = f", but the data cannot tell it from {', '.join(alike)}" * bool(alike)
        print(
            f"{best} fits best{rivals}."
            + " Even that misses the data." * bool(fit["p_value"][0] < _REJECTED)
        )


def report_measurement(prc: Dataset, fit: Dataset | None, output: Path | None) -> None:
    """A table or a netCDF file has the best route's curve beside the measured one."""
    results = [prc] if fit is None else [prc, fit]
    caveats, columns = caveats_in(each.attrs for each in results), ["phase", *_COLUMNS]
    if fit is not None:
        prc = prc.merge(
            fit.drop_vars("population").rename({name: f"model_{name}" for name in fit.data_vars})
        )
        prc["model"], columns = (
            prc["model_phase_shift"].isel(route=0, drop=True),
            [*columns, "model"],
        )
    if output and (kind := output.suffix.lower()[1:]) == "csv":
        write_bytes(
            output,
            storage.csv_bytes(columns, np.transpose([prc[k] for k in columns]).tolist(), caveats),
        )
    elif output and kind == "nc":
        write_bytes(output, storage.netcdf_bytes(prc.assign_attrs(caveats)))
    elif output:
        from macroprc.figures.prcs import draw_prcs
        from macroprc.figures.style import renderer

        write_bytes(output, renderer(draw_prcs, results)(kind, ""))
    _print_measured(prc)
    if fit is not None:
        _print_fit(fit)
    print(*caveat_lines(caveats), sep="\n")
