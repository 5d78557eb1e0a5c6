"""Reads numbers as files and callers give them: plain, as text with a unit, or as quantities."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macroprc.arguments import limits
from macroprc.errors import NetworkError

DASHES = str.maketrans(dict.fromkeys("−–‐‑—－", "-"))
_TURN = Decimal(math.tau)
# What labels a plain number, in a heading or in an attribute.
_NO_UNIT = re.compile(r"-*|1|a\.?u\.?|arb\.?|none|unitless|dimensionless|no unit", re.IGNORECASE)


def _spelt(factor: Decimal | int | str, spellings: str) -> dict[str, Decimal]:
    return dict.fromkeys(spellings.split(), Decimal(factor))


def _per_time(*forms: str) -> dict[str, Decimal]:
    return {form.format(time): 1 / size for form in forms for time, size in _TIMES.items()}


def _scaled(factor: Decimal | int, table: dict[str, Decimal]) -> dict[str, Decimal]:
    return {spelling: factor * size for spelling, size in table.items()}


_TIMES = (
    _spelt(60_000, "min minute minutes")
    | _spelt(1000, "s sec secs second seconds")
    | _spelt(1, "ms msec msecs millisecond milliseconds")
    | _spelt("1e-3", "us μs usec μsec microsecond microseconds")
    | _spelt("1e-6", "ns nanosecond nanoseconds")
)
_HERTZ = _spelt(1, "khz kilohertz") | _spelt("1e-3", "hz hertz")
_RATES = _HERTZ | _per_time("/{}", "1/{}", "{}-1", "per{}", "spikes/{}", "sp/{}", "spikesper{}")
_ANGULAR = _per_time("rad/{}", "rad{}-1", "radian/{}", "radians/{}")
# The one table of units, for files, arguments and the headings of tables alike.
# For each of the project's units, what a value in another is multiplied by. A bare "1/ms" is no
# angular frequency, since it may count either cycles or radians.
_FACTORS = {
    "ms": _TIMES,
    "kHz": _RATES,
    "Hz": _scaled(1000, _RATES) | _scaled(1000 / _TURN, _ANGULAR),
    "rad/ms": _ANGULAR | _scaled(_TURN, _HERTZ),
    "rad": _spelt(1, "rad radian radians") | _spelt(_TURN / 360, "deg degree degrees °"),
}


def unit_factor(given: str, unit: str) -> Decimal | None:
    """What turns a value in the `given` unit into one in the project's; None if it is no such unit.

    It is a decimal, so that `0.007 s` is exactly the number that `7` is.
    """
    spelling = re.sub(r"[\s_^{}*·]", "", given.translate(DASHES)).casefold().replace("⁻¹", "-1")
    return _FACTORS.get(unit, {}).get(spelling) if spelling else Decimal(1)


def is_unit(given: str) -> bool:
    """Whether a word names any unit."""
    return bool(given) and any(unit_factor(given, unit) for unit in _FACTORS)


def unit_in_label(label: str) -> str:
    """The unit that a label names. One like `1`, `-` or `a.u.` names none."""
    return "" if _NO_UNIT.fullmatch(label.translate(DASHES).strip()) else label.strip()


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
    """Any value apart from its unit, before NumPy can drop that silently. Raises ValueError.

    No library of units is imported: each is known by the attribute that holds its unit.
    """
    if isinstance(value, Measured):
        return value
    if value is None or isinstance(value, str | Mapping | list | tuple):
        return Measured(value)
    if isinstance(getattr(value, "attrs", None), Mapping):
        return _of_labelled(value)
    if isinstance(value, timedelta):
        return Measured(value / timedelta(milliseconds=1), "ms")
    unit = unit_in_label(_unit_of_quantity(value))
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
    return unit_in_label(label.decode() if isinstance(label, bytes) else str(label))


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
    if (factor := unit_factor(given.unit, unit)) is None:
        hint = f" ({_LABELS_STAY})" if given.is_label else ""
        raise ValueError(f"{given.unit!r} is no unit of this value; {_remedy(unit)}{hint}")
    return factor


def _remedy(unit: str) -> str:
    return f"give it in {unit}" if is_unit(unit) else "give a plain number"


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
    plain = text.translate(DASHES).strip()
    if plain.lower().strip("+-.") in ("nan", "inf", "infinity"):
        raise ValueError(f"{plain} is not a finite number; give one")
    if re.fullmatch(r"[-+]?\d+,\d+\s*\S*", plain):
        raise ValueError(f"the comma in {text!r} is ambiguous; write a decimal point, or no comma")
    match = _NUMBER.fullmatch(plain)
    if match is None:
        raise ValueError(f"a number is needed here, not {show(text)}")
    if (factor := unit_factor(match[3], unit)) is None:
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


def seed(given: object) -> int:
    """A seed, as a result can store it."""
    return whole("seed", given, 0, 2**63 - 1)
