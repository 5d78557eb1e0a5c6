"""Runs the compiled stepper: holds its state, and feeds it a stimulus in short stretches."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from macroprc.errors import ConvergenceError, NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.execution.compiler import allocating_kernel, kernel
from macroprc.network.circuit import Circuit
from macroprc.neurons.in_time import StepSettings, require_room, runaway
from macroprc.neurons.kernels.dispatch import run_loop
from macroprc.neurons.kernels.stepping import BAD_RATE, RUNAWAY, RUNAWAY_SPIKES, Steps
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import restepped
from macroprc.simulate.mean_field.checkpoint import Checkpoint
from macroprc.simulate.mean_field.kernels.advance import Traffic, Wiring, advance
from macroprc.simulate.mean_field.stimulus_by_step import Source, from_signals
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.piecewise import Signal, Stimulation, in_steps

_STRETCH = 2e7  # work between looks at Ctrl-C, in cohort updates
_BATCH = 100_000  # steps that a run in bins holds at once


@dataclass(frozen=True)
class State:
    """The mean field after some steps. Neurons and spikes are fractions of each population."""

    densities: tuple[Floats, ...]  # of the neurons past T_ref, each as its kind holds it
    fired: Floats  # [output, step]: the spikes of the latest steps, and any other outputs
    sent: Floats  # those among them that go to the synapses
    synapses: Floats  # [stage, synapse]
    step: int = 0


@dataclass(frozen=True)
class Trace:
    """A run: the means of A and s over each step, and where it ended."""

    A: Floats
    s: Floats
    state: State
    work: float  # in cohort updates of an ordinary hazard
    squared: Floats  # as in `Steps`, over the step

    @property
    def chance(self) -> float:
        """The chance to fire within one step, of a typical neuron that does. Small if resolved."""
        return float(
            (self.squared / (np.abs(self.A[: len(self.squared)].sum(axis=1)) + 1e-300)).max()
        )


class Stepper:
    """The mean field of a circuit at one step size. Threads may share it."""

    def __init__(
        self, circuit: Circuit, dt: float, negligible: float = 1e-9, even: bool = False
    ) -> None:
        """`negligible` and `even` are as in `StepSettings`."""
        self.circuit, self.dt = circuit, float(dt)
        self.history = int(max(circuit.T_ref.max(), circuit.longest_delay) / dt) + 4
        require_room(self.history * len(circuit.sender), dt)
        source, synapse, J, delay = circuit.connections
        exact_step = circuit.synapses.step(self.dt)
        senders, fed, weights, lags = circuit.noise
        if looped := set(senders[lags == 0]) & set(circuit.owner[fed[lags == 0]]):
            raise NetworkError(
                f"population {circuit.names[min(looped)]!r} both sends and takes a connection with "
                "`inputs` and no delay, so its spikes would be their own noise at once. That has "
                "steady states, but a simulation or a rhythm needs a delay, such as 0.1 ms"
            )
        noise, links = (
            (senders, fed, weights / dt, lags / dt),
            (source, synapse, J / dt, delay / dt),
        )
        self._wiring = Wiring(
            *links, exact_step, circuit.feeds, circuit.resting, circuit.signed, noise
        )
        further = circuit.sender[circuit.size :]
        self._second_output = circuit.size + np.searchsorted(further, np.arange(circuit.size))
        self._compiler = kernel
        self._steppings = []
        for kind in circuit.kinds:
            inputs = [circuit.resting[circuit.inputs_of[a]] for a in kind.places]
            settings = StepSettings(self.dt, negligible, even, inputs)
            self._steppings.append(kind.type.stepping(kind.members, kind.member, settings))
        self._members = [
            (self._steppings[kind], member)
            for kind, member in map(circuit.kind_of, range(circuit.size))
        ]
        self._places = [kind.places for kind in circuit.kinds]

    def neurons(self, state: State, positive: bool = True) -> Floats:
        """The total mass of each population, refractory neurons included."""
        return np.array(
            [
                stepping.held(m, state.densities[a], state.fired[a], positive)
                for a, (stepping, m) in enumerate(self._members)
            ]
        )

    def without_surplus(self, change: State, base: State) -> tuple[Floats, ...]:
        """The densities of a small change, in which no class of a population gains neurons."""
        return tuple(
            stepping.without_surplus(m, change.densities[a], base.densities[a])
            for a, (stepping, m) in enumerate(self._members)
        )

    def from_ages(self, between: Callable[[Floats], Floats], oldest: float) -> State:
        """Neurons with these shares between each two ages, and no spike in transit or synapse.

        The populations' own variables are at their starts.
        """
        circuit, young = self.circuit, between(self.dt * np.arange(self.history + 1))[::-1]
        fired, synapses = (
            np.tile(young, (len(circuit.sender), 1)),
            np.zeros((2, len(circuit.feeds))),
        )
        starts = [y.start for each in circuit.populations for y in each.variables]
        synapses[:, circuit.named_synapses :] = starts
        densities = tuple(stepping.from_ages(m, between, oldest) for stepping, m in self._members)
        return self.adopt(State(densities, fired, 0 * fired, synapses))

    def adopt(self, state: State) -> State:
        """A state from a start or a cycle, as this stepper holds it and with every neuron."""
        whole = self.neurons(state)
        densities = tuple(
            stepping.adopt(m, state.densities[a], whole[a])
            for a, (stepping, m) in enumerate(self._members)
        )
        whole = whole[self.circuit.sender, None]
        return State(densities, state.fired / whole, state.sent / whole, state.synapses)

    def checkpoint(self, state: State) -> Checkpoint:
        """A state for other steppers to resume."""
        pairs = zip(self._members, state.densities, strict=True)
        densities = tuple(stepping.exported(m, density) for (stepping, m), density in pairs)
        return Checkpoint(self.dt, densities, state.fired, state.sent, state.synapses)

    def resume(self, end: Checkpoint) -> State:
        """The state at which another stepper ended, to second order in both steps."""
        pairs = zip(self._members, end.densities, strict=True)
        densities = tuple(stepping.imported(m, held, end.dt) for (stepping, m), held in pairs)
        fired, sent = (
            restepped(spikes.T[::-1], end.dt, self.dt, self.history)[::-1].T.copy()
            for spikes in (end.fired, end.sent)
        )
        return self.adopt(State(densities, fired, sent, end.synapses))

    def sampled(
        self, state: State, sizes: Integers, rng: np.random.Generator
    ) -> tuple["Stepper", State]:
        """For one run, a stepper of so many neurons that fire at random, and its state."""
        finite, densities, fired = copy(self), list(state.densities), state.fired.copy()
        finite._compiler, finite._steppings = allocating_kernel, []
        for stepping, places in zip(self._steppings, self._places, strict=True):
            spikes = fired[places]
            own, rounded = stepping.sampled(
                [densities[a] for a in places], spikes, sizes[places], rng
            )
            fired[places] = spikes
            finite._steppings.append(own)
            for a, density in zip(places, rounded, strict=True):
                densities[a] = density
        return finite, replace(state, densities=tuple(densities), fired=fired)

    def wired(self, *wiring: Any) -> tuple["Stepper", list[Floats]]:
        """For one run of sampled neurons, as `WiredStepping.wired`; with the list of its spikes."""
        own, (kind, _) = copy(self), self.circuit.kind_of(next(iter(self.circuit.sampled)))
        own._steppings = [
            each.wired(*wiring) if k == kind else each for k, each in enumerate(self._steppings)
        ]
        return own, own._steppings[kind].spikes

    def run(
        self,
        state: State,
        steps: int,
        signals: tuple[Stimulation, ...] | Source = (),
        *,
        linear: bool = False,
        progress: Callable[[int], object] | None = None,
        most_work: float = np.inf,
        kick: Floats | float = 0.0,
    ) -> Trace:
        """Take steps. With `linear`, the state keeps its shape and may hold negative masses.

        A `kick` is added to the inputs in the first step.
        """
        circuit = self.circuit
        A, s = np.empty((len(circuit.sender), steps)), np.empty((len(circuit.synapses), steps))
        stimulus = signals if callable(signals) else from_signals(circuit, self.dt, signals)
        done, work, squared = 0, 0.0, np.zeros(circuit.size)
        while done < steps:
            check_cancelled()
            first, end = state.step, 1 if np.any(kick) and not done else steps
            state, spent = self._stretch(
                state,
                stimulus,
                A[:, done:end],
                s[:, done:],
                squared,
                linear,
                most_work - work,
                kick * (not done),
            )
            done, work = done + state.step - first, work + spent
            if progress:
                progress(state.step - first)
        return Trace(A, s, state, work, squared / self.dt)

    def _stretch(
        self,
        state: State,
        stimulus: Source,
        A: Floats,
        s: Floats,
        squared: Floats,
        linear: bool,
        most_work: float,
        kick: Floats | float,
    ) -> tuple[State, float]:
        """One call of the kernel, which fills the start of A and s. Returns the state and work."""
        circuit, history = self.circuit, self.history
        kinds = [
            (stepping, [state.densities[a] for a in places])
            for stepping, places in zip(self._steppings, self._places, strict=True)
        ]
        count = min(A.shape[1], int(_STRETCH / sum(each.most_work(own) for each, own in kinds)) + 1)
        arrays = [stepping.load(own, count, linear) for stepping, own in kinds]
        fired, sent = np.zeros((2, len(A), history + count))
        fired[:, :history], sent[:, :history] = state.fired, state.sent
        inputs, means = circuit.resting + kick, np.empty((len(s), count))
        traffic = Traffic(sent, np.empty(len(A)), np.zeros(len(s)), state.synapses.copy(), means)
        steps = Steps(
            self.dt,
            count,
            not linear,
            circuit.first_input,
            self._second_output,
            inputs,
            stimulus(state.step, count),
            fired,
            squared,
        )
        taken, status, a = run_loop(advance, self._compiler, arrays, self._wiring, traffic, steps)
        if status == BAD_RATE:
            kind, member = circuit.kind_of(a)
            raise self._steppings[kind].refusal(arrays[kind], member)
        if status == RUNAWAY:
            raise runaway(
                circuit.names[a], RUNAWAY_SPIKES / self.dt, (state.step + taken) * self.dt
            )
        end, densities, work = history + taken, list(state.densities), 2.0 * circuit.size * history
        A[:, :taken], s[:, :taken] = fired[:, history:end] / self.dt, means[:, :taken]
        for stepping, places, own in zip(self._steppings, self._places, arrays, strict=True):
            found, per_step = stepping.unload(own, count - taken)
            for a, density in zip(places, found, strict=True):
                densities[a] = density
            if (work := work + taken * per_step) > most_work:
                raise ConvergenceError(
                    f"the simulation would take too long: steps of {self.dt:.2g} ms are needed, "
                    f"and {stepping.burden(own)}"
                )
        return State(
            tuple(densities),
            fired[:, taken:end],
            sent[:, taken:end],
            traffic.stages,
            state.step + taken,
        ), work


def run_in_bins(
    stepper: Stepper,
    state: State,
    bins: int,
    steps_per_bin: int,
    signals: tuple[Signal, ...] = (),
    trigger: Trigger | None = None,
    *,
    source: Callable[[Circuit, float, tuple[Signal, ...]], Source] = from_signals,
    progress: Callable[[int], object] | None = None,
) -> Trace:
    """A long run from step 0, which keeps only the means over bins.

    A `trigger` closes a loop, and hears each step. `source` turns the stimuli into steps.
    """
    circuit, dt, steps = stepper.circuit, stepper.dt, bins * steps_per_bin
    A, s = np.zeros((len(circuit.sender), bins)), np.zeros((len(circuit.synapses), bins))
    signals, work, squared = in_steps(signals, dt), 0.0, np.zeros(circuit.size)
    stimulus = source(circuit, dt, signals)
    while (first := state.step) < steps:
        last = min(steps, first + _BATCH, trigger.due if trigger else steps)
        trace = stepper.run(state, last - first, stimulus, progress=progress)
        if steps_per_bin > 1:  # the means would hide an input that leaves its range
            circuit.require_synapses(trace.s)
        own = np.arange(first // steps_per_bin, -(-last // steps_per_bin))
        starts = np.maximum(own * steps_per_bin - first, 0)
        for means, values in ((A, trace.A), (s, trace.s)):
            means[:, own[0] : own[-1] + 1] += np.add.reduceat(values, starts, 1) / steps_per_bin
        state, work, squared = trace.state, work + trace.work, squared + trace.squared
        if trigger:
            trigger.hear(trace.A)
            stimulus = source(circuit, dt, signals + trigger.signals)
    return Trace(A, s, state, work, squared / steps_per_bin)
