"""Reads YAML or JSON into plain data, and remembers the line of each key.

Every scalar stays text, for the schema to interpret: YAML's own guesses would make a population
`NO` false, and would drop the first of two equal keys without a word. A value that is
left blank is refused, since it was probably forgotten; only a written `null` means "none".
"""

import json
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from charset_normalizer import from_bytes

from macroprc.arguments import limits
from macroprc.errors import NetworkError

Location = tuple[str | int, ...]
MOST_FAULTS = 50  # in one message
_NAMING_KEYS = ("from", "to", "population", "synapse", "route")
_TOO_DEEP = f"nested past the limit of {limits.FILE_DEPTH} levels"
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_MESS = 0.5  # the library's own 0.2 is for prose, and rejects short tables with a few symbols
# Odd spaces become plain, and unseen marks go.
_TIDY = str.maketrans("\u00a0\u202f\u2009", "   ", "\u200b\ufeff\x1a")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise NetworkError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if len(content) > limit:
        raise NetworkError(f"{path}: the file is past the limit of {limit:,} bytes")
    return content


def read_lines(path: Path, limit: int) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain spaces."""
    readings = from_bytes(
        read_bytes(path, limit),
        cp_isolation=_ENCODINGS,
        threshold=_MOST_MESS,
        preemptive_behaviour=False,
    )
    # `best()` goes by language, and takes some short files of UTF-8 for Windows-1252.
    reading = max(readings, key=lambda each: each.multi_byte_usage, default=None)
    if reading is None or "\0" in str(reading):
        raise NetworkError(f"{path}: this is not a text file; save it as plain text, in UTF-8")
    text = unicodedata.normalize("NFC", str(reading))  # an é may be one character, or two
    return text.translate(_TIDY).replace("\r\r\n", "\n").splitlines()


@dataclass
class Document:
    """Plain data, where it came from, and the faults that did not stop the reading."""

    data: Any
    path: Path | None = None
    lines: dict[Location, int] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)  # the files that it names, once validated

    def line(self, location: Location) -> int:
        """The line of a key, or else of the nearest section around it; 0 if there is no file."""
        for length in range(len(location), -1, -1):
            for key in (location[:length], _folded(location[:length])):
                if key in self.lines:
                    return self.lines[key]
        return 0

    def report(self, faults: list[tuple[int, str]]) -> str:
        """Faults in the order of the file, each behind the file's name and its line."""
        if self.path is None:
            return "\n".join(text for _, text in faults)
        return "\n".join(f"{self.path}, line {line}: {text}" for line, text in sorted(faults))


def holds_names(location: Location) -> bool:
    """Whether the keys at a location are the user's names of populations, synapses or variables."""
    folded = _folded(location)
    within = ("synapses",), ("neuron", "state"), ("hazard", "state")
    in_population = folded[:1] == ("populations",) and folded[2:] in within
    return in_population or folded in (("populations",), ("sources",))


