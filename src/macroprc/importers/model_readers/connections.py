"""Turns the edges from one population to another into connections, if they are wired at random."""

from collections.abc import Iterator

import numpy as np

from .model import COMMENTS, Array, Effect, Model, Pathway, Refusal, Section, has_spread
from .populations import Population, unused

_BINS, _COMPARED = 8, 200  # of the cells' numbers; and targets whose inputs are compared
_SURE, _SIZEABLE = 10, 0.02  # standard deviations beyond chance, and the least part of the weight
_SHARED = 2.0  # the variance of what two targets share, over that by chance
_DELAYS, _NARROW = 4, 0.1  # connections for a spread of delays, unless that is under this part
_SAME_SYNAPSE = 0.02


def _follows_numbers(sources: Array, targets: Array, weights: Array) -> bool:
    """Whether the weight between two ranges of cells depends on which they are: Pearson's test."""
    rows, columns = ((own - own.min()) * _BINS // (np.ptp(own) + 1) for own in (sources, targets))
    weights = np.abs(weights) * np.abs(weights).mean() / np.square(weights).mean()
    table = np.bincount(rows * _BINS + columns, weights, _BINS**2).reshape(_BINS, -1)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    excess = (np.square(table - expected) / (expected + 1)).sum() - (_BINS - 1) ** 2
    return bool(excess > max(_SURE * 2**0.5 * (_BINS - 1), _SIZEABLE * table.sum()))


def _shares_inputs(sources: Array, targets: Array, weights: Array) -> bool:
    """Whether some targets have more inputs in common than others, however they are numbered."""
    chosen = np.flatnonzero(np.bincount(targets))
    chosen = chosen[:: len(chosen) // _COMPARED + 1]
    own = np.isin(targets, chosen, kind="table")
    columns = np.unique(sources[own], return_inverse=True)[1]
    matrix = np.zeros((len(chosen), columns.max() + 1))
    np.add.at(matrix, (np.searchsorted(chosen, targets[own]), columns), weights[own])
    if own.sum() < 2 * matrix.shape[1] or len(chosen) < 20:  # too few are shared to tell
        return False
    matrix -= matrix.mean(axis=0) + matrix.mean(axis=1, keepdims=True) - matrix.mean()
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-3 * np.abs(weights).max()
    overlaps = (matrix @ matrix.T)[np.triu_indices(len(chosen), 1)]
    return bool(overlaps.var() * matrix.shape[1] > _SHARED)


def _by_delay(delays: Array, what: str, notes: list[str]) -> Iterator[tuple[Array, float]]:
    """The edges of each connection, and its delay."""
    parts = [np.arange(len(delays))]
    if has_spread(delays):
        ranked = np.argsort(delays, kind="stable")
        if len(steps := np.flatnonzero(np.diff(delays[ranked]))) < _DELAYS:
            parts = np.split(ranked, steps + 1)
        else:
            parts = np.array_split(ranked, _DELAYS if delays.std() > _NARROW * delays.mean() else 1)
            spread = f"{delays.mean():.3g} ± {delays.std():.2g} ms"
            notes.append(f"a spread of delays is taken as {len(parts)} value(s): {spread} {what}")
    return ((own, float(delays[own].mean())) for own in parts)


def _are_alike(one: Section, other: Section) -> bool:
    return one.keys() == other.keys() and all(
        own == other[key] or (key != "gate" and abs(own - other[key]) < _SAME_SYNAPSE * abs(own))
        for key, own in one.items()
        if key != COMMENTS
    )


class Wiring:
    """The `connections` onto one population so far, and the `synapses` that they end on."""

    def __init__(self, model: Model, target: Population) -> None:
        self.model, self.target = model, target
        self.synapses, self.connections = dict[str, Section](), list[Section]()
        self._heard = (
            target.cells if model.heard is None else target.cells[model.heard[target.cells]]
        )
        self._drives = np.zeros(model.size)  # the mean current of each cell from sources
        if not len(self._heard):
            raise Refusal(f"{target.name} is too small a part of the network to be read")

    def add(self, sender: Population, pathway: Pathway, edges: Array, effect: Effect) -> None:
        """All these edges have one sign, and end on cells that are heard."""
        notes, what = self.model.notes, f"from {sender.name} to {self.target.name}"
        sources, targets, weights = (
            own[edges] for own in (pathway.sources, pathway.targets, pathway.weights)
        )
        is_random = sender.group.describe is None or not weights.any()
        if not is_random and any(
            test(sources, targets, weights) for test in (_follows_numbers, _shares_inputs)
        ):
            raise Refusal(
                f"the wiring {what} depends on which neurons it joins, as in space, a chain or "
                "clusters; only populations that are wired at random have a mean field here"
            )
        each = np.broadcast_to(sender.group.stands_for, sender.group.size)[
            sources[0] - sender.first
        ]
        counted = self._heard if sender.group.describe else self.target.cells
        degrees = each * np.bincount(targets, minlength=self.model.size)[counted]
        areas = weights * effect.factor
        if not sender.group.describe and not effect.synapse.keys() & {"reversal", "gate"}:
            rates = sender.group.columns["rate"][sources - sender.first]
            self._drives += each * np.bincount(targets, areas * rates, self.model.size)
        is_private = sender.group.is_private or has_spread(areas) or degrees.max() < sender.size - 1
        is_private |= sender.group.describe is None or has_spread(degrees)
        if has_spread(degrees):
            spread = f"{degrees.mean():.4g} ± {degrees.std():.2g}"
            spread += f" in a sample of {len(counted)}" * (len(counted) < len(self.target.cells))
            notes.append(f"a varying number of inputs is taken as fixed: {spread} {what}")
        if has_spread(areas):
            spread = f"{areas.std() / abs(areas.mean()):.0%} {what}"
            notes.append(
                f"unequal weights are taken as fewer equal ones, of equal variance: {spread}"
            )
        is_shared = not sender.group.is_private and np.bincount(sources).max() > 1
        if is_shared and not sender.group.describe:
            notes.append(f"Poisson trains that neurons share are taken as independent: {what}")
        for own, delay in _by_delay(pathway.delays[edges], what, notes):
            count = degrees.mean() * len(own) / len(edges)
            link: Section = {"from": sender.name, "to": self.target.name, "synapse": ""}
            link["J"] = float(count * areas[own].mean())
            if is_private:
                evenness = (
                    areas[own].mean() ** 2 / np.square(areas[own]).mean() if areas.any() else 1
                )
                link["inputs"] = int(np.clip(round(count * evenness), 1, None))
            if sender.group.describe:
                link |= self._timing(link, sender, delay, what)
            if plasticity := pathway.plasticity(edges):
                link["plasticity"] = plasticity
            link["synapse"] = self._synapse(effect, link)
            product = (
                f"{count:.6g} inputs × a weight of {weights[own].mean():.6g} × {effect.meaning}"
            )
            self.connections.append(link | {COMMENTS: {"": f"{pathway.name}: J = {product}"}})

    def spread_of(self, I_ext: float | Section) -> Section:
        """That key, if the sources drive its neurons unequally."""
        if not has_spread(drives := self._drives[self.target.cells]):
            return {}
        name, own = self.target.name, I_ext if isinstance(I_ext, dict) else {"mean": I_ext, "sd": 0}
        self.model.notes.append(
            f"an unequal drive from sources is taken as a Gaussian I_ext: in {name}"
        )
        return {"I_ext": own | {"sd": float(np.hypot(own["sd"], drives.std()))}}

    def _timing(self, link: Section, sender: Population, delay: float, what: str) -> Section:
        if "inputs" not in link:
            return {"delay": delay}
        if not delay:
            self.model.notes.append(f"a delay of 0 is taken as the script's step: {what}")
        return {"inputs": min(link["inputs"], sender.size), "delay": delay or self.model.step}

    def _synapse(self, effect: Effect, link: Section) -> str:
        """One that is there already, unless an equal connection ends on it."""
        keys = "from", "delay", "plasticity"
        taken = {
            c["synapse"] for c in self.connections if all(c.get(k) == link.get(k) for k in keys)
        }
        for name, synapse in self.synapses.items():
            if (
                name.startswith(effect.name)
                and name not in taken
                and _are_alike(synapse, effect.synapse)
            ):
                return name
        self.synapses[name := unused(effect.name, {*self.synapses, "current", "synapse"})] = (
            effect.synapse
        )
        return name
