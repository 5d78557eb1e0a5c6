"""Reads numbers as files and callers give them: plain, as text with a unit, or as 0-d arrays."""

import inspect
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macroprc.arguments import limits, units
from macroprc.errors import NetworkError

_NUMBER = re.compile(r"([-+]?) ?((?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(\S*|rad \S*)")
DASHES = str.maketrans(dict.fromkeys("−–‐‑—－", "-"))
# Where Brian2, Pint, Astropy and their like keep a unit, which NumPy would drop without a word.
_UNIT_ATTRIBUTES = ("dim", "dimensionality", "unit", "units")


def read_number(value: Any, unit: str = "") -> float:
    """A finite number in the project's `unit`: `0.01 s` is 10 ms. Raises ValueError."""
    if not isinstance(value, float | int | str):
        _refuse_foreign_unit(value)
        value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, str):
        value = _parse(value, unit)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"a number is needed here, not {show(value)}")
    if value != value or abs(value) == math.inf:
        raise ValueError(f"{value} is not a finite number; give one")
    huge: Any = value  # an int can be too large for a float
    return float(min(max(huge, -1e300), 1e300))


def read_quantity(value: Any) -> float:
    """A number in the project's units, whichever parameter it is for."""
    with suppress(ValueError):
        return read_number(value, "kHz")
    return read_number(value, "ms")


def _refuse_foreign_unit(value: Any) -> None:
    found = (inspect.getattr_static(value, name, None) for name in _UNIT_ATTRIBUTES)
    is_duration = getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M")
    if is_duration or any(each is not None and not callable(each) for each in found):
        raise ValueError(
            f"a {type(value).__name__} has a unit of another library; give plain numbers in ms and "
            "kHz, or text such as '2 ms'"
        )


def _parse(text: str, unit: str) -> float:
    plain = text.translate(DASHES).strip()
    if plain.lower().strip("+-.") in ("nan", "inf", "infinity"):
        raise ValueError(f"{plain} is not a finite number; give one")
    if re.fullmatch(r"[-+]?\d+,\d+\s*\S*", plain):
        raise ValueError(f"the comma in {text!r} is ambiguous; write a decimal point, or no comma")
    match = _NUMBER.fullmatch(plain)
    if match is None:
        raise ValueError(f"a number is needed here, not {show(text)}")
    if (factor := units.factor(match[3], unit)) is None:
        remedy = f"give it in {unit}" if unit else "give a plain number"
        raise ValueError(f"{match[3]!r} in {show(text)} is no unit of this value; {remedy}")
    return float(Decimal(match[1] + match[2].replace("_", "")) * factor)


def show(value: Any) -> str:
    """A wrong value, as a message names it."""
    if isinstance(value, Mapping | list | tuple):
        return "a mapping" if isinstance(value, Mapping) else "a list"
    if getattr(value, "shape", ()):
        return "an array"
    return "nothing" if value is None else repr(value)[:60]


def number(name: str, value: object, unit: str = "") -> float:
    """An argument that must be a finite number."""
    try:
        return read_number(value, unit)
    except ValueError as error:
        raise NetworkError(f"{name}: {error}") from None


def positive(name: str, value: object, most: float = limits.MAGNITUDE, unit: str = "") -> float:
    """An argument that must be a number in (0, most]."""
    if not (read := number(name, value, unit)) > 0:
        raise NetworkError(f"{name} must be a positive number, not {read:g}")
    if read > most:
        raise NetworkError(f"{name} is {read:g}, past the limit of {most:g}; ask for less")
    return read


def whole(name: str, value: object, least: int, most: int) -> int:
    """An argument that must be a whole number in [least, most]. `1e6` is one."""
    read = number(name, value)
    if not read.is_integer() or read < least:
        raise NetworkError(f"{name} must be a whole number of at least {least}, not {read:g}")
    count = int(value) if isinstance(value, Integral) else int(read)  # a float would round a seed
    if count > most:
        raise NetworkError(f"{name} is {count:,}, past the limit of {most:,}; ask for less")
    return count


def is_single(value: object) -> bool:
    """Whether an argument is one value, and not a sequence of them."""
    is_scalar = not isinstance(value, Iterable) or getattr(value, "shape", None) == ()
    return is_scalar or isinstance(value, str | Mapping)


def entries(name: str, values: Any, most: int) -> list[Any]:
    """The entries of an argument that is one value or a flat sequence, each still to be read."""
    try:
        _refuse_foreign_unit(values)
    except ValueError as error:
        raise NetworkError(f"{name}: {error}") from None
    if is_single(values):
        return [values]
    if hasattr(values, "__array__"):
        values = np.asarray(values)
    found = list(islice(values, most + 1))
    if len(found) > most:
        raise NetworkError(f"{name} has entries past the limit of {most:,}; ask for less")
    return found


def several(
    name: str, values: object, unit: str = "", most: int = limits.SWEEP_POINTS
) -> NDArray[np.float64]:
    """An argument that must be one or more finite numbers."""
    if not (given := entries(name, values, most)):
        raise NetworkError(f"{name} needs at least 1 value")
    return np.array([number(name, value, unit) for value in given])
