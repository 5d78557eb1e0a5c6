"""Wires a network of so many neurons, as the records that the event loop reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.neurons.abilities import Sampled, TakesNoise
from macroprc.neurons.in_time import Projection
from macroprc.neurons.kernels.spiking import INPUT, SENT, SYNAPSE, WINDOW, Windows
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import quantiles
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.simulate.spiking.kernels.events import ARRIVAL, CONTACT, LANE, Pathways, schedule


def projections(circuit: Circuit, sizes: Integers) -> list[Projection]:
    """The sparse connections in the order of their senders, without the spikes before the start."""
    found = []
    for link, inputs, fed, _, _ in zip(*circuit.sparse, strict=True):
        row, _, J, delay = (each[link].item() for each in circuit.connections)
        a, b = int(circuit.owner[fed]), int(circuit.sender[row])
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
        if isinstance(target := circuit.populations[a], Sampled):
            output = list(np.ravel(circuit.outputs_of[b])).index(row)
            jump, train = J / inputs, fed - circuit.inputs_of[a].stop + target.rate_inputs
        else:
            jump, output, train = circuit.having(TakesNoise)[a].jump(J, inputs), 0, 0
        found.append(
            Projection(b, a, int(sizes[b]), int(inputs), jump, delay, np.zeros(0), output, train)
        )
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


def shared_records(
    circuit: Circuit,
    state: State,
    sizes: Integers,
    scale: float,
    rng: np.random.Generator,
    sparse: Sequence[Projection],
) -> Windows:
    """The windows, inputs and synapses at the start. `scale` is the circuit's time scale."""
    windows = np.zeros(circuit.size, WINDOW)
    for name, ranges in (("inputs", circuit.inputs_of), ("synapses", circuit.synapses_of)):
        windows[f"{name}_from"] = [own.start for own in ranges]
        windows[f"{name}_to"] = [own.stop for own in ranges]
    windows["due"], windows["length"] = np.inf, scale / 1000
    windows["key"], windows["stream"] = rng.integers(2**64, size=(2, circuit.size), dtype=np.uint64)
    windows["next_lap"] = windows["planned"] = np.inf
    windows["budget"] = rng.exponential(size=circuit.size)

    inputs = np.zeros(len(circuit.owner), INPUT)
    inputs["resting"] = inputs["level"] = circuit.resting

    synapses = np.zeros(len(circuit.synapses), SYNAPSE)
    filters = circuit.synapses.tau > 0
    synapses["input"] = circuit.feeds
    synapses["first"], synapses["second"] = state.synapses * filters
    with np.errstate(divide="ignore"):
        synapses["decay"] = np.where(filters, 1 / circuit.synapses.tau, 0)
        synapses["rise"] = 1 / circuit.synapses.tau_rise
    jumps = _jumps(circuit, sizes) * filters[circuit.connections.synapse]
    np.maximum.at(synapses["jump_up"], circuit.connections.synapse, jumps)
    np.maximum.at(synapses["jump_down"], circuit.connections.synapse, -jumps)

    sent = np.zeros(len(sparse), SENT)
    sent["target"] = [each.target for each in sparse]
    firsts = np.searchsorted([each.source for each in sparse], np.arange(circuit.size + 1))
    windows["sparse_from"], windows["sparse_to"] = firsts[:-1], firsts[1:]
    return Windows(windows, inputs, synapses, sent)


