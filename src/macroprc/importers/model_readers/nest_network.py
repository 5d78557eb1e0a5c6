"""Reads NEST's kernel: its nodes, its generators, and a sample of its connections."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

import nest
import numpy as np

from .model import Array, Group, Model, Pathway, Refusal, Section, mean_of, steady_span
from .nest_neurons import NOISE, describer

_EDGES, _LEAST_SAMPLE = 250_000, 100  # that are read at each end, and the fewest cells for that
_MOST_RECEPTORS = 6  # that stay apart; more are a spread
_CURRENTS = "dc_generator", "noise_generator", "step_current_generator"
_POISSON = "poisson_generator", "poisson_generator_ps"
_STIMULI = "spike_generator", "pulsepacket_generator"
_LACKING = {
    "stdp|clopath|urbanczik|eprop|jonke|vogels": "STDP",
    "gap_junction": "gap junctions",
    "quantal|bernoulli": "random release",
}


def _nodes(ids: Array) -> Any:
    return nest.NodeCollection(np.sort(ids).tolist())


def _columns(items: Any, keys: list[str] | None = None) -> dict[str, Any]:
    """A list for each key, also of a single node or connection."""
    found = items.get(keys) if keys else items.get()
    return {key: [own] for key, own in found.items()} if len(items) == 1 else found


def _edges(**ends: Array) -> dict[str, Array]:
    """Those of a source or a target, with the parameters of any Tsodyks synapses."""
    keys = ["source", "target", "weight", "delay", "receptor", "synapse_model"]
    found = nest.GetConnections(**{end: _nodes(ids) for end, ids in ends.items()})
    columns = _columns(found) if len(found) else {}
    count = len(found)
    defaults = {name: nest.GetDefaults(name) for name in set(columns.get("synapse_model", ()))}
    table = {}
    for key in (*keys, "U", "tau_rec", "tau_fac"):
        own = columns.get(key, ())
        if len(own) != count or None in own:  # some synapse models keep it for all
            each = own if len(own) == count else [None] * count
            pairs = zip(each, columns["synapse_model"], strict=True)
            own = [defaults[name].get(key, 0) if x is None else x for x, name in pairs]
        table[key] = np.array(own)
    return table


def _is_plastic(name: str) -> bool:
    """Whether a synapse model has short-term plasticity. A copy is known by its parameters."""

    def keys(model: str) -> set[str]:
        return set(nest.GetDefaults(model)) - {"synapse_label", "element_type"}

    alike = [own for own in nest.synapse_models if keys(own) == keys(name)]
    for own in alike:
        if re.match("static_synapse|tsodyks2?_synapse", own):
            return "tsodyks" in own
    why = (
        f"{what} ({own})"
        for own in alike
        for form, what in _LACKING.items()
        if re.search(form, own)
    )
    raise Refusal(f"it has {next(why, f'a synapse that is not known here ({name})')}")


class NestModel:
    """What the kernel holds, for a simulation of some duration."""

    def __init__(self, duration: float, variables: Mapping[str, Any]) -> None:
        self.model, self._devices = Model(nest.resolution), dict[int, Section]()
        self._ids: list[Array] = []  # of each group's nodes
        if nest.num_processes > 1:
            raise Refusal("it runs in several MPI processes; run it in one")
        by_model = defaultdict(list)
        names = _columns(nest.GetNodes(), ["model"])["model"] if nest.network_size else []
        for node, name in enumerate(names, 1):
            by_model[name].append(node)
        parrots = []
        for name, ids in by_model.items():
            defaults = nest.GetDefaults(name)
            kind, role = defaults["type_id"], defaults["element_type"]
            if role == "stimulator":
                self._devices |= {k: _nodes([k]).get() | {"kind": kind} for k in ids}
            elif kind.startswith("parrot_neuron"):
                parrots += ids
            elif role != "recorder":
                self._add_neurons(kind, np.array(ids))
        if not self._ids:
            raise Refusal("it has no neurons")
        self._neurons = np.concatenate(self._ids)
        given = _edges(source=np.array([*self._devices, *parrots])) if self._devices else None
        self._read_devices(given, parrots, duration)
        self._read_wiring(given)
        for name, own in variables.items():
            if isinstance(own, nest.NodeCollection) and len(own):
                if own.spatial:
                    raise Refusal(f"its neurons lie in space ({name})")
                self.model.names.append((name, np.sort(self._cell[own.tolist()])))

    def _add_neurons(self, kind: str, ids: Array) -> None:
        """A group for each set of the parameters that are lists."""
        describer(kind, {})
        columns = _columns(_nodes(ids))
        if any(columns.get("synaptic_elements", ())):
            raise Refusal("it has structural plasticity")
        state = {*columns.get("recordables", [()])[0], "n_events", "mean"} - {"E_sfa"}
        listed = [
            key for key, own in columns.items() if isinstance(own[0], np.ndarray | tuple | list)
        ]
        listed = [key for key in listed if re.match("tau_|q_|E_rev", key)]
        rows = [tuple(tuple(columns[key][k]) for key in listed) for k in range(len(ids))]
        numbers = {
            key: np.array(own, float)
            for key, own in columns.items()
            if isinstance(own[0], float | bool) or key == "N"
        }
        for key in state & numbers.keys():  # a start marks no population
            numbers[key][:] = numbers[key].mean()
        for row in dict.fromkeys(rows):
            own = np.array([each == row for each in rows])
            values = {key: each[own] for key, each in numbers.items()} | {
                NOISE: np.zeros(own.sum())
            }
            describe = describer(kind, dict(zip(listed, row, strict=True)))
            sizes = values["N"].astype(int) if "N" in values else 1
            self.model.groups.append(Group(kind, int(own.sum()), values, describe, sizes))
            self._ids.append(ids[own])

    def _read_devices(
        self, edges: dict[str, Array] | None, parrots: list[int], duration: float
    ) -> None:
        """As they are for most of the simulation. Currents go to the neurons' columns."""
        edges = edges or {key: np.zeros(0, int) for key in ("source", "target", "weight")}
        is_heard = np.isin(edges["target"], [*self._neurons, *parrots])
        used = {k: own for k, own in self._devices.items() if k in set(edges["source"][is_heard])}
        changes = []
        for own in used.values():
            if own["kind"] not in (*_CURRENTS, *_POISSON, *_STIMULI) or own.get("std_mod"):
                raise Refusal(
                    f"it has the input {own['kind']}, which is no steady current or Poisson train"
                )
            changes += [own["origin"] + own[key] for key in ("start", "stop") if own[key] < 1e300]
            changes += list(own.get("amplitude_times", ()))
        self.model.span = begin, _ = steady_span(changes, nest.biological_time, duration)
        currents, noises, rates = np.zeros((3, nest.network_size + 1))
        for node, own in used.items():
            targets, weights = (edges[key][edges["source"] == node] for key in ("target", "weight"))
            level = self._level(own, begin)
            if own["kind"] in _POISSON:
                rates[node] = level / 1e3
                np.add.at(rates, targets, level / 1e3)
                continue
            np.add.at(currents, targets, level * weights)
            if (
                own.get("std")
                and own["origin"] + own["start"] <= begin < own["origin"] + own["stop"]
            ):
                np.add.at(noises, targets, (own["std"] * weights) ** 2 * own["dt"])
                self.model.notes.append(
                    f"a noise that changes every {own['dt']:g} ms is taken as white"
                )
        for group, ids in zip(self.model.groups, self._ids, strict=True):
            group.columns["I_e"] += currents[ids]
            group.columns[NOISE] += noises[ids]
        generators = [node for node in used if rates[node]]
        if parrots and not np.isin(_edges(target=np.array(parrots))["source"], list(used)).all():
            raise Refusal("it has parrot neurons that repeat other neurons")
        for name, ids in (("poisson", generators), ("parrots", parrots)):
            if ids:
                columns, is_private = {"rate": rates[ids]}, name == "poisson"
                self.model.groups.append(Group(name, len(ids), columns, is_private=is_private))
                self._ids.append(np.array(ids))
        self._cell = np.full(nest.network_size + 1, -1)  # of each node
        self._cell[np.concatenate(self._ids)] = np.arange(self.model.size)

    def _level(self, device: Section, time: float) -> float:
        """Its current or rate just after a time."""
        kind, notes = device["kind"], self.model.notes
        start, stop = (device["origin"] + device[key] for key in ("start", "stop"))
        if kind in _STIMULI or not start <= time < stop:
            when = "" if kind in _STIMULI else f" from {start:g} to {stop:g} ms"
            notes.append(f"a {kind}{when} is a stimulus, and is left out")
            return 0.0
        if device.get("dead_time"):
            notes.append(f"the dead time of a {kind} is left out")
        if kind != "step_current_generator":
            return next(device[key] for key in ("rate", "amplitude", "mean") if key in device)
        levels = np.append(0, device["amplitude_values"])
        level = levels[np.searchsorted(device["amplitude_times"], time, side="right")]
        if np.ptp(levels[1:] if len(levels) > 1 else levels):
            notes.append(f"a {kind} is held at the {level:g} pA that it has longest")
        return float(level)

    def _read_wiring(self, given: dict[str, Array] | None) -> None:
        """All of it would take minutes, so of a large network only some neurons' is read."""
        model, tables = self.model, []
        stride = min(nest.num_connections // _EDGES, len(self._neurons) // _LEAST_SAMPLE) + 1
        neurons = [
            own for own, group in zip(self._ids, model.groups, strict=True) if group.describe
        ]
        sample = np.concatenate(
            [own[:: min(stride, len(own) // _LEAST_SAMPLE + 1)] for own in neurons]
        )
        tables.append(_edges(source=self._neurons, target=sample))
        if len(sample) < len(self._neurons):
            model.heard = np.isin(np.arange(model.size), self._cell[sample])
            model.sent = model.heard | (np.arange(model.size) >= len(self._neurons))
            tables.append(_edges(source=sample, target=np.setdiff1d(self._neurons, sample)))
        tables = [own for own in (*tables, given) if own and len(own["source"])]
        if not tables:
            return
        edges = {key: np.concatenate([own[key] for own in tables]) for key in tables[0]}
        is_read = (self._cell[edges["source"]] >= 0) & np.isin(edges["target"], self._neurons)
        for name in dict.fromkeys(edges["synapse_model"][is_read].tolist()):
            own = is_read & (edges["synapse_model"] == name)
            model.pathways += self._pathways(name, {key: each[own] for key, each in edges.items()})

    def _pathways(self, name: str, edges: dict[str, Array]) -> Iterator[Pathway]:
        is_plastic, receptors = _is_plastic(name), np.unique(edges["receptor"])
        if "tau_psc" in nest.GetDefaults(name):
            self.model.notes.append(
                f"the resource of {name} starts to recover at once, not after tau_psc"
            )

        def plasticity(own: dict[str, Array], chosen: Array) -> Section | None:
            keys = ("U", "tau_rec", "tau_fac") if is_plastic else ()
            return {
                k: mean_of(own[k][chosen], f"{k} of {name}", self.model.notes) for k in keys
            } or None

        for port in np.split(receptors, len(receptors) if len(receptors) <= _MOST_RECEPTORS else 1):
            own = {key: each[np.isin(edges["receptor"], port)] for key, each in edges.items()}
            ends = self._cell[own["source"]], self._cell[own["target"]]
            yield Pathway(
                name, *ends, own["weight"], own["delay"], own["receptor"], partial(plasticity, own)
            )

    def spikes(self, duration: float) -> tuple[Array, Array]:
        """The cells that fire in a simulation, and when. The script's own files are not written."""
        recorder, start = nest.Create("spike_recorder"), nest.biological_time
        nest.Connect(_nodes(self._neurons), recorder, syn_spec={"delay": nest.min_delay})
        with tempfile.TemporaryDirectory() as folder:
            nest.set(data_path=folder, print_time=False)
            _SIMULATE(nest.resolution * round(duration / nest.resolution))
        events = recorder.events
        return self._cell[np.array(events["senders"], int)], np.array(events["times"]) - start


_SIMULATE = nest.Simulate


def on_simulation(
    take: Callable[[Callable[[], NestModel]], None], variables: Callable[[], Mapping[str, Any]]
) -> None:
    """Make a script's first simulation call `take` instead, with what reads the model."""

    def simulate(t: float) -> None:
        take(partial(NestModel, t, variables()))

    vars(nest).update(Simulate=simulate, Run=simulate, Prepare=lambda: None, RunManager=nullcontext)
