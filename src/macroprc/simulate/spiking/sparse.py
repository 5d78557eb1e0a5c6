"""The sparse connections of a network of so many neurons, and the limits on them."""

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.neurons.in_time import Projection
from macroprc.numerics.arrays import Integers


def projections(circuit: Circuit, sizes: Integers) -> list[Projection]:
    """In the order of their senders, and without the spikes from before the start."""
    found = []
    for link, inputs, fed, _ in zip(*circuit.sparse, strict=True):
        b, _, J, delay = (each[link].item() for each in circuit.connections)
        a = int(circuit.owner[fed])
        name = f"the connection from {circuit.names[b]!r} to {circuit.names[a]!r}"
        if not inputs.is_integer():
            raise NetworkError(f"{name} has {inputs:g} inputs, but wiring needs a whole number")
        if inputs > sizes[b]:
            raise NetworkError(
                f"{name} gives each neuron {inputs:,.0f} inputs, but there are only {sizes[b]:,} "
                "senders; use more neurons"
            )
        if not delay:
            raise NetworkError(
                f"{name} has `inputs` and no delay, so that one spike could set off others without "
                "end; single neurons need one, such as 0.1 ms"
            )
        jump = circuit.populations[a].jump(J, inputs)
        found.append(Projection(b, a, int(sizes[b]), int(inputs), jump, delay, np.zeros(0)))
    return sorted(found, key=lambda each: each.source)


def longest_step(circuit: Circuit, sizes: Integers) -> float:
    """A spike must arrive in a later step, also in the run at twice the step."""
    return min((each.delay / 2 for each in projections(circuit, sizes)), default=np.inf)


def require_wiring(circuit: Circuit, sizes: Integers, spikes_each: float, step: float) -> None:
    """Refuse synapses that would not fit in memory, or take days at so many spikes a neuron."""
    wired = projections(circuit, sizes)
    if step > (longest := longest_step(circuit, sizes)) * (1 + 1e-12):
        raise NetworkError(
            f"dt is {step:g} ms, but must be at most {longest:g} ms, half the shortest delay of a "
            "connection with `inputs`"
        )
    synapses = sum(each.inputs * int(sizes[each.target]) for each in wired)
    counters = sum(each.slots(step) * int(sizes[each.target]) for each in wired)
    if synapses > limits.SYNAPSES:
        raise NetworkError(
            f"{synapses:,} synapses are past the limit of {limits.SYNAPSES:,}; use fewer neurons"
        )
    if counters > limits.SYNAPSES:
        raise NetworkError(
            f"the spikes in transit need {counters:,} counters, one for each neuron, connection "
            f"and step of its delay, and the limit is {limits.SYNAPSES:,}; use fewer neurons or a "
            "longer dt"
        )
    if (events := synapses * spikes_each) > limits.SYNAPTIC_EVENTS:
        raise NetworkError(
            f"about {events:.1e} spikes would cross a synapse, which is past the limit of "
            f"{limits.SYNAPTIC_EVENTS:g}; use fewer neurons or a shorter run"
        )
