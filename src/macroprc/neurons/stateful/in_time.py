"""Holds cohorts with state for their kernel, refractory ones included."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from macroprc.errors import MacroPRCError, NetworkError
from macroprc.formulas.program import join_programs
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.neurons.cohorts.neuron import CURRENTS_MET, Neuron
from macroprc.neurons.cohorts.trajectories import follow_panels
from macroprc.neurons.in_time import (
    FiniteStepping,
    Portable,
    Stepping,
    StepSettings,
    really_reached,
    recent_steps,
    require_room,
    steps_of_age,
)
from macroprc.neurons.kernels.delay_lines import in_transit
from macroprc.neurons.mixture.classes import Member
from macroprc.neurons.stateful.ages import choose_ages
from macroprc.neurons.stateful.at_rest import rest_at
from macroprc.neurons.stateful.kernels.machine import PLAN, Machine
from macroprc.neurons.stateful.kernels.stepping import GROUP, FiniteStatefulCohorts, StatefulCohorts
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import interpolated, restepped

_WIDTH = 192  # columns in a chunk, whose registers then fit the fastest cache
# In the flat array, a unit of state counts as about the mass of a cohort. That balances the
# vectors from which Floquet multipliers are found.
_STATE_SCALE = 2.0**-10
Arrays = StatefulCohorts | FiniteStatefulCohorts
_STEP_COST = 100  # a population's fixed work in each step
_DRAW_COST = 8  # a binomial draw, against the update of a cohort
_MOST_START_COHORTS = 2_000_000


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


def refusal_in(machine: Machine, member: int, neuron: Neuron) -> NetworkError:
    """The error for the chunk at which a kernel stopped, which its registers still hold."""
    first = machine.plans["first_row"][member]
    *values, x = machine.registers[first : first + neuron.size + neuron.input_count + 1]
    rates = machine.registers[machine.outputs[member, 2 * neuron.size]]
    is_sound = (rates >= 0) & (np.abs(values) < LARGEST_STATE / 2).all(axis=0)
    column = int(is_sound.argmin())
    return neuron.refusal(np.array(values)[:, column], x[column])


class Density(NamedTuple):
    """The last axis of each array is the class of I_ext. Cohorts are youngest first."""

    spikes: Floats  # [cohort]: those of the recent steps
    young: Floats  # [carried variable, cohort]: their values; the first's are half a step old
    mass: Floats  # [cohort] past T_ref; the last holds all older neurons too
    state: Floats  # [variable, cohort]

    def flat(self) -> Floats:
        """As one array."""
        scaled = self.spikes, _STATE_SCALE * self.young, self.mass, _STATE_SCALE * self.state
        return np.concatenate([each.ravel() for each in scaled])

    @classmethod
    def of(cls, flat: Floats, neuron: Neuron, classes: int, dt: float) -> Self:
        """The reverse of `flat`."""
        recent, rows = recent_steps(neuron.T_ref, dt), 1 + len(neuron.carried)
        young = flat[: rows * recent * classes].reshape(rows, recent, classes)
        free = flat[young.size :].reshape(1 + neuron.size, -1, classes)
        return cls(young[0], young[1:] / _STATE_SCALE, free[0], free[1:] / _STATE_SCALE)

    def as_typed(self, neuron: Neuron) -> Self:
        """In the file's coordinates, which alone mean the same to a neuron of other parameters."""
        every = neuron.coordinates
        young = every.of(neuron.carried).as_typed(self.young)
        return self._replace(young=young, state=every.as_typed(self.state))

    def as_held(self, neuron: Neuron) -> Self:
        """The reverse of `as_typed`."""
        every = neuron.coordinates
        young = every.of(neuron.carried).as_held(self.young)
        return self._replace(young=young, state=every.as_held(self.state))

    @staticmethod
    def young_ages(T_ref: float, dt: float) -> Floats:
        """The time since the spike at which `young` holds each cohort's values."""
        return dt * np.append(0, np.arange(1, recent_steps(T_ref, dt)) + 0.5)


