"""Puts a model's populations and connections together as the content of a network file."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .connections import Wiring
from .model import Array, Model, Pathway, Refusal, Section, Values
from .populations import Population, populations_of


class Draft(NamedTuple):
    """The `data` has comments among its keys."""

    data: Section
    notes: list[str]
    populations: list[Population]  # those of neurons


def _bundles(model: Model, labels: Array) -> Iterator[tuple[int, int, Pathway, Array]]:
    """The sender, the target, and edges of one sign in one pathway."""
    count, is_source = labels.max() + 1, ~model.is_neuron
    for pathway in model.pathways:
        codes = 2 * (labels[pathway.sources] * count + labels[pathway.targets]) + (
            pathway.weights < 0
        )
        is_counted = (
            True
            if model.heard is None
            else model.heard[pathway.targets] | is_source[pathway.sources]
        )
        if pathway.weights.any():
            is_counted = is_counted & (pathway.weights != 0)
        for code in np.flatnonzero(np.bincount(codes)):
            if len(edges := np.flatnonzero((codes == code) & is_counted)):
                source, target = divmod(int(code) // 2, count)
                yield source, target, pathway, edges


def _gathered(notes: list[str]) -> list[str]:
    """Those that begin alike, up to a colon, as one."""
    cases: dict[str, dict[str, None]] = {}
    for what, _, where in (each.partition(": ") for each in notes):
        cases.setdefault(what, {})[where] = None
    return [f"{what}: {'; '.join(own)}".removesuffix(": ") for what, own in cases.items()]


def drafted(model: Model) -> Draft:
    """Raises Refusal."""
    if not any(model.is_neuron[each.sources].any() for each in model.pathways):
        raise Refusal("its neurons are not connected to each other, so it is no network")
    populations, labels = populations_of(model), np.zeros(model.size, int)
    cells, wirings, sources = {}, {}, {}
    for k, each in enumerate(populations):
        labels[each.cells] = k
        columns = {key: own[each.own] for key, own in each.group.columns.items()}
        values = Values(each.name, columns, model.notes)
        if each.group.describe:
            cells[k], wirings[k] = each.group.describe(values), Wiring(model, each)
        elif rate := values["rate"]:
            sources[each.name] = {"rate": f"{1e3 * rate:.6g} Hz"}
    for sender, target, pathway, edges in _bundles(model, labels):
        if sender in cells or populations[sender].name in sources:
            for effect in cells[target].effects(pathway, edges):
                wirings[target].add(populations[sender], pathway, edges, effect)
    sections = {}
    for k, own in cells.items():
        synapses = {"synapses": wirings[k].synapses} if wirings[k].synapses else {"tau_s": 1}
        section = {"size": populations[k].size, **own.section, **synapses}
        sections[populations[k].name] = section | wirings[k].spread_of(section["I_ext"])
    links = [link for each in wirings.values() for link in each.connections]
    sources = {name: own for name, own in sources.items() if any(c["from"] == name for c in links)}
    data = {"sources": sources} if sources else {}
    data |= {"populations": sections, "connections": links}  # type: ignore[dict-item]
    return Draft(data, _gathered(model.notes), [populations[k] for k in cells])
