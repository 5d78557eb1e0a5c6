"""Reads numbers as files and callers give them: plain, as text with a unit, or as quantities."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macroprc.arguments import limits, units
from macroprc.arguments.quantities import Measured, measured
from macroprc.errors import NetworkError

_NUMBER = re.compile(r"([-+]?) ?((?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(\S*|rad \S*)")
# For each unit of frequency, the range in Hz within which a label is trusted to convert into it.
_TRUSTED = {"Hz": (0, 1000), "rad/ms": (1, 1000)}
_LABELS_STAY = "a label stays through arithmetic, so if it is out of date pass `.values`"


def read_number(value: Any, unit: str = "") -> float:
    """A finite number in the project's `unit`: `0.01 s` is 10 ms. Raises ValueError."""
    factor = Decimal(1)
    if not isinstance(value, float | int | str):
        given = measured(value)
        _require_fresh_label(given, unit)
        value, factor = _plain(given.magnitude), _factor(given, unit)
    if isinstance(value, str):
        value = _parse(value, unit if factor == 1 else "")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"a number is needed here, not {show(value)}")
    if value != value or abs(value) == math.inf:
        raise ValueError(f"{value} is not a finite number; give one")
    huge: Any = value  # an int can be too large for a float
    read = float(min(max(huge, -1e300), 1e300))
    return read if factor == 1 else float(Decimal(repr(read)) * factor)


def _plain(magnitude: Any) -> Any:
    return magnitude.item() if getattr(magnitude, "shape", None) == () else magnitude


def _factor(given: Measured, unit: str) -> Decimal:
    if (factor := units.factor(given.unit, unit)) is None:
        hint = f" ({_LABELS_STAY})" if given.is_label else ""
        raise ValueError(f"{given.unit!r} is no unit of this value; {_remedy(unit)}{hint}")
    return factor


def _remedy(unit: str) -> str:
    return f"give it in {unit}" if units.is_unit(unit) else "give a plain number"


def _require_fresh_label(given: Measured, unit: str) -> None:
    """A frequency that was converted by hand still has its old label. Do not convert it again."""
    if not (given.is_label and unit in _TRUSTED) or _factor(given, unit) == 1:
        return
    hertz = abs(read_number(given.magnitude)) * float(_factor(given, "Hz"))
    if not _TRUSTED[unit][0] <= hertz <= _TRUSTED[unit][1]:
        raise ValueError(
            f"its label {given.unit!r} makes it {hertz:.4g} Hz, which is unlike a rhythm; "
            f"{_LABELS_STAY}, and otherwise give it in {unit}"
        )


def read_quantity(value: Any) -> float:
    """A number in the project's units, whichever parameter it is for."""
    with suppress(ValueError):
        return read_number(value, "kHz")
    return read_number(value, "ms")


def _parse(text: str, unit: str) -> float:
    plain = text.translate(units.DASHES).strip()
    if plain.lower().strip("+-.") in ("nan", "inf", "infinity"):
        raise ValueError(f"{plain} is not a finite number; give one")
    if re.fullmatch(r"[-+]?\d+,\d+\s*\S*", plain):
        raise ValueError(f"the comma in {text!r} is ambiguous; write a decimal point, or no comma")
    match = _NUMBER.fullmatch(plain)
    if match is None:
        raise ValueError(f"a number is needed here, not {show(text)}")
    if (factor := units.factor(match[3], unit)) is None:
        raise ValueError(f"{match[3]!r} in {show(text)} is no unit of this value; {_remedy(unit)}")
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
    if isinstance(value, Measured):
        return is_single(value.magnitude)
    if isinstance(dimensions := getattr(value, "ndim", None), int):
        return dimensions == 0
    return not isinstance(value, Iterable) or isinstance(value, str | Mapping)


def read_entries(values: Any, most: int) -> list[Any]:
    """The entries of a sequence, or one value, each with the whole's unit. Raises ValueError."""
    if is_single(values):
        return [values]
    given = measured(values)
    found = list(islice(given.magnitude, most + 1))
    if len(found) > most:
        raise ValueError(f"has entries past the limit of {most:,}; ask for less")
    return [replace(given, magnitude=each) for each in found] if given.unit else found


def entries(name: str, values: Any, most: int) -> list[Any]:
    """The entries of an argument that is one value or a flat sequence, each still to be read."""
    try:
        return read_entries(values, most)
    except ValueError as error:
        raise NetworkError(f"{name}: {error}") from None


def several(
    name: str, values: object, unit: str = "", most: int = limits.SWEEP_POINTS
) -> NDArray[np.float64]:
    """An argument that must be one or more finite numbers."""
    if not (given := entries(name, values, most)):
        raise NetworkError(f"{name} needs at least 1 value")
    return np.array([number(name, value, unit) for value in given])
