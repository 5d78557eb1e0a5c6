"""Draws single neurons from the cohorts of the mean field, and lays them out for their kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import ConvergenceError, MacroPRCError
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.in_time import Spiking, SpikingStart, runaway, stratified
from macroprc.neurons.kernels.spiking import VIOLATED
from macroprc.neurons.mixture.classes import Member
from macroprc.neurons.stateful.in_time import Density, machine_for, refusal_in
from macroprc.neurons.stateful.kernels import stepped
from macroprc.neurons.stateful.kernels.leaky import GAP, GROUP, OFFSET, RELEASE, LeakyNeurons
from macroprc.numerics.arrays import Floats, Integers

# For leaky integrators: the neurons per rejected candidate at which their bounds are renewed, and
# the candidates that a window aims at. Paired runs pay for tighter bounds, since they drift apart
# once one accepts a candidate that the other rejects.
_PLAIN, _PAIRED = (24, 24), (200, 8)


class Drawn(NamedTuple):
    """Neurons, oldest first."""

    labels: Integers
    offsets: Floats  # of each one's own I_ext
    released: Floats  # the time at which its refractory period ends, or ended
    state: Floats  # [variable, neuron]


def draw_neurons(member: Member[Neuron], m: int, start: SpikingStart) -> Drawn:
    """One from each equal share of the Gaussian of I_ext, and of its class's ages."""
    neuron, rng, size, dt = member.neuron, start.rng, start.sizes[m], start.dt
    density = Density.of(start.densities[m], neuron, len(member.offsets), dt)
    classes, offsets = member.at_quantiles(stratified(rng, size))
    whole, part = divmod(neuron.T_ref / dt, 1)
    young = int(whole) + 1
    steps = np.append(np.arange(young), whole + part + np.arange(len(density.mass) + 1))
    masses = np.vstack([density.spikes[:young] * np.diff(steps)[:young, None], density.mass])
    states = np.empty((neuron.size, *masses.shape))
    states[:, :young], states[:, young:] = neuron.reset[:, None, None], density.state
    states[neuron.carried, :young] = density.young[:, :young]
    ages, state = np.empty(size), np.empty((neuron.size, size))
    for q in np.unique(classes):
        own = rng.permutation(np.flatnonzero(classes == q))
        shares = stratified(rng, len(own))
        below = np.append(0, np.cumsum(np.maximum(masses[:, q], 0)))
        cohorts = np.searchsorted(below, shares * below[-1]).clip(1, len(masses)) - 1
        ages[own] = dt * np.interp(shares * below[-1], below, steps)
        state[:, own] = states[:, cohorts, q]
    order = np.argsort(-ages)
    return Drawn(rng.permutation(size), offsets[order], neuron.T_ref - ages[order], state[:, order])


class LeakySpiking(Spiking):
    """Each neuron has its own voltage, adaptation and I_ext."""

    def __init__(
        self, members: Sequence[Member[Neuron]], member: Integers, start: SpikingStart
    ) -> None:
        self.members, sizes = members, start.sizes
        terms, total = max(each.neuron.size for each in members), int(sizes.sum())
        groups, (decays, jumps) = np.zeros(len(members), GROUP), np.zeros((2, len(members), terms))
        per_miss, groups["wanted"] = _PAIRED if start.paired else _PLAIN
        groups["size"], groups["first"] = sizes, np.cumsum(sizes) - sizes
        groups["most_misses"] = sizes // per_miss + 8
        slots, labels = np.zeros((GAP + terms, 2 * total + 1)), np.zeros(2 * total + 1, np.int64)
        queue, queued_labels = np.zeros((GAP + terms, total)), np.zeros(total, np.int64)
        for m, (each, group) in enumerate(zip(members, groups, strict=True)):
            leaky, own = each.neuron.equations.leaky, slice(GAP, GAP + each.neuron.size)
            assert leaky is not None
            per_volt, times = 1 / leaky.softness, np.array([leaky.tau_m, *leaky.taus])
            decays[m, : len(times)] = 1 / times
            jumps[m, 1 : len(times)] = -per_volt * np.array(leaky.jumps)
            group["terms"] = len(times)
            group["T_ref"] = each.neuron.T_ref
            group["per_volt"] = per_volt
            group["V_rest"], group["V_reset"] = per_volt * leaky.V_rest, per_volt * leaky.V_reset
            group["log_rate"] = np.log(leaky.rate) - per_volt * leaky.threshold
            group["epoch_length"], group["longest_epoch"] = times.min() / 16, 16 * times.min()

            drawn = draw_neurons(each, m, start)
            free = int(np.searchsorted(drawn.released, 0.0, side="right"))
            group["slots"], group["queued"] = free, sizes[m] - free
            group["U"] = per_volt * drawn.state[0, 0]
            rows = np.zeros((GAP + terms, sizes[m]))
            rows[OFFSET] = per_volt * drawn.offsets
            rows[RELEASE] = drawn.released
            rows[own] = -per_volt * drawn.state
            rows[GAP] = -rows[GAP] - rows[OFFSET] - group["U"]
            rows[own, free:] *= np.exp(-drawn.released[free:] / times[:, None])
            in_slots = slice(2 * group["first"], 2 * group["first"] + free)
            in_queue = slice(group["first"], group["first"] + group["queued"])
            slots[:, in_slots], labels[in_slots] = rows[:, :free], drawn.labels[:free]
            queue[:, in_queue], queued_labels[in_queue] = rows[:, free:], drawn.labels[free:]
        self.arrays = LeakyNeurons(
            member, groups, decays, 0 * decays, jumps, slots, labels, queue, queued_labels
        )

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        name, group = self.members[member].neuron.name, self.arrays.groups[member]
        where = (
            f"population {name!r} at {now:.6g} ms, near V = {group['U'] / group['per_volt']:.6g}"
        )
        if status == VIOLATED:
            return ConvergenceError(
                f"the rate exceeded its bound in {where}, so the spikes would be biased"
            )
        if group["T_ref"] == 0:
            return runaway(name, limits.RATE, now)
        return ConvergenceError(f"the rate of {where} is too high to time its spikes")


class SteppedSpiking(Spiking):
    """Each neuron has its own state and I_ext."""

    def __init__(
        self, members: Sequence[Member[Neuron]], member: Integers, start: SpikingStart
    ) -> None:
        self.members, count, total = members, len(members), int(start.sizes.sum())
        machine = machine_for([each.neuron for each in members], [1] * count)
        groups = np.zeros(count, stepped.GROUP)
        groups["size"], groups["first"] = start.sizes, np.cumsum(start.sizes) - start.sizes
        neurons = np.zeros((stepped.RUNNING + 1, total))
        state = np.zeros((machine.reset.shape[1], total))
        labels = np.zeros(total, np.int64)
        for m, (each, group) in enumerate(zip(members, groups, strict=True)):
            drawn = draw_neurons(each, m, start)
            own = slice(group["first"], group["first"] + group["size"])
            neurons[stepped.OFFSET, own] = drawn.offsets
            neurons[stepped.RELEASE, own] = drawn.released
            state[: each.neuron.size, own], labels[own] = drawn.state, drawn.labels
        neurons[stepped.SPIKE] = np.inf
        integrals = np.zeros((count, machine.plans["inputs"].max()))
        self.arrays = stepped.SteppedNeurons(
            member, machine, groups, float(start.step), neurons, state, labels, integrals
        )

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        return refusal_in(self.arrays.machine, member, self.members[member].neuron)
