"""The one table of units, for values in files, arguments and the headings of tables alike."""

import math
import re
from decimal import Decimal

_MILLI, _TURN = Decimal("0.001"), Decimal(math.tau)


def _spelt(factor: Decimal | int, spellings: str) -> dict[str, Decimal]:
    return dict.fromkeys(spellings.split(), Decimal(factor))


_PER_MS, _PER_S = "/ms 1/ms ms-1 spikes/ms", "/s 1/s s-1 /sec 1/sec spikes/s spikes/sec sp/s"
# For each of the project's units, what a value in another is multiplied by.
_FACTORS = {
    "ms": _spelt(1, "ms msec millisecond milliseconds")
    | _spelt(1000, "s sec secs second seconds")
    | _spelt(_MILLI, "us μs usec microsecond microseconds"),
    "kHz": _spelt(1, f"khz {_PER_MS}") | _spelt(_MILLI, f"hz hertz {_PER_S}"),
    "Hz": _spelt(1, f"hz hertz {_PER_S}") | _spelt(1000, f"khz {_PER_MS}"),
    "rad/ms": _spelt(1, "rad/ms radms-1")
    | _spelt(_MILLI, "rad/s rads-1")
    | _spelt(_TURN, "khz")
    | _spelt(_TURN * _MILLI, "hz hertz"),
    "rad": _spelt(1, "rad radian radians") | _spelt(_TURN / 360, "deg degree degrees °"),
}


def factor(given: str, unit: str) -> Decimal | None:
    """What turns a value in the `given` unit into one in the project's; None if it is no such unit.

    It is a decimal, so that `0.007 s` is exactly the number that `7` is.
    """
    spelling = re.sub(r"[\s^{}]|\*\*", "", given).casefold().replace("⁻¹", "-1")
    return _FACTORS.get(unit, {}).get(spelling) if spelling else Decimal(1)


def is_unit(given: str) -> bool:
    """Whether a word names any unit."""
    return bool(given) and any(factor(given, unit) for unit in _FACTORS)
