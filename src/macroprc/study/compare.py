"""Compares two runs of one study, within stated tolerances.

Other builds of the libraries round differently. A computed number may then move by its own error,
and a spiking run takes another course altogether, so only its statistics can be compared.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from macroprc.errors import NetworkError
from macroprc.numerics import fourier
from macroprc.results.storage import read_result
from macroprc.study.audit import Finding, result_names
from macroprc.study.code import digest

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

RELATIVE = 1e-6  # of a variable's largest value, beside twice its own error estimate
STANDARD_ERRORS = 6  # for a random estimate
_SAMPLED = 0.1  # the same for sampled neurons, in a result without an estimate
MEAN_RATE = 0.03  # relative, for a spiking run
# Estimates of error, and rough intermediate values, are not results to reproduce.
_DIAGNOSTICS = {
    "error_estimate",
    "error_measured",
    "uncertainty",
    "complete_to",
    "mass",
    "step_error",
    "message",
    "outcome",
}
_BY_CHANCE = {"leading_multiplier", "Z_inputs_draws", "nonlinearity"}  # with sampled neurons
_ROUGH = {"leading_multiplier": 1e-3, "cubic_coefficient": 1e-2, "rhythms": 1e-3, "scheme": 1e-3}
_ERROR_BARS = {
    "phase_shift": "uncertainty",
    "diffusion": "uncertainty",
    "sensitivity": "uncertainty",
    "phase_difference": "uncertainty",
    "period": "period_uncertainty",
    "A": "uncertainty",
}


def compare_results(mine: Path, theirs: Path, names: Sequence[str] = ()) -> list[Finding]:
    """The results of one folder that another lacks or contradicts. Pictures count by their data.

    The parts of a result count by the whole, since they depend on how it was cut.
    """
    findings = []
    for name in filter(is_whole, names or result_names(mine)):
        reason = None
        if not (theirs / name).is_file():
            reason = "the other run does not have it"
        elif digest(mine / name) != digest(theirs / name):
            try:
                reason = next(_differences(mine / name, theirs / name), None)
            except NetworkError as error:
                reason = str(error)
        if reason:
            findings.append(Finding(f"results/{name}", "differs", reason))
    return findings


def is_whole(name: str) -> bool:
    """Whether a result is more than a batch of phases or a stretch of a sweep."""
    return not re.fullmatch(r"networks/[^/]+/\w+_parts/\d+\.nc", name)


def _differences(mine: Path, theirs: Path) -> Iterator[str]:
    if mine.suffix == ".nc":
        yield from _dataset_differences(read_result(mine), read_result(theirs))
    elif mine.name == "claims.csv":
        verdicts = [
            [
                (row["claim"], row["verdict"])
                for row in csv.DictReader(p.read_text("utf-8").splitlines())
            ]
            for p in (mine, theirs)
        ]
        if verdicts[0] != verdicts[1]:
            yield "a verdict is not the same"


def _dataset_differences(mine: "Dataset", theirs: "Dataset") -> Iterator[str]:
    is_sampled = mine.attrs.get("method") == "sampled"  # its error estimate covers its chance
    is_random = "seed" in mine.attrs and not is_sampled
    if mine.attrs["result"] == "spiking":
        rates = mine["A"].mean("time").values, theirs["A"].mean("time").values
        if not np.allclose(*rates, rtol=MEAN_RATE, atol=1e-4):
            yield f"the mean rates are {rates[0]} and {rates[1]} kHz"
        return
    own_error = (
        2 * float(mine["error_estimate"].fillna(0).max()) if "error_estimate" in mine else 0.0
    )
    for name, ours in mine.data_vars.items():
        bar = _ERROR_BARS.get(str(name), "")
        if name in _DIAGNOSTICS or (is_random and bar not in mine):
            continue
        if is_sampled and (name in _BY_CHANCE or str(name).endswith("_error")):
            continue
        if name not in theirs:
            yield f"{name} is absent from the other run"
            continue
        a, b = _on_one_grid(ours, theirs[name])
        if a.shape != b.shape:
            if "age" not in ours.dims:  # the grid of ages follows that of the phases
                yield f"{name} has the shapes {a.shape} and {b.shape}"
        elif a.dtype.kind != "f":
            if not np.array_equal(a, b):
                yield f"{name} is not the same"
        else:
            relative = max(
                _SAMPLED * (is_sampled and not own_error),
                RELATIVE + own_error,
                _ROUGH.get(str(name), 0),
                _ROUGH.get(mine.attrs["result"], 0),
            )
            allowed = relative * np.abs(a[np.isfinite(a)]).max(initial=0) + 1e-14
            if all(bar in each and each[bar].shape == a.shape for each in (mine, theirs)):
                allowed += (STANDARD_ERRORS if is_random else 2) * np.hypot(
                    mine[bar].values, theirs[bar].values
                )
            if not np.isclose(a, b, rtol=0, atol=allowed, equal_nan=True).all():
                gap = np.nanmax(np.abs(a - b))
                yield f"{name} is off by {gap:.2g}, where {np.max(allowed):.2g} is allowed"


def _on_one_grid(ours: "DataArray", other: "DataArray") -> tuple[np.ndarray, np.ndarray]:
    if ours.dims[-1:] == ("phase",) and ours.shape != other.shape:
        return ours.values, fourier.resample(other.values, ours.shape[-1])
    return ours.values, other.values
