"""The kinds of value in a network file, and the strict base of its sections."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from macroprc.arguments import limits
from macroprc.arguments.names import CURRENT, FIRST_SYNAPSE
from macroprc.arguments.numbers import (
    is_single,
    read_entries,
    read_number,
    read_quantity,
    show,
    unlabelled,
)


def _bounded(value: Any, unit: str = "") -> float:
    number = read_number(value, unit)
    if abs(number) > limits.MAGNITUDE:
        raise ValueError(f"{number:g} is past the limit of ±{limits.MAGNITUDE:g}")
    return number


def _count(value: Any) -> int:
    number = read_number(value)
    if not number.is_integer():
        raise ValueError(f"a whole number is needed here, not {number:g}")
    return int(number)


def read_name(value: Any) -> str:
    """A name. `1` and `NO` are names like any other."""
    if isinstance(value, bool):
        raise ValueError(f"a YAML library has read this name as {value}; quote it in the file")
    if not isinstance(value, str | int | float):
        raise ValueError(f"a name is needed here, not {show(value)}")
    name = str(value).strip()
    if not (name.isprintable() and 0 < len(name) <= 100):
        raise ValueError(f"a name is 1 to 100 printable characters, not {show(name)}")
    return name


def read_keyword(value: Any) -> Any:
    """A word of the format, such as a kind or a route, in any letter case."""
    return re.sub(r"[-\s]+", "_", value.strip().lower()) if isinstance(value, str) else value


def read_route(value: Any) -> str:
    """`current` or `synapse` in any letter case, or else the name of a synapse."""
    name = read_name(value)
    return str(word) if (word := read_keyword(name)) in (CURRENT, FIRST_SYNAPSE) else name


def key_as_typed(section: Any, key: str) -> Any:
    """How raw data spells a key, which is given in lower case; None if it has no such key."""
    typed = section if isinstance(section, Mapping) else ()
    return next((each for each in typed if str(each).strip().lower() == key), None)


def raw_value(section: Any, key: str) -> Any:
    """The value of such a key in raw data, or in a section that is already valid; else None."""
    if section is None:
        return None
    if not isinstance(section, dict) and isinstance(section, Section):  # Pydantic's test is slow
        section = section.model_dump(by_alias=True)
    return None if (typed := key_as_typed(section, key)) is None else section[typed]


def as_list(given: Any) -> Any:
    """A section that is empty is an empty list, and a lone entry is a list of one."""
    if given is None:
        return ()
    return given if isinstance(given, list | tuple) else read_entries(given, limits.TABLE_VALUES)


def with_units(given: Any) -> Any:
    """An array becomes a list whose entries keep its unit, which Pydantic's own loop would drop."""
    return given if is_single(given) else as_list(given)


def without_label(given: Any) -> Any:
    """Values of h are in a unit of the user's choice, which a label names, like a heading."""
    return given if is_single(given) else [unlabelled(each) for each in as_list(given)]


def _reads(unit: str) -> BeforeValidator:
    return BeforeValidator(partial(_bounded, unit=unit))


def _shows(unit: str) -> Any:
    return Field(json_schema_extra={"unit": unit})


Number = Annotated[float, _reads("")]
_Time = Annotated[float, _reads("ms"), _shows("ms")]
Time = Annotated[_Time, Field(ge=0)]
PositiveTime = Annotated[_Time, Field(gt=0)]
Rate = Annotated[float, _reads("kHz"), Field(gt=0), _shows("kHz")]
Frequency = Annotated[float, _reads("Hz"), Field(gt=0), _shows("Hz")]
Weight = Annotated[float, _reads("ms")]  # in the unit of h times ms, which results label "ms"
Quantity = Annotated[Number, BeforeValidator(read_quantity)]  # of a parameter with any unit
Inputs = Annotated[tuple[Number, ...], BeforeValidator(without_label)]
Times = Annotated[tuple[Time, ...], BeforeValidator(with_units)]
Count = Annotated[int, BeforeValidator(_count)]
Name = Annotated[str, BeforeValidator(read_name)]


class FrozenDict(dict[Any, Any]):
    """A dict that cannot be changed."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a network cannot be changed; use Network.with_parameters")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


Entry = TypeVar("Entry")
ByName = Annotated[dict[Name, Entry], AfterValidator(FrozenDict)]
Listed = Annotated[tuple[Entry, ...], BeforeValidator(as_list)]


class Section(BaseModel):
    """An immutable part of a file. Keys match in any letter case; unknown ones are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def file_keys(cls) -> list[str]:
        """The keys of this section, as a file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        spelling = {key.lower(): key for key in cls.file_keys()}
        matched: dict[str, Any] = {}
        for typed, value in given.items():
            key = spelling.get(str(typed).strip().lower(), str(typed))
            if key in matched:
                raise ValueError(f"{key} is given twice, once as {typed!r}; keep one")
            matched[key] = value
        return matched
