"""Names the numbers of a network, so that sweeps and continuations can vary them."""

import difflib
from collections import Counter
from collections.abc import Mapping
from typing import Any

from macroprc.errors import NetworkError

Data = dict[str, Any]
_UNITS = dict.fromkeys(("tau_s", "T_ref", "tau", "delay", "J"), "ms") | {"rate": "kHz"}


def _slots(data: Data) -> dict[str, tuple[Data, str]]:
    """Each parameter's full name, with the mapping and the key that hold it."""
    slots: dict[str, tuple[Data, str]] = {}
    for name, population in data["populations"].items():
        slots |= {f"{name}.{key}": (population, key) for key in ("I_ext", "tau_s")}
        hazard = population["hazard"]
        for key, value in hazard.items():
            if isinstance(value, float | int):
                slots[f"{name}.hazard.{key}"] = hazard, key
        for key in hazard.get("parameters", ()):
            slots[f"{name}.hazard.parameters.{key}"] = hazard["parameters"], key
    seen: Counter[str] = Counter()
    for connection in data["connections"]:
        pair = f"{connection['from']}->{connection['to']}"
        seen[pair] += 1
        name = pair if seen[pair] == 1 else f"{pair}#{seen[pair]}"
        slots |= {f"{name}.{key}": (connection, key) for key in ("J", "delay")}
    return slots


def values(data: Data) -> dict[str, float]:
    """Every parameter's value, by its full name."""
    return {name: float(holder[key]) for name, (holder, key) in _slots(data).items()}


def unit(name: str) -> str:
    """The unit of a parameter. One of a formula's own has none that is known."""
    return "1" if ".parameters." in name else _UNITS.get(name.rpartition(".")[2], "1")


def full_name(given: str, known: list[str]) -> str:
    """The parameter that a name means. `tau` and `E.tau` will do for `E.hazard.tau`."""
    name = str(given).strip().removeprefix("populations.").replace("→", "->").replace(" -> ", "->")

    def spellings(full: str) -> tuple[str, ...]:
        short = full.replace(".hazard.parameters.", ".hazard.")
        return full, short, short.replace(".hazard.", "."), full.rpartition(".")[2]

    matches = (
        [full for full in known if name == full]
        or [full for full in known if name in spellings(full)]
        or [full for full in known if name.lower() in map(str.lower, spellings(full))]
    )
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise NetworkError(f"{given!r} could be {' or '.join(matches)}; write one in full")
    nearest = difflib.get_close_matches(name, known, n=6, cutoff=0)
    raise NetworkError(f"{given!r} is no parameter; the nearest are {', '.join(nearest)}")


def replace(data: Data, changes: Mapping[str, float]) -> Data:
    """Set parameters in place, and return the data."""
    slots = _slots(data)
    names = [full_name(name, list(slots)) for name in changes]
    if len(set(names)) < len(names):
        raise NetworkError(f"{' and '.join(changes)} name one parameter twice; keep one")
    for name, value in zip(names, changes.values(), strict=True):
        holder, key = slots[name]
        holder[key] = value
    return data
