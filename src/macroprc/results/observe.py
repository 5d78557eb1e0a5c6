"""A model's result as an electrode would see it."""

import re

import numpy as np
from xarray import DataArray, Dataset

from macroprc.arguments.names import suggest
from macroprc.errors import NetworkError
from macroprc.numerics import fourier, periodic

_FACTOR = r"(?P<factor>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_TERM = r"\s*(?P<sign>[-+−]?)\s*(?:" + _FACTOR + r"\s*\*\s*)?(?P<name>{})(?![\w.])\s*"
_FAINT = 1e-9  # of its terms: a signal whose fundamental is smaller has no phase


def _curves(result: Dataset) -> dict[str, DataArray]:
    """By the names that a signal may have."""
    found: dict[str, DataArray] = {}
    for variable, axis, ending in (
        ("A", "population", ""),
        ("I_s", "population", ".I_s"),
        ("s", "synapse", ""),
        ("y", "variable", ""),
    ):
        if variable in result and axis in result[variable].dims:
            found |= {
                f"{name}{ending}": result[variable].sel({axis: name}, drop=True)
                for name in result[axis].values
            }
    return found


def _terms(text: str, curves: dict[str, DataArray]) -> list[DataArray]:
    form = re.compile(_TERM.format("|".join(map(re.escape, sorted(curves, key=len, reverse=True)))))
    found, place = list[DataArray](), 0
    while place < len(text) or not found:
        if not (term := form.match(text, place)) or (found and not term["sign"]):
            hint = suggest((rest := text[place:].strip()).strip(" +-"), curves)
            raise NetworkError(f"signal: {rest!r} is no sum of a model's curves; {hint}")
        factor, place = float(term["factor"] or 1) * (1 if term["sign"] in "+" else -1), term.end()
        found.append(factor * curves[term["name"]])
    return found


def observe(result: Dataset, signal: str) -> Dataset:
    """A cycle, an adjoint or a simulation with the variable `signal`, such as "E.AMPA - E.GABA".

    That is a sum of multiples of activities (`E`), synapses' outputs (`E.AMPA`), total currents
    (`E.I_s`) and a rate model's variables. An inhibitory current is negative already, and the
    output of a synapse with a `reversal` is its conductance.

    On a cycle, phase 0 moves to the peak of the signal's fundamental, where `measure_prc` has it.
    Adjoints and PRCs of the new result count from there too.
    """
    curves = _curves(result) if isinstance(result, Dataset) else {}
    if not curves or next(iter(curves.values())).dims not in (("phase",), ("time",)):
        raise NetworkError("a whole cycle, adjoint or simulation is needed here")
    terms = _terms(signal := str(signal).strip(), curves)
    total = (
        sum(terms[1:], terms[0]).drop_attrs(deep=False).assign_attrs(long_name=signal, units="1")
    )
    seen = result.assign(signal=total).assign_attrs(observed=signal)
    if "phase" not in total.dims:
        return seen
    first = fourier.analyse(total.values)[1]
    if abs(first) <= _FAINT * max(float(np.abs(each).max()) for each in terms):
        raise NetworkError(f"signal: {signal!r} has no fundamental on this cycle, and so no phase")
    origin = -float(np.angle(first))
    for name, own in seen.data_vars.items():
        if "phase" in own.dims:
            axis = own.dims.index("phase")
            moved = np.moveaxis(periodic.shift(np.moveaxis(own.values, axis, -1), origin), -1, axis)
            seen[name] = own.copy(data=np.maximum(moved, 0) if (own >= 0).all() else moved)
    if "held_phase" in seen.attrs:
        seen.attrs["held_phase"] = (seen.attrs["held_phase"] - origin) % fourier.TWO_PI
    meaning = "phase of the rhythm, from the peak of the signal's fundamental"
    return seen.assign_coords(phase=seen["phase"].assign_attrs(long_name=meaning))


def with_origin_of(cycle: Dataset, result: Dataset) -> Dataset:
    """A result that was solved anew from a cycle, observed as that was."""
    return observe(result, cycle.attrs["observed"]) if "observed" in cycle.attrs else result
