"""Lays the equations of several populations out for the simulators' kernels."""

from collections.abc import Sequence

import numpy as np

from macroprc.errors import NetworkError
from macroprc.formulas.program import join_programs
from macroprc.neurons.stateful.kernels.machine import LARGEST_STATE, PLAN, Machine
from macroprc.neurons.stateful.neuron import Neuron

_WIDTH = 192  # columns in a chunk, whose registers then fit the fastest cache


def machine_for(neurons: Sequence[Neuron], multiples: Sequence[int]) -> Machine:
    """Each one's chunks have a multiple of so many columns."""
    layouts, count = [neuron.stepped for neuron in neurons], len(neurons)
    program, starts = join_programs([layout.program for layout in layouts])
    size = max(neuron.size for neuron in neurons)
    plans, outputs = np.zeros(count, PLAN), np.zeros((count, 3 * size + 1), np.int64)
    reset, place = np.zeros((count, size)), np.full((count, size), -1)
    for m, (neuron, layout, plan) in enumerate(zip(neurons, layouts, plans, strict=True)):
        plan["states"], plan["inputs"] = neuron.size, neuron.input_count
        plan["carried"], plan["first_row"] = len(neuron.carried), starts[m]
        plan["drift"], plan["firing"], plan["end"] = starts[m] + layout.starts
        plan["corrections"], plan["T_ref"] = 0 if neuron.uncoupled else 2, neuron.T_ref
        plan["reads_input"] = neuron.rate_reads_input
        plan["width"] = max(_WIDTH // multiples[m], 1) * multiples[m]
        rows = starts[m] + np.concatenate(layout.outputs)
        outputs[m, : len(rows)], reset[m, : neuron.size] = rows, neuron.reset
        place[m, neuron.carried] = range(len(neuron.carried))
    width = plans["width"].max()
    registers = program.values[:, None].repeat(width, axis=1)
    spans, work = np.zeros((2, width)), np.zeros((4, size, width))
    return Machine(program, plans, outputs, reset, place, registers, spans, work)


def own_copy(machine: Machine) -> Machine:
    """For another thread."""
    return machine._replace(
        registers=machine.registers.copy(), spans=machine.spans.copy(), work=machine.work.copy()
    )


def refusal_in(machine: Machine, member: int, neuron: Neuron, population: str) -> NetworkError:
    """The error for the chunk at which a kernel stopped, which its registers still hold."""
    first = machine.plans["first_row"][member]
    *values, x = machine.registers[first : first + neuron.size + neuron.input_count + 1]
    rates = machine.registers[machine.outputs[member, 2 * neuron.size]]
    is_sound = (rates >= 0) & (np.abs(values) < LARGEST_STATE / 2).all(axis=0)
    column = int(is_sound.argmin())
    return neuron.refusal(population, np.array(values)[:, column], x[column])
