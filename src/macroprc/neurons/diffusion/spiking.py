"""Draws neurons with diffusive noise from their density, and wires their sparse connections."""

from collections.abc import Sequence

import numpy as np

from macroprc.errors import ConvergenceError, MacroPRCError
from macroprc.neurons.diffusion.in_time import Layout
from macroprc.neurons.diffusion.kernels import spiking as kernel
from macroprc.neurons.diffusion.kernels.stepping import DEGREE
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.in_time import (
    Spiking,
    SpikingStart,
    planned_spikes,
    really_reached,
    stratified,
    too_many_spikes,
    wiring,
)
from macroprc.neurons.kernels.spiking import UNBOUNDED
from macroprc.neurons.mixture.classes import Member
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import quantiles

_GATE_POINTS = 8193
_GATE_RANGE = 12  # in distances from the threshold to the lowest of the reset, rest and reversals


class NoisySpiking(Spiking):
    """Each neuron has its own voltage and I_ext."""

    def __init__(
        self, members: Sequence[Member[Neuron]], member: Integers, start: SpikingStart
    ) -> None:
        self.members, self.step, count = members, start.step, len(members)
        plans = planned_spikes(start, [each[:-1] for each in start.at_once])
        groups = np.zeros(count + 1, kernel.GROUP)
        groups["size"], groups["first"] = plans.groups["size"], plans.groups["first"]
        groups["key"] = start.rng.integers(2**64, size=count + 1, dtype=np.uint64)
        inputs = max(each.neuron.input_count for each in members) - 1
        points = 1 if all(each.neuron.is_linear for each in members) else _GATE_POINTS
        neurons = np.zeros((kernel.RELEASE + 1, start.sizes.sum()))
        linear, gates = np.zeros((count, inputs, 2)), np.zeros((count, inputs, points))
        for m, (each, group) in enumerate(zip(members, groups, strict=False)):
            own = neurons[:, group["first"] :][:, : group["size"]]
            own[:] = _draw(each, m, start)
            _describe(each.neuron, group, linear[m], gates[m])
        self.arrays = kernel.NoisyNeurons(
            member,
            plans,
            groups,
            neurons,
            np.empty((3, kernel.BATCH)),
            linear,
            gates,
            *_wired(member, start),
        )
        for k, link in enumerate(start.projections):
            senders = start.rng.integers(link.senders, size=len(link.earlier))
            kernel.count_earlier(self.arrays, k, senders, link.earlier)

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        name = self.members[member].neuron.name
        if status == UNBOUNDED:
            return too_many_spikes(name, self.step, now)
        return ConvergenceError(
            f"at {now:.4g} ms a voltage of population {name!r} has fallen below "
            f"{self.arrays.groups[member]['lowest']:.4g}, which is past the table of its gates"
        )


def _describe(neuron: Neuron, group: np.void, linear: Floats, gates: Floats) -> None:
    """Fill in a group's constants, and what a unit of each input adds to the drift."""
    for name in ("tau_m", "T_ref", "V_reset", "V_rest", "threshold"):
        group[name] = getattr(neuron, name)
    group["D"], group["inputs"] = neuron.sigma**2 / neuron.tau_m, neuron.input_count - 1
    group["gated"], group["lowest"], linear[0, 0] = not neuron.is_linear, -np.inf, 1 / neuron.tau_m
    for k, (reversal, gate) in enumerate(zip(neuron.reversals, neuron.gates, strict=True), 1):
        if gate is None:
            linear[k] = np.array([reversal, 1]) / neuron.tau_m
    if not neuron.is_linear:
        known = [neuron.V_reset, neuron.V_rest, *(E for E in neuron.reversals if E is not None)]
        span = _GATE_RANGE * (neuron.threshold - min(known) + neuron.sigma)
        V = np.linspace(neuron.threshold - span, neuron.threshold + span / 10, _GATE_POINTS)
        group["lowest"], group["per_volt"] = V[0], 1 / (V[1] - V[0])
        with really_reached():
            shapes = neuron.shapes(V).T[1:]
        gates[1 : len(shapes) + 1] = (
            shapes * np.array([bool(each) for each in neuron.gates])[:, None]
        )


def _draw(member: Member[Neuron], m: int, start: SpikingStart) -> Floats:
    """Rows of each neuron's voltage, what its own I_ext adds to the drift, and its release.

    One comes from each equal share of the Gaussian of I_ext, and of its class's density.
    """
    neuron, rng, size, dt = member.neuron, start.rng, start.sizes[m], start.dt
    layout = Layout(member, dt)
    spikes, mass = layout.rows(start.densities[m])
    voltages = layout.voltages(mass.shape[1] // DEGREE)
    cells = voltages.edges[0] + np.append(0, np.cumsum(voltages.weights[:-1]))
    ages = np.minimum(dt * np.arange(layout.recent + 1), neuron.T_ref)
    classes, offsets = member.at_quantiles(rng.permutation(stratified(rng, size)))
    V, age = np.empty((2, size))
    for q in np.unique(classes):
        own, young = np.flatnonzero(classes == q), spikes[q, ::-1] * np.diff(ages) / dt
        shares = rng.permutation(stratified(rng, len(own)))
        shares *= young.sum() + mass[q].sum()
        age[own], past = quantiles(ages, young, shares), shares - young.sum()
        V[own] = np.where(past > 0, quantiles(cells, mass[q], past), neuron.V_reset)
    return np.array([V, offsets / neuron.tau_m, neuron.T_ref - age])


def _wired(member: Integers, start: SpikingStart) -> tuple[np.ndarray, ...]:
    """The links, where each sender's targets start, those targets, and the rings of arrivals."""
    links, ring, first_sender, drawn = np.zeros(len(start.projections), kernel.LINK), 0, 0, []
    for k, each in enumerate(start.projections):
        m, slots = member[each.target], each.slots(start.step)
        links[k] = m, first_sender, ring, slots, 0, each.jump, each.delay
        ring, first_sender = ring + slots * start.sizes[m], first_sender + each.senders + 1
        key = int(start.rng.integers(2**64, dtype=np.uint64))
        drawn.append((key, each.senders, each.inputs, int(start.sizes[m])))
    return links, *wiring(drawn, start.kept), np.zeros(ring, np.int32)
