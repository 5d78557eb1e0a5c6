"""Reads the objects of a Brian2 `Network`."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import brian2
import numpy as np
from brian2.core.namespace import get_local_namespace

from .brian2_formulas import Scope, in_our_units, numeric, parsed
from .brian2_neurons import Neuron, Port, columns_of
from .brian2_synapses import Transmission
from .model import Array, Cells, Group, Model, Pathway, Refusal, Values, steady_span

_COMPILED_FROM = 2_000_000  # synapses, past which compiling is quicker than NumPy
_MONITORS = brian2.EventMonitor, brian2.StateMonitor, brian2.PopulationRateMonitor
_RUN = brian2.Network.run


def _whole(group: Any) -> tuple[Any, int]:
    """The group of which this may be a part, and where in that it starts."""
    return (group.source, group.start) if isinstance(group, brian2.Subgroup) else (group, 0)


def _refuse_others(objects: list[Any]) -> None:
    for each in objects:
        if isinstance(each, brian2.SpatialNeuron):
            raise Refusal("its neurons have several compartments")
        if isinstance(each, brian2.NetworkOperation):
            raise Refusal("it has a network_operation, whose Python cannot be read")
        if type(each).__name__ == "CodeRunner":
            raise Refusal(
                f"it changes values by run_regularly: `{' '.join(each.abstract_code.split())[:60]}`"
            )
        if isinstance(each, brian2.Synapses) and any(p.prepost == "post" for p in each._pathways):
            raise Refusal("it has STDP: its synapses have code on_post")


class Brian2Model:
    """What a network holds, for a simulation of some duration."""

    def __init__(self, network: Any, namespace: Mapping[str, Any], duration: float) -> None:
        self._network, self._namespace = network, namespace
        objects = [each for each in network.sorted_objects if each.active]
        _refuse_others(objects)
        self._groups = [each for each in objects if isinstance(each, brian2.NeuronGroup)]
        if not self._groups:
            raise Refusal("it has no neurons")
        self.model = Model(min(1e3 * each.clock.dt_ for each in self._groups))
        spaces = [namespace, *(getattr(each, "namespace", None) or {} for each in objects)]
        timed = [
            own for space in spaces for own in space.values() if isinstance(own, brian2.TimedArray)
        ]
        changes = [
            1e3 * own.dt * (1 + k)
            for own in timed
            if own.values.ndim == 1
            for k in np.flatnonzero(np.diff(own.values))
        ]
        self.model.span = steady_span(changes, 1e3 * network.t_, duration)
        self._first, self._scopes = dict[str, int](), list[Scope]()
        self._ports: dict[str, set[str]] = defaultdict(set)
        for each in self._groups:
            self._add(
                each,
                Group(self._name(each), len(each), columns_of(each), partial(self._cells, each)),
            )
        for each in objects:
            if isinstance(each, brian2.PoissonGroup):
                self._add(each, Group(self._name(each), len(each), {"rate": self._rates(each)}))
        for each in objects:
            if isinstance(each, brian2.Synapses) and len(each):
                self._read_synapses(each)
            elif isinstance(each, brian2.PoissonInput):
                self._read_input(each)
        for name, own in [*namespace.items(), *((self._name(own), own) for own in self._groups)]:
            if isinstance(own, brian2.Group) and _whole(own)[0].name in self._first:
                self.model.names.append((name, self._numbers(own)))

    def _name(self, item: Any) -> str:
        """The script's variable, or else Brian2's own name."""
        given = (name for name, own in self._namespace.items() if own is item)
        return next(given, item.name)

    def _scope(self, owner: Any) -> Scope:
        self._scopes.append(Scope(owner, self._namespace, self.model.span[0]))
        return self._scopes[-1]

    def _add(self, item: Any, group: Group) -> None:
        self._first[item.name] = self.model.size
        self.model.groups.append(group)

    def _numbers(self, group: Any) -> Array:
        whole, start = _whole(group)
        return self._first[whole.name] + start + np.arange(len(group))

    def _cells(self, group: Any, values: Values) -> Cells:
        found = Neuron(group, self._scope(group), self._ports[group.name], values).cells()
        for name in set().union(*(each.held for each in self._scopes)):
            self.model.notes.append(
                f"the TimedArray {name} is held at the value that it has longest"
            )
        return found

    def _constant(self, owner: Any, text: str, columns: Mapping[str, Array]) -> Array:
        tree = (scope := self._scope(owner)).expanded(parsed(text))
        return np.broadcast_to(numeric(tree, scope.constants | dict(columns)), len(owner))

    def _rates(self, group: Any) -> Array:
        if hasattr(rates := group.variables["rates"], "expr"):
            return self._constant(group, rates.expr, {"i": np.arange(len(group))})
        return np.broadcast_to(in_our_units(rates.get_value(), rates.dim), len(group))

    def _read_input(self, given: Any) -> None:
        (group, start), targets = _whole(given.group), self._numbers(given.group)
        own = slice(start, start + len(targets))
        columns = {
            k: v for k, v in columns_of(group).items() if k not in group.equations.diff_eq_names
        }
        if isinstance(weight := given.weight, str):
            weights = self._constant(group, weight, columns)[own]
        else:
            weights = np.full(len(targets), in_our_units(weight, brian2.get_dimensions(weight)))
        name = self._name(given).replace("poissoninput", "poisson")
        columns = {"rate": np.array([float(given.rate) / 1e3])}
        self._add(given, Group(name, 1, columns, stands_for=int(given.N), is_private=True))
        sources, port = (
            np.full(len(targets), self._first[given.name]),
            Port({given.target_var: 1.0}),
        )
        self._ports[group.name].add(given.target_var)
        self.model.pathways.append(
            Pathway("PoissonInput", sources, targets, weights, 0.0 * targets, port)
        )

    def _read_synapses(self, synapses: Any) -> None:
        name, (sender, _), (target, _) = (
            self._name(synapses),
            _whole(synapses.source),
            _whole(synapses.target),
        )
        if isinstance(sender, brian2.SpikeGeneratorGroup):
            self.model.notes.append(
                f"the SpikeGeneratorGroup {self._name(sender)} is a stimulus, and is left out"
            )
            return
        if sender.name not in self._first or target not in self._groups:
            raise Refusal(f"{name} joins something other than neurons")
        if len(synapses._pathways) != 1 and synapses.summed_updaters:
            raise Refusal(
                f"it has gap junctions or graded synapses: {name} sums what no spike drives"
            )
        sources = self._first[sender.name] + synapses.variables["_synaptic_pre"].get_value()
        targets = self._first[target.name] + synapses.variables["_synaptic_post"].get_value()
        for pathway in synapses._pathways:
            delays = np.broadcast_to(1e3 * pathway.variables["delay"].get_value(), len(sources))
            code = Transmission(
                synapses, pathway.code, self._scope(synapses), name, self.model.notes
            )
            for weights, port, plasticity in code.effects():
                self._ports[target.name] |= set(port.shares)
                edges = sources, targets, np.broadcast_to(weights, len(sources)), delays
                for_all = partial(lambda own, _: own, plasticity)
                self.model.pathways.append(Pathway(name, *edges, port, for_all))

    def spikes(self, duration: float) -> tuple[Array, Array]:
        """The cells that fire in a simulation, and when."""
        monitors = [brian2.SpikeMonitor(each) for each in self._groups]
        for each in self._network.sorted_objects:
            each.active &= not isinstance(each, _MONITORS)
        self._network.objects |= set(monitors)  # which `add` refuses for the implicit network
        if sum(len(each.sources) for each in self.model.pathways) > _COMPILED_FROM:
            brian2.prefs.codegen.target = "auto"
        _RUN(self._network, duration * brian2.ms, namespace=self._namespace)
        cells = [
            self._first[group.name] + own.i[:]
            for group, own in zip(self._groups, monitors, strict=True)
        ]
        return np.concatenate(cells), 1e3 * np.concatenate([own.t_[:] for own in monitors])


def on_simulation(take: Callable[[Callable[[], Brian2Model]], None], _: object) -> None:
    """Make a script's first simulation call `take` instead, with what reads the model."""

    def run(
        network: Any, duration: Any, *_: Any, namespace: Any = None, level: int = 0, **__: Any
    ) -> None:
        if float(duration):
            namespace = get_local_namespace(level + 1) if namespace is None else namespace
            take(partial(Brian2Model, network, namespace, 1e3 * float(duration)))

    brian2.Network.run = run
    brian2.set_device = lambda *_, **__: None  # a standalone device has no values before its run
    brian2.prefs.codegen.target = "numpy"  # which needs no compiler
