"""Turns Pydantic's findings into sentences that name the key and the remedy."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationError

from macroprc.arguments.spelling import suggest
from macroprc.network.document import Location
from macroprc.network.fields import Section
from macroprc.network.neurons import KINDS

Fault = tuple[Location, str]
_SENTENCES = {
    "missing": "is missing; add it",
    "greater_than": "is {input}, but must be more than {gt:g}",
    "greater_than_equal": "is {input}, but must be at least {ge:g}",
    "less_than": "is {input}, but must be less than {lt:g}",
    "less_than_equal": "is {input}, past the limit of {le:g}",
    "too_short": "needs at least {min_length} entry; add one",
    "tuple_type": "must be a list",
    "dict_type": "must be a mapping, written as `name: value`",
    "model_type": "must be a mapping, written as `key: value`",
    "literal_error": "is {input!r}, but must be {expected}",
    "union_tag_not_found": f"must be a mapping with a `kind`: one of {', '.join(KINDS)}",
}


def dotted(location: Location) -> str:
    """A location as a user reads it. Entries of a list count from 1."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location]
    return "".join(parts).removeprefix(".") or "the top level"


def explain(error: ValidationError, root: type[Section]) -> list[Fault]:
    """One sentence for each fault."""
    faults: dict[Location, str] = {}
    misspelt = set()
    for finding in error.errors(include_url=False):
        location, section = _locate(finding["loc"], root)
        kind, context = finding["type"], finding.get("ctx", {})
        if kind == "extra_forbidden":
            text = f"unknown key; {suggest(location[-1], section.file_keys())}"
            meant = [key for key in section.file_keys() if f"did you mean {key!r}" in text]
            misspelt |= {(*location[:-1], key) for key in meant}
        elif kind == "union_tag_invalid":
            location = (*location, "kind")
            text = f"unknown kind {context['tag']!r}; {suggest(context['tag'], KINDS)}"
        elif kind == "value_error":
            text = str(context["error"])
        elif kind in _SENTENCES:
            text = _SENTENCES[kind].format(input=finding["input"], **context)
        else:
            text = finding["msg"]
        is_other_branch = isinstance(finding["input"], Mapping) and "not a mapping" in text
        if not (is_other_branch and location[-1:] == ("neurons",)):
            faults.setdefault(location, text)
    within = {location[:length] for location in faults for length in range(len(location))}
    return [
        (location, text)
        for location, text in faults.items()
        if not (text == _SENTENCES["missing"] and location in misspelt)
        and not (text.startswith("needs at least") and location in within)
    ]


def _locate(path: Location, root: type[Section]) -> tuple[Location, type[Section]]:
    """The location without Pydantic's tags for unions, and the section that it ends in."""
    location: list[str | int] = []
    section = root
    for index, part in enumerate(path):
        is_name = location == ["populations"]
        if not is_name and location[-1:] == ["hazard"] and len(location) == 3 and part in KINDS:
            section = KINDS[str(part)]
        elif is_name or not (isinstance(part, str) and part.endswith("]")):
            location.append(part)
            if not is_name and part in section.model_fields and index < len(path) - 1:
                section = _section_in(section.model_fields[str(part)].annotation) or section
    return tuple(location), section


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