class StatefulStepping(FiniteStepping):
    """Each density is a flat `Density`. Until it is adopted, it is in the file's coordinates."""

    def __init__(
        self, members: Sequence[Member[Neuron]], member: Integers, settings: StepSettings
    ) -> None:
        self.members, self.member, self.dt = members, member, settings.dt
        self.negligible = settings.negligible
        self._classes = np.array([len(each.offsets) for each in members])
        self._machine = machine_for([each.neuron for each in members], self._classes.tolist())
        plans = self._machine.plans
        passes = 1 + plans["corrections"]
        drift = passes * (plans["firing"] - plans["drift"] + 6 * plans["states"])
        self._costs = self._classes * (1 + (drift + plans["end"] - plans["firing"]) / 10)
        self._inputs = [
            each.class_inputs(h) for each, h in zip(members, settings.inputs, strict=True)
        ]
        self._ages: tuple[Floats, Floats] | None = None
        self._sample: tuple[Integers, Floats, np.random.Generator] | None = None

    def _read(self, member: int, flat: Floats) -> Density:
        return Density.of(flat, self.members[member].neuron, self._classes[member], self.dt)

    def from_ages(self, member: int, between: Callable[[Floats], Floats], oldest: float) -> Floats:
        """Each neuron has the state that its age would give it without any activity."""
        (neuron, *_, weights), inputs, dt = self.members[member], self._inputs[member], self.dt
        edges = dt * np.arange(max(steps_of_age(oldest, dt, _MOST_START_COHORTS), 4) + 1)
        carried = rest_at(neuron, inputs, 1e-7).carried if neuron.carried else inputs[:0]
        start, young = (
            neuron.born_with(np.nan_to_num(carried)),
            Density.young_ages(neuron.T_ref, dt),
        )
        with really_reached():
            panels = choose_ages(
                neuron, lambda _: inputs[:, None], start, 1e-7, 12, until=oldest
            ).panels
            values = np.empty((len(start) + len(inputs), len(panels.x), len(weights)))
            values[len(start) :] = inputs[:, None]
            follow_panels(neuron, values, start, panels)

        def state_at(x: Floats, variables: Sequence[int]) -> Floats:
            x = x.clip(panels.edges[0], np.nextafter(panels.end, 0))
            found = [panels.interpolate(values[i], x) for i in variables]
            return np.reshape(found, (len(variables), len(x), len(weights)))

        density = Density(
            np.outer(between(dt * np.arange(len(young) + 1)), weights),
            state_at(young - neuron.T_ref, neuron.carried),
            np.outer(between(neuron.T_ref + edges), weights),
            state_at(edges[:-1] + dt / 2, range(neuron.size)),
        )
        return density.as_typed(neuron).flat()

    def adopt(self, member: int, density: Floats, whole: float) -> Floats:
        """Each class keeps its share exactly."""
        own = self._read(member, density).as_held(self.members[member].neuron)
        factors = self.members[member].weights / self._by_class(member, own, True)
        return own._replace(spikes=own.spikes * factors, mass=own.mass * factors).flat()

    def exported(self, member: int, density: Floats) -> Portable:
        """The masses are parts of their own class."""
        neuron, *_, offsets, weights = self.members[member]
        own = self._read(member, density).as_typed(neuron)
        own = own._replace(spikes=own.spikes / weights, mass=own.mass / weights)
        return own._asdict() | {"offsets": offsets}

    def imported(self, member: int, held: Portable, dt: float) -> Floats:
        neuron, *_, offsets, weights = self.members[member]
        old = Density(
            *(interpolated(held[k], held["offsets"], offsets, -1) for k in Density._fields)
        )
        young = [Density.young_ages(neuron.T_ref, step) for step in (dt, self.dt)]
        mass = restepped(old.mass, dt, self.dt)
        mass = np.pad(mass, ((0, max(4 - len(mass), 0)), (0, 0)))
        middles = dt * (np.arange(len(old.mass)) + 0.5), self.dt * (np.arange(len(mass)) + 0.5)
        return Density(
            weights * restepped(old.spikes, dt, self.dt, len(young[1])),
            interpolated(old.young, young[0], young[1], 1),
            weights * mass,
            interpolated(old.state, *middles, 1),
        ).flat()

    def _by_class(self, member: int, density: Density, positive: bool) -> Floats:
        lag = self.members[member].neuron.T_ref / self.dt
        waiting = [in_transit(each[::-1].copy(), lag, positive) for each in density.spikes.T]
        return density.mass.sum(axis=0) + waiting

    def held(self, member: int, density: Floats, fired: Floats, positive: bool) -> float:
        return float(self._by_class(member, self._read(member, density), positive).sum())

    def without_surplus(self, member: int, change: Floats, base: Floats) -> Floats:
        own, given = self._read(member, change), self._read(member, base)
        surplus = self._by_class(member, own, False) / self._by_class(member, given, False)
        return own._replace(
            spikes=own.spikes - surplus * given.spikes, mass=own.mass - surplus * given.mass
        ).flat()

    def most_work(self, densities: Sequence[Floats]) -> float:
        room = self._room_for([self._read(*each) for each in enumerate(densities)])[1].shape[1]
        return float(room * self._costs.sum() + _STEP_COST) * (_DRAW_COST if self._sample else 1)

    def load(self, densities: Sequence[Floats], steps: int, linear: bool) -> Arrays:
        own, count = [self._read(*each) for each in enumerate(densities)], len(densities)
        (x, unrecovered), shared = self._room_for(own), self._machine
        # Each thread needs room of its own to work in.
        machine = shared._replace(
            registers=shared.registers.copy(), spans=shared.spans.copy(), work=shared.work.copy()
        )
        most, size = self._classes.max(), machine.reset.shape[1]
        groups = np.zeros(count, GROUP)
        groups["classes"], groups["lag"] = self._classes, machine.plans["T_ref"] / self.dt
        groups["recent"] = [len(each.spikes) for each in own]
        groups["length"] = [len(each.mass) for each in own]
        groups["longest"] = groups["length"] * linear
        columns, recent = steps * most + x.shape[1], groups["recent"].max()
        mass, state = np.zeros((count, columns)), np.empty((count, size, columns))
        spikes = np.zeros((count, most, recent + steps))
        young = machine.reset[..., None].repeat(recent * most, 2)
        offsets = np.array(
            [np.resize(each.offsets, machine.spans.shape[1]) for each in self.members]
        )
        for m, (density, classes) in enumerate(zip(own, self._classes, strict=True)):
            place = slice(steps * classes, steps * classes + density.mass.size)
            mass[m, place] = density.mass.ravel()
            state[m, : len(density.state), place] = density.state.reshape(-1, density.mass.size)
            spikes[m, :classes, : len(density.spikes)] = density.spikes[::-1].T
            carried, filled = self.members[m].neuron.carried, density.spikes.size
            young[m, carried, :filled] = density.young.reshape(-1, filled)
        scratch, sums = np.empty((2 + size, x.shape[1])), np.empty((3, most))
        cohorts = StatefulCohorts(
            self.member,
            machine,
            groups,
            offsets,
            x,
            unrecovered,
            mass,
            state,
            spikes,
            young,
            scratch,
            sums,
            self.negligible,
        )
        return (
            FiniteStatefulCohorts(self.member, cohorts, *self._sample) if self._sample else cohorts
        )

    def unload(self, arrays: Arrays, steps_left: int) -> tuple[list[Floats], float]:
        c, densities = _cohorts_in(arrays), []
        taken = c.spikes.shape[2] - c.groups["recent"].max() - steps_left
        for m, (classes, recent, length, *_) in enumerate(c.groups.tolist()):
            neuron = self.members[m].neuron
            place = slice(steps_left * classes, (steps_left + length) * classes)
            density = Density(
                c.spikes[m, :classes, taken : taken + recent].T[::-1],
                c.young[m, neuron.carried, : recent * classes],
                c.mass[m, place],
                c.state[m, : neuron.size, place],
            )
            densities.append(density.flat())
        return densities, float(c.groups["length"] @ self._costs) + _STEP_COST * len(densities)

    def burden(self, arrays: Arrays) -> str:
        oldest = self.dt * _cohorts_in(arrays).groups["length"].max()
        return f"neurons remember their last spike for {oldest:.3g} ms past T_ref"

    def refusal(self, arrays: Arrays, member: int) -> MacroPRCError:
        return refusal_in(_cohorts_in(arrays).machine, member, self.members[member].neuron)

    def sampled(
        self, densities: Sequence[Floats], fired: Floats, sizes: Integers, rng: np.random.Generator
    ) -> tuple[Stepping, list[Floats]]:
        rounded, late = [], np.zeros((len(sizes), self._classes.max()))
        for m, (flat, size) in enumerate(zip(densities, sizes, strict=True)):
            density = self._read(m, flat)
            waiting = size * (self._by_class(m, density, True) - density.mass.sum(axis=0))
            whole = np.diff(np.round(np.cumsum(self.members[m].weights) * size), prepend=0)
            counts = np.diff(np.floor(np.cumsum(density.mass, axis=0) * size), axis=0, prepend=0)
            late[m, : len(whole)] = whole - waiting - counts.sum(axis=0)
            rounded.append(density._replace(mass=counts / size).flat())
        finite = copy(self)
        finite._sample = sizes, late, rng
        return finite, rounded

    def _room_for(self, densities: Sequence[Density]) -> tuple[Floats, Floats]:
        """The ages of enough columns for another step, and how far age matters to each cohort."""
        recent = max(recent_steps(each.neuron.T_ref, self.dt) for each in self.members)
        least, known = max(recent, *(len(each.mass) for each in densities)) + 3, self._ages
        if known is None or known[1].shape[1] < least:
            room, most = max(3 * least // 2, 256), self._classes.max()
            require_room(room * int(self._classes.sum()), self.dt)
            ages = self.dt * np.maximum(np.arange(room), 1 / 3)
            x = np.array(
                [np.resize(ages.repeat(classes), room * most) for classes in self._classes]
            )
            pairs = zip(self.members, self._inputs, strict=True)
            unrecovered = np.array([_unrecovered(each.neuron, h, ages) for each, h in pairs])
            self._ages = known = x, unrecovered
        return known


def _cohorts_in(arrays: Arrays) -> StatefulCohorts:
    return arrays.cohorts if isinstance(arrays, FiniteStatefulCohorts) else arrays


def _unrecovered(neuron: Neuron, inputs: Floats, x: Floats) -> Floats:
    """How far age itself still changes the formulas, at any input that the classes may meet."""
    levels = inputs[:, inputs.shape[1] // 2, None].repeat(len(CURRENTS_MET), axis=1)
    levels[0] += CURRENTS_MET
    state = neuron.born_with(np.ones((len(neuron.carried), len(CURRENTS_MET))))
    return neuron.unrecovered(np.vstack([state, levels]), x[:, None]).max(axis=1)
