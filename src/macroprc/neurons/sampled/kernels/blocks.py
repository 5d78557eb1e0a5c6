"""Takes blocks of neurons through steps by their generated code, and collects their spikes."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from macroprc.execution.compiler import inlined, inner, kernel
from macroprc.neurons.sampled.kernels import layout
from macroprc.neurons.sampled.kernels.layout import BLOCK
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.variates import word_at

_LANES = 32  # in one word of the events
_RAREST = 2.0**-28  # chance of a count that a table has


class Machine(NamedTuple):
    """One population's generated step, and what the loops must know beside it."""

    address: int
    inputs: int  # those of its formulas; the rates of its trains follow them
    first_table: int
    shots: Floats  # [train, 3]: its area, its fixed rate or else -1, and its synapse's first row
    first_release: int
    releases: Floats  # [release, 4]: as in `Release`


@intrinsic
def _call(_context: Any, address: Any, block: Any, scalars: Any, key: Any, events: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        block, scalars, events = (
            context.make_array(signature.args[k])(context, builder, given[k]).data
            for k in (1, 2, 4)
        )
        kind = ir.FunctionType(
            ir.IntType(32), [block.type, scalars.type, given[3].type, events.type]
        )
        function = builder.inttoptr(given[0], kind.as_pointer())
        return builder.call(function, [block, scalars, given[3], events])

    return types.int32(address, block, scalars, key, events), generate


@intrinsic
def _lowest_bit(_context: Any, word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.cttz(given[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@inner
def set_inputs(machine: Machine, inputs: Floats, dt: float, scalars: Any) -> None:
    """Write a step's inputs and the tables of its trains. A train with no area is left out."""
    for k in range(machine.inputs):
        scalars[layout.INPUTS + k] = inputs[k]
    fed = machine.inputs
    for k in range(len(machine.shots)):
        table, rate = scalars[machine.first_table + layout.TABLE * k :], machine.shots[k, 1]
        if rate < 0:
            rate, fed = max(inputs[fed], 0.0), fed + 1
        mean = min(rate * dt, layout.MOST_COUNT) if machine.shots[k, 0] else 0.0
        chance, length = math.exp(-mean), 0
        beyond = 1.0 - chance
        while not length or length % 4 or (beyond > _RAREST and length < layout.TABLE - 4):
            table[layout.CHANCES + length] = beyond
            length += 1
            chance *= mean / length
            beyond -= chance
        table[layout.MEAN], table[layout.LENGTH] = mean, length
        table[layout.DRIVE] = (
            machine.shots[k, 0] / dt * math.sqrt(max(rate * dt / layout.MOST_COUNT, 1))
        )


@inner
def step_block(
    machine: Machine, block: Any, scalars: Any, key: Any, events: Any, spikes: Floats, size: int
) -> tuple[int, int]:
    """Returns the faults, and the spikes of the first `size` neurons.

    Each is a row: the neuron, the time to the end of the step, and its weight in each output.
    """
    faults: int = _call(machine.address, block, scalars, key, events)  # type: ignore[call-arg]
    count, words = 0, events[layout.FIRED].view(np.uint32)
    for word in range(BLOCK // _LANES):
        bits = np.int64(words[word])
        while bits:
            neuron = _LANES * word + _lowest_bit(bits)
            bits &= bits - 1
            if neuron < size:
                spikes[count, 0], spikes[count, 1] = neuron, events[layout.LEFT, neuron]
                _release(machine, block, neuron, events[layout.INTERVAL, neuron], spikes[count])
                count += 1
    return faults, count


@inlined
def _release(machine: Machine, block: Any, neuron: int, interval: float, spike: Floats) -> None:
    spike[2] = 1.0
    for k in range(len(machine.releases)):
        own, row = machine.releases[k], machine.first_release + 2 * k
        x = 1.0 + (block[row, neuron] - 1.0) * math.exp(-interval / own[1])
        u = own[0] + (
            (block[row + 1, neuron] - own[0]) * math.exp(-interval / own[2]) if own[2] else 0.0
        )
        spike[3 + k] = (u * x / own[0]) ** 2 if own[3] else u * x
        block[row, neuron], block[row + 1, neuron] = x - u * x, u + own[0] * (1.0 - u)


@kernel
def tabulate(machine: Machine, inputs: Floats, dt: float, scalars: Any) -> None:
    """The scalars of each step, from its inputs."""
    for n in range(len(inputs)):
        set_inputs(machine, inputs[n], dt, scalars[n])


@kernel
def follow(
    machine: Machine,
    blocks: Any,
    keys: Any,
    scalars: Any,
    settling: int,
    cycles: int,
    events: Any,
    spikes: Floats,
    sums: Floats,
) -> int:
    """Take each block through cycles of the scalars. Returns the faults.

    After `settling` cycles, each spike is shared between the ends of its step in [output, step].
    """
    steps, faults, dt = len(scalars), 0, scalars[0, layout.STEP]
    for k in range(len(blocks)):
        for cycle in range(settling + cycles):
            for n in range(steps):
                key = word_at(keys[k], cycle * steps + n)
                failed, count = step_block(
                    machine, blocks[k], scalars[n], key, events, spikes, BLOCK
                )
                faults += failed
                for j in range(count if cycle >= settling else 0):
                    early = spikes[j, 1] / dt
                    for output in range(len(sums)):
                        sums[output, n] += early * spikes[j, 2 + output]
                        sums[output, (n + 1) % steps] += (1.0 - early) * spikes[j, 2 + output]
    return faults
