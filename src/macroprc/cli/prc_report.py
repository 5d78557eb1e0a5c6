"""One network's PRC with no workflow: what `macroprc prc` prints and writes."""

from pathlib import Path

import numpy as np

from macroprc.adjoint.gradient import Gradient
from macroprc.adjoint.solved import adjoint_dataset, gradient_on
from macroprc.cycle.solved import Cycle
from macroprc.execution.blas import serial_algebra
from macroprc.execution.files import write_bytes
from macroprc.execution.progress import stage
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.results import storage
from macroprc.search.all_rhythms import find_rhythms
from macroprc.search.chosen_rhythm import search_cycle

_ROWS = 16
_COLUMNS = ("A (kHz)", "I_s", "Z_I (rad)", "Z_h (rad/ms)")


def _curves(gradient: Gradient) -> np.ndarray:
    """[population, phase, column]"""
    return np.stack(
        [np.maximum(gradient.orbit.A, 0), gradient.orbit.I_s, gradient.Z_I, gradient.Z_h], axis=-1
    )


@serial_algebra
def report_prc(
    network: Network, name: str, tolerance: float | None, output: Path | None, all_rhythms: bool
) -> None:
    """Solve the cycle and its adjoint, write them if asked, and print them."""
    with stage("finding the rhythm"):
        cycle = search_cycle(network, tolerance)
    with stage("solving the adjoint"):
        gradient, error = gradient_on(cycle, cycle.tolerance)
    orbit = gradient.orbit
    if output:
        write_bytes(output, _file(output.suffix.lower()[1:], name, cycle, gradient, error))
    print(
        f"period: {orbit.period:.10f} ms ({1e3 / orbit.period:.6g} Hz), reached from {cycle.start}"
    )
    digits = max(2, 1 - int(np.log10(1 - cycle.multiplier) // 1))  # two of its distance from 1
    print(f"leading Floquet multiplier: about {cycle.multiplier:.{digits}f}")
    print(f"error estimate: {error:.1e} of each curve's peak")
    for population, rows in zip(network.names, _curves(gradient), strict=True):
        print(
            f"\npopulation {population}\n{'phase (rad)':>11}",
            *(f"{title:>15}" for title in _COLUMNS),
        )
        for phase, row in zip(fourier.phases(_ROWS), rows[:: orbit.size // _ROWS], strict=True):
            print(f"{phase:11.4f}", *(f"{value:15.8g}" for value in row))
    if all_rhythms:
        with stage("searching for other rhythms"):
            rhythms = find_rhythms(network)
        print("\nTo choose another rhythm, add `rhythm: {period: ...}` to the file.")
        for start, outcome in zip(rhythms["start"].values, rhythms["outcome"].values, strict=True):
            print(f"from {start}: {outcome}")


def _file(kind: str, name: str, cycle: Cycle, gradient: Gradient, error: float) -> bytes:
    if kind == "csv":
        header = ["population", "phase", "A", "I_s", "Z_I", "Z_h", "period", "error_estimate"]
        return storage.csv_bytes(
            header,
            (
                [population, phase, *row, gradient.orbit.period, error]
                for population, rows in zip(cycle.network.names, _curves(gradient), strict=True)
                for phase, row in zip(fourier.phases(len(rows)), rows, strict=True)
            ),
        )
    adjoint = adjoint_dataset(cycle.network, gradient, error)
    if kind == "nc":
        return storage.netcdf_bytes(adjoint)

    from macroprc.figures.style import renderer
    from macroprc.figures.summary import draw_summary

    return renderer(draw_summary, name, {"adjoint": adjoint})(kind, "")