def pathways(
    stepper: Stepper, state: State, sizes: Integers, windows: Any, rng: np.random.Generator
) -> Pathways:
    """The connections, with the spikes from before the start. Each window learns of its lanes."""
    circuit = stepper.circuit
    named = circuit.connections.synapse < circuit.named_synapses  # neurons hold their own variables
    sources, delays = circuit.connections.source[named], circuit.connections.delay[named]
    pairs = list(zip(sources.tolist(), delays.tolist(), strict=True))
    delayed = {pair: lane for lane, pair in enumerate(sorted({pair for pair in pairs if pair[1]}))}
    path = np.array([circuit.size + delayed[b, d] if d else b for b, d in pairs], int)
    order = np.argsort(path, kind="stable")
    contacts = np.zeros(len(order), CONTACT)
    contacts["synapse"] = circuit.connections.synapse[order]
    contacts["jump"] = _jumps(circuit, sizes)[order]
    contacts["shared"] = ~np.isin(order, circuit.sparse.connection)
    contacts["input"] = circuit.feeds[contacts["synapse"]]
    contacts["population"] = circuit.owner[contacts["input"]]
    first_contact = np.searchsorted(path[order], np.arange(circuit.size + len(delayed) + 1))

    past = {
        b: _in_transit(stepper, state, b, sizes[b], rng) for b in sorted({b for b, _ in delayed})
    }
    sent = np.zeros((circuit.size, 2 ** (2 + max(map(len, past.values()), default=0)).bit_length()))
    lanes, arrivals = np.zeros(len(delayed), LANE), np.zeros(2 * max(len(delayed), 1), ARRIVAL)
    arrivals["due"] = np.inf
    for (b, delay), lane in delayed.items():
        sent[b, : len(past[b])], windows["spikes"][b] = past[b], len(past[b])
        cursor = np.searchsorted(past[b], -delay, side="right")
        lanes[lane] = b, cursor, delay
        schedule(arrivals, lane, np.append(past[b], np.inf)[cursor] + delay)
    windows["place"] = windows["spikes"]
    firsts = np.searchsorted(lanes["source"], np.arange(circuit.size + 1))
    windows["lanes_from"], windows["lanes_to"] = firsts[:-1], firsts[1:]
    return Pathways(first_contact, contacts, lanes, arrivals, sent)


def with_earlier_spikes(
    sparse: Sequence[Projection], stepper: Stepper, state: State, rng: np.random.Generator
) -> list[Projection]:
    """Each with the spikes from before the start that it has yet to deliver."""
    times = (_in_transit(stepper, state, each.source, each.senders, rng) for each in sparse)
    return [p._replace(earlier=t[t > -p.delay]) for p, t in zip(sparse, times, strict=True)]


def instantaneous_inputs(stepper: Stepper, state: State) -> Floats:
    """What each input has at the start from shared instantaneous synapses, and from variables."""
    circuit = stepper.circuit
    source, synapse, J, delay = circuit.connections
    counts = np.where(circuit.synapses.tau[synapse], 0, J / stepper.dt)
    counts[circuit.sparse.connection] = 0
    counts *= state.sent[source, -1 - (delay / stepper.dt).astype(int)]
    inputs = np.bincount(circuit.feeds[synapse], counts, len(circuit.owner)).astype(float)
    inputs[circuit.feeds[circuit.named_synapses :]] = state.synapses[1, circuit.named_synapses :]
    return inputs


def with_room_in_transit(paths: Pathways, windows: Any) -> Pathways:
    """Doubling a ring by repeating it keeps every spike at its index, modulo either length."""
    queued = windows["spikes"][paths.lanes["source"]] - paths.lanes["cursor"]
    if queued.max(initial=0) < paths.sent.shape[1] - 1:
        return paths
    if paths.sent.size > limits.OUTPUT_VALUES:
        raise NetworkError(
            "too many spikes are in transit; use fewer neurons or the cohort sampler"
        )
    return paths._replace(sent=np.tile(paths.sent, 2))


def _jumps(circuit: Circuit, sizes: Integers) -> Floats:
    """What one spike of each connection adds to its synapse's first stage, or to its charge."""
    source, synapse, J, _ = circuit.connections
    tau = circuit.synapses.tau[synapse]
    return J / (sizes[circuit.sender[source]] * np.where(tau, tau, 1))


def _in_transit(
    stepper: Stepper, state: State, a: int, size: int, rng: np.random.Generator
) -> Floats:
    """The times of the spikes before the start that still go to the synapses."""
    levels = np.arange(rng.random(), state.sent[a].sum() * size) / size
    return quantiles(stepper.dt * np.arange(-stepper.history, 1), state.sent[a], levels)
