"""A reader's draft of a network file: as a network, and as text with its comments."""

import inspect
import textwrap
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import yaml

from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.importers.model_readers.draft import drafted
from macroprc.importers.model_readers.model import COMMENTS, Refusal, Section
from macroprc.network.file import Network, derived_network

_WIDTH = 100
_USUAL_DURATION = 1000.0  # ms, for most of which an input must be on to count


def _plain(data: Any) -> Any:
    """Without comments, and with the digits that a person would write."""
    if isinstance(data, Mapping):
        return {key: _plain(own) for key, own in data.items() if key != COMMENTS}
    if isinstance(data, list):
        return list(map(_plain, data))
    if isinstance(data, float):
        return int(rounded) if (rounded := float(f"{data:.7g}")).is_integer() else rounded
    return data


def network_from(data: Section) -> Network:
    """Raises NetworkError."""
    try:
        return derived_network(_plain(data))
    except NetworkError as error:
        raise NetworkError(f"it cannot be stated as a network file:\n{error}") from None


def _flow(value: Any) -> str:
    text = yaml.safe_dump(
        [_plain(value)], default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True
    )
    return text.strip()[1:-1]


def _comment(text: str, indent: str = "", later: str = "") -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# {later}"
    )


def _lines(section: Mapping[str, Any], indent: str, anchors: dict[str, str]) -> Iterator[str]:
    """`anchors` has a name for each neuron that several populations have, until it is written."""
    for key, value in section.items():
        if key == COMMENTS:
            continue
        line, flow, rest = f"{indent}{_flow(key)}:", _flow(value), list[str]()
        if key == "connections":
            for link in value:
                rest += [*_comment(link[COMMENTS][""], "  "), f"  - {_flow(link)}"]
        elif anchors.get(flow, "").startswith("*"):
            line += f" {anchors[flow]}"
        elif isinstance(value, Mapping) and (
            len(line + flow) >= _WIDTH or key == "neuron" or not indent
        ):
            if flow in anchors:
                line, anchors[flow] = f"{line} &{anchors[flow]}", f"*{anchors[flow]}"
            rest += _lines(value, indent + "  ", anchors)
        else:
            line += f" {flow}"
        comment = " ".join(section.get(COMMENTS, {}).get(key, "").split())
        if len(commented := f"{line}  # {comment}") <= _WIDTH and comment:
            yield from (commented, *rest)
        else:
            yield from (*_comment(comment, indent), line, *rest)


def file_text(data: Section, paragraphs: Sequence[str], notes: Sequence[str]) -> str:
    """In YAML, under a heading that lists the notes."""
    heading = [line for each in paragraphs for line in _comment(each)]
    if notes:
        heading += ["#", "# Approximated or left out:"]
        heading += [line for each in notes for line in _comment(f"- {each}", later="  ")]
    neurons = Counter(_flow(each["neuron"]) for each in data["populations"].values())
    shared = [text for text, count in neurons.items() if count > 1]
    anchors = {text: f"neuron_{k}" for k, text in enumerate(shared, 1)}
    return "\n".join([*heading, *_lines(data, "", anchors), ""])


def _imported(read: Callable[[], Any]) -> Network:
    try:
        draft = drafted(read().model)
    except Refusal as refusal:
        raise NetworkError(f"the model has no mean field here: {refusal}") from None
    network = network_from(draft.data)
    for note in draft.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    return network


def _callers_names() -> dict[str, Any]:
    frame = inspect.stack(0)[2].frame
    return frame.f_globals | frame.f_locals


def from_brian2(network: Any, namespace: Mapping[str, Any] | None = None) -> Network:
    """The `Network`, with `size`s, of a built `brian2.Network`, in ms, mV, pA, nS and pF.

    `namespace` holds the constants, as for its `run`; by default they are the caller's. Each thing
    that is approximated or left out gets a warning, and what has no mean field is refused. Unlike
    `macroprc import`, it simulates nothing, and so checks nothing.
    """
    if not hasattr(network, "sorted_objects"):
        raise NetworkError(
            f"a brian2.Network is needed, not a {type(network).__name__}; use `Network(collect())`"
        )
    from macroprc.importers.model_readers.brian2_network import Brian2Model

    names = _callers_names() if namespace is None else namespace
    return _imported(lambda: Brian2Model(network, names, _USUAL_DURATION))


def from_nest() -> Network:
    """The same for NEST's kernel. Generators count as they are for most of the next second."""
    try:
        from macroprc.importers.model_readers.nest_network import NestModel
    except ModuleNotFoundError as error:
        raise NetworkError(
            f"{error}; `macroprc import --python` reaches another environment"
        ) from None
    names = _callers_names()
    return _imported(lambda: NestModel(_USUAL_DURATION, names))