def dotted(location: Location) -> str:
    """A location as a user reads it. Entries of a list count from 1."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location]
    return "".join(parts).removeprefix(".") or "the top level"


def _blank(location: Location) -> str:
    remedy = "give it a value, or remove it"
    if isinstance(key := location[-1], str) and re.search(r"^[-+\d]|[()]", key):
        remedy += "; inside {...} a comma ends a value, so use decimal points, and quote formulas"
    return f"{dotted(location)}: is blank; {remedy}"


def _folded(location: Location) -> Location:
    return tuple(part.lower() if isinstance(part, str) else part for part in location)


def read_document(path: Path) -> Document:
    """Read a YAML or JSON file."""
    lines = [line.rstrip() for line in read_lines(path, limits.FILE_BYTES)]
    # A fence pasted from a page, and JSON's unofficial comments, are no content.
    lines = ["" if line.lstrip().startswith(("```", "// ")) else line for line in lines]
    text = "\n".join(_without_tabs(lines)) + "\n"
    if text.lstrip().startswith("{"):  # JSON escapes an emoji as a pair, which YAML refuses
        pair = r"\\ud[89ab]\w\w\\ud[c-f]\w\w"
        text = re.sub(pair, lambda found: json.loads(f'"{found[0]}"'), text, flags=re.IGNORECASE)
    document = Document(None, path, {(): 1})
    builder = _Builder(text, document)
    try:
        builder.build()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        fault = f"not valid YAML or JSON: {error.problem}; check the indentation and the brackets"
        if mark and "\t" in text.split("\n")[mark.line]:
            fault = "this line is indented with a tab, and others with spaces; use spaces"
        # The parser looks ahead, and so can meet its own limit before the builder meets ours.
        if (
            sum((c in "[{") - (c in "]}") for c in text[: mark.index if mark else 0])
            > limits.FILE_DEPTH
        ):
            fault = _TOO_DEEP
        raise NetworkError(document.report([(mark.line + 1 if mark else 1, fault)])) from None
    except yaml.YAMLError:
        raise NetworkError(f"{path}: has control characters; save it as plain text") from None
    if builder.blanks:
        raise NetworkError(document.report((builder.blanks + document.faults)[:MOST_FAULTS]))
    if document.data is None:
        raise NetworkError(
            f"{path}, line 1: the file is empty; a network starts with `populations:`"
        )
    return document


def _without_tabs(lines: list[str]) -> list[str]:
    """Tabs become spaces, unless tabs and spaces both indent, where the meaning is unclear."""
    content = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    mixed = {line[0] for line in content} >= {" ", "\t"} and content[0].lstrip()[0] != "{"
    return [line if mixed and line[:1] == "\t" else line.replace("\t", "  ") for line in lines]


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds the data from the parser's events, counting what aliases would expand to."""

    def __init__(self, text: str, document: Document) -> None:
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.document = document
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0
        self.blanks: list[tuple[int, str]] = []

    def build(self) -> None:
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                data = self._node(event, ())
                if data is not None and self.document.data is not None:
                    raise self._stop(event, "a second document starts here; keep one in a file")
                if data is not None:
                    self.document.data = data

    def _stop(self, event: Any, fault: str) -> NetworkError:
        return NetworkError(self.document.report([(_line(event), fault)]))

    def _node(self, event: Any, location: Location) -> Any:
        before = self.values
        if len(location) > limits.FILE_DEPTH:
            raise self._stop(event, _TOO_DEEP)
        data: Any
        size = 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._stop(event, f"*{event.anchor} needs an &{event.anchor} above it")
            data, size = self.anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            is_name = bool(location) and str(location[-1]).lower() in _NAMING_KEYS
            empty = ("", "~") if is_name else ("", "~", "null", "Null", "NULL")
            data = None if not event.style and event.value in empty else event.value
            if location and not event.value.strip():
                self.blanks.append((self.document.line(location), _blank(location)))
        elif isinstance(event, yaml.SequenceStartEvent):
            data = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                data.append(self._node(item, self._mark(item, (*location, len(data)))))
        else:
            data = self._mapping(location)
        self.values += size
        if self.values > limits.FILE_VALUES:
            fault = f"with its aliases the file is past the limit of {limits.FILE_VALUES:,} values"
            raise self._stop(event, fault)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = data, self.values - before
        return data

    def _mark(self, event: Any, location: Location) -> Location:
        self.document.lines[location] = _line(event)
        self.document.lines.setdefault(_folded(location), _line(event))
        return location

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._stop(event, "a key must be a plain word")
            key = event.value.strip()
            if key in own:
                first = self.document.line((*location, key))
                fault = f"{key} is repeated from line {first}; keep one, or rename the other"
                self.document.faults.append((_line(event), fault))
            value = self._node(next(self.events), self._mark(event, (*location, key)))
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self._stop(event, "<< merges mappings only, as in `<<: *name`")
                merged |= {name: item for name, item in source.items() if name not in merged}
        # A name keeps its case, so only elsewhere does `j` override a merged `J`.
        if not holds_names(location):
            overridden = {key.lower() for key in own}
            merged = {key: item for key, item in merged.items() if key.lower() not in overridden}
        return merged | own
