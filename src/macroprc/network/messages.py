"""Turns Pydantic's findings into sentences that name the key and the remedy."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from macroprc.arguments.names import nearest, suggest
from macroprc.arguments.numbers import show
from macroprc.network.document import Location, holds_names
from macroprc.network.fields import Section
from macroprc.network.neurons import KINDS

Fault = tuple[Location, str]
_SENTENCES = {
    "missing": "is missing; add it",
    "missing_either": "is missing; add it, or {other}",
    "greater_than": "is {input}, but must be more than {gt:g}",
    "greater_than_equal": "is {input}, but must be at least {ge:g}",
    "less_than": "is {input}, but must be less than {lt:g}",
    "less_than_equal": "is {input}, past the limit of {le:g}",
    "too_short": "needs at least {min_length}; add an entry",
    "too_long": "has too many entries, past the limit of {max_length}; remove some",
    "tuple_type": "must be a list",
    "dict_type": "must be a mapping, written as `name: value`",
    "model_type": "must be a mapping, written as `key: value`",
    "literal_error": "is {shown}, but must be {expected}",
    "union_tag_not_found": f"must be a mapping with a `kind`: one of {', '.join(KINDS)}",
}
# What a value must be, by the first word of any other kind of finding.
_NEEDS = {"string": "text", "bool": "true or false", "date": "a date like 2026-12-25"}


_MISTYPED = 0.8  # how like a kind a word must be; `eif` is another neuron than `lif`
# What people ask for by a key or a kind that there is not.
_LACKING = {
    "stdp|hebb|learning|on_post": "macroprc has no long-term plasticity, such as STDP",
    "gap|electrical": "macroprc has no gap junctions",
    "space|spatial|position|distance|topology|ring$": "macroprc has no space; wiring is at random",
    "compartment|dendrit|morpholog|cable": "macroprc has no neurons with several compartments",
    "astro|glia": "macroprc has no glia",
    "p$|prob": "a connection has no probability; give the mean number of senders as `inputs`",
    "(a?eif|iaf|gif|hh)_": "`macroprc import` reads NEST's models from a script",
}


def _lacking(word: object) -> str:
    found = (text for form, text in _LACKING.items() if re.match(form, str(word).strip().lower()))
    return next(found, "")


class _Finding(NamedTuple):
    """One of Pydantic's errors, at the place where the file has it."""

    location: Location
    section: type[Section]
    kind: str
    given: Any
    context: dict[str, Any]

    @classmethod
    def of(cls, details: ErrorDetails, root: type[Section]) -> "_Finding":
        location, section = _locate(details["loc"], root)
        if details["type"] == "union_tag_invalid":
            location = (*location, "kind")
        return cls(location, section, details["type"], details["input"], details.get("ctx", {}))

    def sentence(self) -> str:
        if self.kind == "extra_forbidden":
            key = self.location[-1]
            return _lacking(key) or f"unknown key; {suggest(key, self.section.file_keys())}"
        if self.kind == "union_tag_invalid":
            kind = self.context["tag"]
            if nearest(kind, KINDS, _MISTYPED):
                return f"unknown kind {kind!r}; {suggest(kind, KINDS)}"
            remedy = _lacking(kind) or "state its equations with the kind `equations`"
            return f"there is no kind {kind!r}; {remedy}. The kinds are {', '.join(KINDS)}"
        if self.kind == "value_error":
            return str(self.context["error"])
        shown = show(self.given)
        if self.kind in _SENTENCES:
            return _SENTENCES[self.kind].format(input=self.given, shown=shown, **self.context)
        if needed := _NEEDS.get(self.kind.partition("_")[0]):
            return f"{needed} is needed here, not {shown}"
        return f"cannot be {shown}; the reference says what it takes"


def explain(error: ValidationError, root: type[Section]) -> list[Fault]:
    """One sentence for each fault, without those that only follow from another."""
    findings = [_Finding.of(details, root) for details in error.errors(include_url=False)]
    meant = {
        (*each.location[:-1], nearest(each.location[-1], each.section.file_keys()))
        for each in findings
        if each.kind == "extra_forbidden"
    }
    around = {each.location[:length] for each in findings for length in range(len(each.location))}

    def only_follows(finding: _Finding) -> bool:
        location = finding.location
        if finding.kind in ("missing", "missing_either"):  # since its key is misspelt
            return location in meant or (*location[:-1], finding.context.get("other", "")) in meant
        # A list is too short for want of a faulty entry, and sizes by name are no single number.
        is_other_branch = location[-1:] == ("neurons",) and isinstance(finding.given, Mapping)
        return location in around and (finding.kind == "too_short" or is_other_branch)

    faults: dict[Location, str] = {}
    for finding in findings:
        if not only_follows(finding):
            faults.setdefault(finding.location, finding.sentence())
    return list(faults.items())


def _locate(path: Location, root: type[Section]) -> tuple[Location, type[Section]]:
    """The location without Pydantic's tags for unions, and the section that it ends in."""
    location: Location = ()
    section, is_tagged = root, False
    for index, part in enumerate(path):
        if holds_names(location) and part != "[key]":
            location += (part,)
        elif is_tagged:
            section, is_tagged = KINDS[str(part)], False
        elif not (isinstance(part, str) and part.endswith("]")):
            location += (part,)
            if part in section.model_fields and index < len(path) - 1:
                section = _section_in(section.model_fields[str(part)].annotation) or section
                is_tagged = section in KINDS.values() and len(location) == 3
    return location, section


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
