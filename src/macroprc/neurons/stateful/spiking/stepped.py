"""Lays neurons with any equations out for the kernel that steps them."""

from collections.abc import Sequence

import numpy as np

from macroprc.errors import MacroPRCError
from macroprc.neurons.in_time import Spiking, SpikingStart
from macroprc.neurons.stateful.kernels import stepped
from macroprc.neurons.stateful.machine import machine_for, refusal_in
from macroprc.neurons.stateful.members import Member
from macroprc.neurons.stateful.spiking.draw import draw_neurons
from macroprc.numerics.arrays import Integers


class SteppedSpiking(Spiking):
    """Each neuron has its own state and I_ext."""

    def __init__(self, members: Sequence[Member], member: Integers, start: SpikingStart) -> None:
        self.members, count, total = members, len(members), int(start.sizes.sum())
        machine = machine_for([each.neuron for each in members], [1] * count)
        groups = np.zeros(count, stepped.GROUP)
        groups["size"], groups["first"] = start.sizes, np.cumsum(start.sizes) - start.sizes
        neurons, state = (
            np.zeros((stepped.RUNNING + 1, total)),
            np.zeros((machine.reset.shape[1], total)),
        )
        labels = np.zeros(total, np.int64)
        for m, (each, group) in enumerate(zip(members, groups, strict=True)):
            drawn, own = (
                draw_neurons(each, m, start),
                slice(group["first"], group["first"] + group["size"]),
            )
            neurons[stepped.OFFSET, own], neurons[stepped.RELEASE, own] = (
                drawn.offsets,
                drawn.released,
            )
            state[: each.neuron.size, own], labels[own] = drawn.state, drawn.labels
        neurons[stepped.SPIKE] = np.inf
        integrals = np.zeros((count, machine.plans["inputs"].max()))
        self.arrays = stepped.SteppedNeurons(
            member, machine, groups, float(start.step), neurons, state, labels, integrals
        )

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        neuron, name, *_ = self.members[member]
        return refusal_in(self.arrays.machine, member, neuron, name)
