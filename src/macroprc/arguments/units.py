"""The one table of units, for values in files, arguments and the headings of tables alike."""

import math
import re
from decimal import Decimal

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
# For each of the project's units, what a value in another is multiplied by. A bare "1/ms" is no
# angular frequency, since it may count either cycles or radians.
_FACTORS = {
    "ms": _TIMES,
    "kHz": _RATES,
    "Hz": _scaled(1000, _RATES) | _scaled(1000 / _TURN, _ANGULAR),
    "rad/ms": _ANGULAR | _scaled(_TURN, _HERTZ),
    "rad": _spelt(1, "rad radian radians") | _spelt(_TURN / 360, "deg degree degrees °"),
}


def factor(given: str, unit: str) -> Decimal | None:
    """What turns a value in the `given` unit into one in the project's; None if it is no such unit.

    It is a decimal, so that `0.007 s` is exactly the number that `7` is.
    """
    spelling = re.sub(r"[\s_^{}*·]", "", given.translate(DASHES)).casefold().replace("⁻¹", "-1")
    return _FACTORS.get(unit, {}).get(spelling) if spelling else Decimal(1)


def is_unit(given: str) -> bool:
    """Whether a word names any unit."""
    return bool(given) and any(factor(given, unit) for unit in _FACTORS)


def labelled(label: str) -> str:
    """The unit that a label names. One like `1`, `-` or `a.u.` names none."""
    return "" if _NO_UNIT.fullmatch(label.translate(DASHES).strip()) else label.strip()
