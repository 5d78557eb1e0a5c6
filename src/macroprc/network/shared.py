"""Named values that several keys of a file share, as in `delay: lag` or `J: -4*g`.

A validated network holds plain numbers in those keys, and lists them under each name.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import Field, model_validator

from macroprc.arguments.numbers import DASHES, read_number
from macroprc.network.document import Location
from macroprc.network.fields import (
    ByName,
    FrozenDict,
    Number,
    Quantity,
    Section,
    raw_value,
    read_keyword,
)
from macroprc.network.parameters import Data, list_parameters

_USE = re.compile(
    r"(?P<sign>[-+]?)\s*(?:(?P<before>[^*]+?)\s*\*\s*)?(?P<name>[^\W\d]\w*)(?:\s*\*\s*(?P<after>.+))?"
)
_ROUNDING = 1e-12  # by which a stored key may differ from its multiple of the shared value
_WITH_FORMULAS = "formula", "equations", "rate_model"  # the kinds whose `rate` is text
_WORDS = ("from", "to", "synapse", "kind", "gate", "derivative", "file")  # keys that hold no number


class SharedValue(Section):
    """A value that keys use by its name. A number alone will do."""

    value: Quantity = Field(description="The value.")
    keys: ByName[Number] = Field(
        default_factory=FrozenDict,
        description="Each parameter that uses it, with its factor. macroprc fills this in.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | SharedValue) else {"value": given}


class Use(NamedTuple):
    """A key that was given as a multiple of a shared value."""

    path: Location
    name: str
    factor: float


def with_numbers(data: Mapping[str, Any]) -> tuple[dict[str, Any], list[Use]]:
    """A file's data with each use of a shared value worked out, and those uses."""
    shared, values, uses = raw_value(data, "shared"), {}, []
    for name, given in shared.items() if isinstance(shared, Mapping) else ():
        try:
            values[str(name).strip()] = SharedValue.model_validate(given).value
        except ValueError:  # the schema reports it, and its uses need not be reported too
            values[str(name).strip()] = 1.0

    def worked_out(node: Any, path: Location, formulas: bool) -> Any:
        if isinstance(node, Mapping):
            formulas |= read_keyword(str(raw_value(node, "kind"))) in _WITH_FORMULAS
            return {
                key: worked_out(each, (*path, str(key)), formulas) for key, each in node.items()
            }
        if isinstance(node, list | tuple):
            return [worked_out(each, (*path, k), formulas) for k, each in enumerate(node)]
        key = str(path[-1]).strip().lower()
        is_text = key in _WORDS or (formulas and key in ("rate", "reset", "threshold"))
        found = (
            not is_text and isinstance(node, str) and _USE.fullmatch(node.translate(DASHES).strip())
        )
        if not found or found["name"] not in values:
            return node
        try:
            factor = read_number(found["before"] or 1) * read_number(found["after"] or 1)
        except ValueError:
            return node
        uses.append(Use(path, found["name"], -factor if found["sign"] == "-" else factor))
        return uses[-1].factor * values[found["name"]]

    is_model = {
        key: str(key).strip().lower() in ("populations", "sources", "connections") for key in data
    }
    return {
        key: worked_out(each, (key,), False) if values and is_model[key] else each
        for key, each in data.items()
    }, uses


def _place(data: Data, path: Location) -> tuple[Any, str]:
    """The section and the key in a network's plain data, however the file spelt them."""
    node: Any = data
    for part in path:
        if isinstance(node, list) and isinstance(part, str):  # a lone entry is a list of one
            node = node[0]
        key: Any = part.strip() if isinstance(part, str) else part
        if isinstance(node, dict) and key not in node:
            key = next((each for each in node if each.lower() == key.lower()), key)
        holder, node = node, node[key]
    return holder, key


def linked(shared: Mapping[str, SharedValue], uses: list[Use], data: Data) -> FrozenDict:
    """The shared values with all their keys, for a network with this data. Raises ValueError."""
    known = {each.name: each for each in list_parameters(data | {"shared": {}})}
    keys = {name: dict(each.keys) for name, each in shared.items()}
    for use in uses:
        holder, key = _place(data, use.path)
        names = [name for name, each in known.items() if each.holder is holder and each.key == key]
        if not names:
            raise ValueError(f"shared.{use.name}: is used for `{key}`, which is no parameter")
        keys[use.name][names[0]] = use.factor
    filled = {}
    for name, own in keys.items():
        if not name.isidentifier():
            raise ValueError(f"shared: {name!r} must be one word of letters, digits and _")
        if not own:
            raise ValueError(
                f"shared.{name}: no key uses it; write it as a value, as in `J: {name}`"
            )
        for key, factor in own.items():
            value = factor * shared[name].value
            if key not in known or not math.isclose(known[key].value, value, rel_tol=_ROUNDING):
                raise ValueError(
                    f"shared.{name}.keys: {key} is not {factor:g} times it; remove `keys`"
                )
        filled[name] = shared[name].model_copy(update={"keys": FrozenDict(own)})
    return FrozenDict(filled)


def with_names(data: Data) -> Data:
    """The reverse of `with_numbers`, in place: plain data as a person would write it."""
    for parameter in list_parameters(data):
        for member, factor in parameter.members:
            member.holder[member.key] = (
                parameter.name if factor == 1 else f"{factor:.15g}*{parameter.name}"
            )
    if "shared" in data:
        data["shared"] = {name: each["value"] for name, each in data["shared"].items()}
    return data
