"""Finds what a table says of its columns: their names, and their units wherever it states them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import yaml

from macroprc.arguments.numbers import is_unit, unit_factor, unit_in_label
from macroprc.errors import NetworkError

_BRACKETED = re.compile(r"(.*?)\s*[(\[（]\s*(.*?)\s*[)\]）]", re.DOTALL)  # time (ms)
_SUFFIXED = re.compile(r"([^\W_]+)(?:[ _]units?)?[\s_/,.:=-]+(?:in[ _])?(.+)")  # time_ms
# Units of h, and any whose µ was garbled on the way.
_OTHER_UNIT = re.compile(r"[fpnumk]?[AVS]|[^\0-\x7f]+[AVSs]")
# In a note, a word such as the `s` of "times in s", but not that of "2 s" or of "Anna's".
_WORD = re.compile(r"(?<![\w'’/.])(?<!\d )[^\s\d,;:.=()\[\]{}\"'|#]+")
_PLAIN_WORDS = ("second", "min", "us", "S")  # in a sentence these are no units, unless after "in"


class Heading(NamedTuple):
    """A column's name in lower case, and the unit beside it, if any."""

    name: str
    unit: str = ""


class Stated(NamedTuple):
    """A unit that a line gives to a column."""

    line: int
    unit: str


@dataclass(frozen=True)
class Column:
    """A column to look for: the names that it may have, and the unit to convert it to."""

    names: tuple[str, ...]
    unit: str = ""  # without one, its values are in a unit of the user's choice
    any_unit: bool = False  # only its proportions count, so a unit of another kind is left as it is
    other_names: tuple[str, ...] = ()  # these count only if no column has one of its names

    def places(self, headings: list[Heading]) -> list[int]:
        """Where it stands among some headings."""
        for names in (self.names, self.other_names):
            if found := [place for place, each in enumerate(headings) if each.name in names]:
                return found
        return []

    def may_be_in(self, unit: str) -> bool:
        """Whether a word of a note can be meant as its unit, as the S of "Hazard S" cannot."""
        return not self.unit or bool(unit_factor(unit, self.unit)) or not unit.isascii()

    def factor(self, given: str, where: str) -> float:
        """What converts from the unit that a file names."""
        factor = unit_factor(given, self.unit)
        if factor is None and self.unit and not self.any_unit:
            raise NetworkError(f"{where}: {self.names[0]} is in {given!r}; give it in {self.unit}")
        return float(factor or 1)

    def agreed_factor(self, path: Path, stated: list[Stated], notes: dict[int, str]) -> float:
        """The factor of the one unit that is stated. With none, no note may hint at another."""
        stated = sorted(Stated(line, own) for line, unit in stated if (own := unit_in_label(unit)))
        factors = [self.factor(unit, f"{path}, line {line}") for line, unit in stated]
        known = [each for each in stated if is_column_unit(each.unit)]
        for line, unit in known[1:]:
            if self._meaning(unit) != self._meaning(known[0].unit):
                raise NetworkError(
                    f"{path}, line {line}: {self.names[0]} is in {unit!r} here, but in "
                    f"{known[0].unit!r} on line {known[0].line}; keep one unit"
                )
        if not stated and self.unit and not self.any_unit:
            self._require_no_hint(path, notes)
        return factors[0] if factors else 1.0

    def _meaning(self, unit: str) -> object:
        return unit_factor(unit, self.unit) or unit.replace("u", "μ").casefold()

    def _require_no_hint(self, path: Path, notes: dict[int, str]) -> None:
        for line, note in notes.items():
            for found in _WORD.finditer(note):
                word = found[0]
                is_plain = word in _PLAIN_WORDS and not note.endswith(" in ", 0, found.start())
                if not is_plain and unit_factor(word, self.unit) not in (None, 1):
                    name = self.names[0]
                    raise NetworkError(
                        f"{path}, line {line}: this mentions {word!r}, but the column {name} has "
                        f"no unit; head it `{name} ({word})` or `{name} ({self.unit})`"
                    )


def is_column_unit(word: str) -> bool:
    """Whether a word is a unit that a column may have, or a mark such as `-` for none."""
    is_mark = bool(word) and not unit_in_label(word)
    return is_mark or is_unit(word) or bool(_OTHER_UNIT.fullmatch(word))


def read_heading(cell: str) -> Heading:
    """From `time`, `time (ms)`, `time [ms]`, `time_ms`, `time / ms` or `time in ms`."""
    text = cell[:100].lstrip("#% ").strip()
    if found := _BRACKETED.fullmatch(text):
        return Heading(found[1].lower(), found[2])
    if (found := _SUFFIXED.fullmatch(text)) and is_column_unit(found[2]) and not found[2].isdigit():
        return Heading(found[1].lower(), found[2])
    return Heading(text.lower())


def headings_in(note: str) -> Iterator[Heading]:
    """The headings of a note that consists of headings, such as `time in s, value in pA`."""
    if not re.search(r"(?<![-\w^])\d+(?!/)", note):  # "Time (s), 12" gives a number, not a unit
        found = map(read_heading, re.split(r"[,;\t]", note))
        yield from (each for each in found if is_column_unit(each.unit))


def ecsv_units(path: Path, lines: list[str]) -> dict[str, str]:
    """The unit of each column, by its name, from the header of Astropy's ECSV."""
    text = "\n".join(line[2:] for line in lines)
    if "astropy.time" in text:
        raise NetworkError(f"{path}: a column of Astropy's Time has no unit; save a Quantity")
    try:
        columns = yaml.load(text.partition("---")[2], yaml.BaseLoader)["datatype"]
        return {read_heading(each["name"]).name: each.get("unit", "").strip() for each in columns}
    except (yaml.YAMLError, RecursionError, AttributeError, KeyError, TypeError):
        raise NetworkError(f"{path}: the header of this ECSV file is damaged") from None
