"""Sets up and runs the exact spiking kernel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import ConvergenceError, MacroPRCError, NetworkError, RunawayError
from macroprc.execution.cancellation import check_cancelled
from macroprc.mean_field.starts import time_scale
from macroprc.mean_field.stepper import State, Stepper
from macroprc.model.circuit import Circuit
from macroprc.model.renewal.kernels import thinning as spikes
from macroprc.numerics.arrays import Floats, Integers
from macroprc.stimuli.signals import Signal, in_pieces

STIMULUS_STEP = 0.01  # ms; a stimulus that varies smoothly is held constant for this long
# A population stands in about this many blocks. More cost time, but tighten the bounds, and paired
# runs then part less often.
BLOCKS, PAIRED_BLOCKS = 80, 320
_ROOM = 4096  # blocks per population
_EVENTS = 1_000_000  # between looks at Ctrl-C
_RUNAWAY = 1e3  # kHz


@dataclass(frozen=True)
class Recording:
    """A in kHz and I_s by [population, bin], and sampled spikes as time, population, label."""

    A: Floats
    I_s: Floats
    spikes: Floats


def _quantiles(edges: Floats, masses: Floats, levels: Floats) -> Floats:
    return np.interp(levels, np.append(0, np.cumsum(np.maximum(masses, 0) + 1e-300)), edges)


def _birth_times(
    stepper: Stepper, state: State, a: int, size: int, rng: np.random.Generator
) -> Floats:
    """The last spike of each neuron, oldest first, one from each equal share of the density."""
    whole, part = divmod(stepper.wiring.refractory[a], 1)
    young = state.fired[a, ::-1][: int(whole) + 1] * np.append(np.ones(int(whole)), part)
    steps = np.append(np.arange(whole + 1), whole + part + np.arange(len(state.mass[a]) + 1))
    masses = np.append(young, state.mass[a])
    levels = (np.arange(size) + rng.random(size)) / size * masses.sum()
    return -_quantiles(stepper.dt * steps, masses, levels)[::-1]


def _in_transit(
    stepper: Stepper, state: State, a: int, size: int, rng: np.random.Generator
) -> Floats:
    """The times of the spikes before the start that still go to the synapses."""
    levels = np.arange(rng.random(), state.sent[a].sum() * size) / size
    return _quantiles(stepper.dt * np.arange(-stepper.history, 1), state.sent[a], levels)


def _populate(
    stepper: Stepper, state: State, sizes: Integers, rng: np.random.Generator, count: int
) -> tuple[np.recarray, np.recarray, np.recarray]:
    circuit = stepper.circuit
    groups = np.zeros(circuit.size, spikes.GROUP).view(np.recarray)
    blocks = np.zeros((circuit.size, _ROOM), spikes.BLOCK).view(np.recarray)
    groups.block_size = sizes // count + 2
    groups.slots_to = np.cumsum(2 * sizes + 4 * groups.block_size)
    groups.slots_from[1:] = groups.slots_to[:-1]
    neurons = np.zeros(groups.slots_to[-1], spikes.NEURON).view(np.recarray)
    for a, (size, first, width) in enumerate(
        zip(sizes, groups.slots_from, groups.block_size, strict=True)
    ):
        born = _birth_times(stepper, state, a, size, rng)
        neurons.born[first : first + size] = born
        neurons.label[first : first + size] = rng.permutation(size)
        slices = np.searchsorted(born, np.linspace(born[0], born[-1], 200))
        starts = np.append(np.union1d(np.arange(0, size, width), slices), size)
        groups.open[a] = len(starts) - 1
        own = blocks[a, : len(starts)]
        own["start"], own["count"][:-1] = first + starts, np.diff(starts)
        own["earliest"][:-1], own["latest"][:-1] = born[starts[:-1]], born[starts[1:] - 1]
    groups.first, groups.last = circuit.programs[1][:-1], circuit.programs[1][1:]
    groups.T_ref, groups.decay = circuit.T_ref, 1 / circuit.tau_s
    groups.I_ext = groups.level = circuit.I_ext
    groups.excess, groups.due = state.I_s, np.inf
    scale = time_scale(circuit)
    groups.window, groups.typical_rate = scale / 1000, 10 / scale
    groups.key, groups.stream = rng.integers(2**64, size=(2, circuit.size), dtype=np.uint64)
    groups.budget = rng.exponential(size=circuit.size)
    return groups, neurons, blocks


def _build(
    stepper: Stepper, state: State, sizes: Integers, rng: np.random.Generator, count: int
) -> spikes.Spiking:
    circuit = stepper.circuit
    groups, neurons, blocks = _populate(stepper, state, sizes, rng, count)
    routes = sorted({(b, d) for b, d in zip(circuit.source, circuit.delay, strict=True) if d})
    jumps = np.zeros((circuit.size + len(routes), circuit.size))
    for b, a, J, delay in zip(
        circuit.source, circuit.target, circuit.J, circuit.delay, strict=True
    ):
        jumps[circuit.size + routes.index((b, delay)) if delay else b, a] += J / (
            sizes[b] * circuit.tau_s[a]
        )
    groups.jump_up, groups.jump_down = jumps.max(axis=0, initial=0), -jumps.min(axis=0, initial=0)
    sources = {b for b, _ in routes}
    past = {b: _in_transit(stepper, state, b, sizes[b], rng) for b in sorted(sources)}
    sent = np.zeros((circuit.size, 2 ** (2 + max(map(len, past.values()), default=0)).bit_length()))
    lanes = np.zeros(len(routes), spikes.LANE)
    arrivals = np.zeros(2 * max(len(routes), 1), spikes.ARRIVAL)
    arrivals["due"] = np.inf
    for lane, (b, delay) in enumerate(routes):
        sent[b, : len(past[b])], groups.spikes[b] = past[b], len(past[b])
        cursor = np.searchsorted(past[b], -delay, side="right")
        lanes[lane] = b, cursor, delay
        spikes.schedule(arrivals, lane, np.append(past[b], np.inf)[cursor] + delay)
    firsts = np.searchsorted(lanes["source"], np.arange(circuit.size + 1))
    groups.lanes_from, groups.lanes_to = firsts[:-1], firsts[1:]
    nodes = len(circuit.programs[0].steps)
    low, high = np.empty((2, nodes + 2, max(_ROOM, nodes)))
    records = (
        np.asarray(groups).view(spikes.GROUP),
        np.asarray(neurons).view(spikes.NEURON),
        np.asarray(blocks).view(spikes.BLOCK),
    )
    window = np.empty((circuit.size, 3, _ROOM))
    return spikes.Spiking(
        np.zeros(1, spikes.CLOCK), *records, window, jumps, lanes, arrivals, sent, low, high
    )


def _with_longer_rings(network: spikes.Spiking) -> spikes.Spiking:
    """Doubling a ring by repeating it keeps every spike at its index, modulo either length."""
    lanes = network.lanes
    queued = network.groups["spikes"][lanes["source"]] - lanes["cursor"]
    if queued.max(initial=0) < network.sent.shape[1] - 1:
        return network
    if network.sent.size > limits.OUTPUT_VALUES:
        raise NetworkError(
            "too many spikes are in transit; use fewer neurons or the cohort sampler"
        )
    return network._replace(sent=np.tile(network.sent, 2))


def simulate_exactly(
    stepper: Stepper,
    state: State,
    sizes: Integers,
    bins: int,
    bin_width: float,
    signals: tuple[Signal, ...],
    rng: np.random.Generator,
    sample: int = 0,
    progress: Callable[[float], object] = lambda _: None,
    blocks: int = BLOCKS,
) -> Recording:
    """Draw neurons from a state of the mean field, and simulate them."""
    circuit, duration = stepper.circuit, bins * bin_width
    grid = np.array([0, duration])
    if not all(each.is_piecewise_constant for each in signals):
        most = limits.OUTPUT_VALUES // (4 * circuit.size)
        grid = np.linspace(
            0,
            duration,
            limits.whole("the steps of the stimulus", int(duration / STIMULUS_STEP) + 2, 2, most),
        )
    changes, synapse, current = in_pieces(circuit, signals, grid)
    counts, I_s = np.zeros((2, circuit.size, bins))
    session = spikes.Session(changes, synapse, current, counts, I_s, sample, np.empty((20_000, 3)))
    network = _build(stepper, state, sizes, rng, blocks)
    clock = network.clock[0]
    clock["bin_width"], clock["end"] = bin_width, duration
    sampled, status, stalled, scale = [], spikes.PAUSED, 0, time_scale(circuit)
    while status == spikes.PAUSED:
        check_cancelled()
        before, fired = float(clock["now"]), network.groups["spikes"].copy()
        status = spikes.run(
            circuit.programs[0], network, session, _EVENTS // (1 + circuit.size // 10)
        )
        sampled.append(session.spikes[: clock["recorded"]].copy())
        clock["recorded"] = 0
        if len(sampled) * len(session.spikes) > limits.OUTPUT_VALUES < 3 * sum(map(len, sampled)):
            raise NetworkError("the sampled neurons fire too many spikes to keep; sample fewer")
        excess = (network.groups["spikes"] - fired) / sizes - _RUNAWAY * (clock["now"] - before)
        if excess.max() > 2:
            raise _runaway(circuit, int(excess.argmax()), clock["now"])
        spiked = (network.groups["spikes"] - fired).sum()
        stalled = stalled + 1 if spiked < 300 and clock["now"] - before < 1e-4 * scale else 0
        if stalled > 10:
            groups = network.groups
            groups["fault_h"], status = groups["level"] + groups["excess"], spikes.UNBOUNDED
            clock["fault"] = groups["window"].argmin()
        progress(clock["now"] - before)
        network = _with_longer_rings(network)
    if status != spikes.FINISHED:
        raise _failure(circuit, network, status)
    circuit.require_currents(I_s)
    counts /= sizes[:, None] * bin_width
    return Recording(counts, I_s, np.concatenate(sampled))


def _runaway(circuit: Circuit, a: int, now: float) -> RunawayError:
    return RunawayError(
        f"the rate of population {circuit.names[a]!r} runs away: it passes {_RUNAWAY:g} kHz by "
        f"{now:.4g} ms; a refractory period T_ref or less excitation bounds it"
    )


def _failure(circuit: Circuit, network: spikes.Spiking, status: int) -> MacroPRCError:
    a = int(network.clock["fault"][0])
    hazard, name, group = circuit.hazards[a], circuit.names[a], network.groups[a]
    age = hazard.T_ref + group["fault_x"]
    where = f"population {name!r} near h = {group['fault_h']:.6g}, r = {age:.6g} ms"
    if status == spikes.BAD_RATE:
        return hazard.refusal(group["fault_h"], group["fault_x"], name)
    if status == spikes.VIOLATED:
        return ConvergenceError(
            f"the hazard exceeded its bound in {where}, so the spikes would be biased"
        )
    if hazard.T_ref == 0 and hazard.rate(group["fault_h"], 1 / _RUNAWAY) > _RUNAWAY:
        return _runaway(circuit, a, network.clock["now"][0])
    return ConvergenceError(
        f"the hazard of {where} is too high to time its spikes, or has no finite bound there, "
        "as when a formula divides by 0"
    )
