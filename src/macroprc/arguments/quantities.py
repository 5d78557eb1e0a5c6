"""Takes the unit off a value of another library, before NumPy can drop it without a word.

None of those libraries is imported: each is known by the attribute that holds its unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from macroprc.arguments import units


@dataclass(frozen=True)
class Measured:
    """A plain number or array, and the unit that it came with, if any.

    A *label* is a unit in the attributes of a DataArray or a Series. It stays as it is through
    arithmetic, so it can be out of date, as the unit of a quantity cannot.
    """

    magnitude: Any
    unit: str = ""
    is_label: bool = False


def measured(value: Any) -> Measured:
    """Any value, apart from its unit. Raises ValueError."""
    if isinstance(value, Measured):
        return value
    if value is None or isinstance(value, str | Mapping | list | tuple):
        return Measured(value)
    if isinstance(getattr(value, "attrs", None), Mapping):
        return _of_labelled(value)
    if isinstance(value, timedelta):
        return Measured(value / timedelta(milliseconds=1), "ms")
    unit = units.labelled(_unit_of_quantity(value))
    if unit or hasattr(value, "__array__"):
        return _of_array(np.asanyarray(getattr(value, "magnitude", value)), unit)
    return Measured(value)


def unlabelled(entry: Any) -> Any:
    """An entry of an array without the array's label. That of a quantity keeps its unit."""
    return entry.magnitude if isinstance(entry, Measured) and entry.is_label else entry


def _unit_of_quantity(value: Any) -> str:
    if isinstance(value, np.ndarray):  # Brian2's, in SI units, and those of quantities and Neo
        for name in ("dim", "dimensionality"):
            if hasattr(value, name):
                return str(getattr(value, name))
    for name in ("units", "unit"):  # Pint's and Astropy's
        if (unit := getattr(value, name, None)) is not None:
            return str(unit)
    return ""


def _of_array(array: np.ndarray, unit: str) -> Measured:
    if np.any(getattr(array, "mask", False)):
        raise ValueError("a value is masked; leave it out, or fill it in")
    array = np.asarray(array)
    if array.dtype.kind == "M" or array.dtype in ("m8", "m8[M]", "m8[Y]"):
        raise ValueError("a date is no length of time; subtract the start from it")
    if array.dtype.kind == "m":
        return Measured(array / np.timedelta64(1, "ms"), "ms")
    return Measured(array, unit)


def _of_labelled(value: Any) -> Measured:
    """An object of xarray, pandas or h5py. A quantity inside it overrules its label."""
    inner = value.data if hasattr(type(value), "data") else getattr(value, "values", None)
    # An array of pint-pandas holds a quantity.
    found = measured(np.asarray(value) if inner is None else getattr(inner, "quantity", inner))
    label = unit_label(value.attrs, getattr(value, "name", None))
    return found if found.unit or not label else Measured(found.magnitude, label, is_label=True)


def unit_label(attributes: Mapping[Any, Any], name: object = None) -> str:
    """The unit among some attributes. Those of a DataFrame may give one for each column's name."""
    keys = [key for key in attributes if str(key).lower() in ("units", "unit")]
    label = attributes[keys[0]] if keys else None
    label = label.get(name) if isinstance(label, Mapping) else label
    return units.labelled(label.decode() if isinstance(label, bytes) else str(label))
