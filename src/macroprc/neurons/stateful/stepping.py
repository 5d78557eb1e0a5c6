"""Holds cohorts with state for their kernel, refractory ones included."""

import math
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import BadRate, MacroPRCError
from macroprc.neurons.in_time import Portable, Stepping, StepSettings, require_room
from macroprc.neurons.kernels.delay_lines import in_transit
from macroprc.neurons.stateful.ages import choose_ages
from macroprc.neurons.stateful.density import Density, recent_steps
from macroprc.neurons.stateful.kernels.cohorts import GROUP, FiniteStatefulCohorts, StatefulCohorts
from macroprc.neurons.stateful.machine import machine_for, own_copy, refusal_in
from macroprc.neurons.stateful.members import Member
from macroprc.neurons.stateful.steady_rate import rest_at
from macroprc.neurons.stateful.trajectories import follow_panels
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.histograms import interpolated, restepped

Arrays = StatefulCohorts | FiniteStatefulCohorts
_STEP_COST = 100  # a population's fixed work in each step
_DRAW_COST = 8  # a binomial draw, against the update of a cohort
_MOST_START_COHORTS = 2_000_000


class StatefulStepping(Stepping):
    """Each density is a flat `Density`. Until it is adopted, it is in the file's coordinates."""

    def __init__(self, members: Sequence[Member], member: Integers, settings: StepSettings) -> None:
        self.members, self.member, self.dt = members, member, settings.dt
        self.negligible = settings.negligible
        self._classes = np.array([len(each.offsets) for each in members])
        self._machine = machine_for([each.neuron for each in members], self._classes.tolist())
        plans = self._machine.plans
        drift = (plans["firing"] - plans["drift"] + 6 * plans["states"]) * (
            1 + plans["corrections"]
        )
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
        (neuron, name, _, weights, _), inputs, dt = (
            self.members[member],
            self._inputs[member],
            self.dt,
        )
        cells = numbers.whole(
            "the oldest age in steps", math.ceil(oldest / dt), 1, _MOST_START_COHORTS
        )
        edges, young = dt * np.arange(max(cells, 4) + 1), Density.young_ages(neuron.T_ref, dt)
        carried = rest_at(neuron, inputs, 1e-7).carried if neuron.carried else inputs[:0]
        start = neuron.born_with(np.nan_to_num(carried))
        try:
            panels = choose_ages(
                neuron, name, lambda _: inputs[:, None], start, 1e-7, 12, until=oldest
            ).panels
            values = np.empty((len(start) + len(inputs), len(panels.x), len(weights)))
            values[len(start) :] = inputs[:, None]
            follow_panels(neuron, name, values, start, panels)
        except BadRate as bad:
            raise bad.refusal from None

        def state_at(x: Floats, variables: Sequence[int]) -> Floats:
            x = x.clip(panels.edges[0], np.nextafter(panels.end, 0))
            found = [panels.interpolate(values[i], x) for i in variables]
            return np.reshape(found, (len(variables), len(x), len(weights)))

        return (
            Density(
                np.outer(between(dt * np.arange(len(young) + 1)), weights),
                state_at(young - neuron.T_ref, neuron.carried),
                np.outer(between(neuron.T_ref + edges), weights),
                state_at(edges[:-1] + dt / 2, range(neuron.size)),
            )
            .as_typed(neuron)
            .flat()
        )

    def adopt(self, member: int, density: Floats, whole: float) -> Floats:
        """Each class keeps its share exactly."""
        own = self._read(member, density).as_held(self.members[member].neuron)
        factors = self.members[member].weights / self._by_class(member, own, True)
        return own._replace(spikes=own.spikes * factors, mass=own.mass * factors).flat()

    def exported(self, member: int, density: Floats) -> Portable:
        """The masses are parts of their own class."""
        neuron, _, offsets, weights, _ = self.members[member]
        own = self._read(member, density).as_typed(neuron)
        own = own._replace(spikes=own.spikes / weights, mass=own.mass / weights)
        return own._asdict() | {"offsets": offsets}

    def imported(self, member: int, held: Portable, dt: float) -> Floats:
        neuron, _, offsets, weights, _ = self.members[member]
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

    def held(self, member: int, density: Floats, positive: bool) -> float:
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
        (x, unrecovered), machine = self._room_for(own), own_copy(self._machine)
        most, size = self._classes.max(), machine.reset.shape[1]
        groups = np.zeros(count, GROUP)
        groups["classes"], groups["lag"] = self._classes, machine.plans["T_ref"] / self.dt
        groups["recent"] = [len(each.spikes) for each in own]
        groups["length"] = [len(each.mass) for each in own]
        groups["longest"] = groups["length"] * linear
        columns, recent = steps * most + x.shape[1], groups["recent"].max()
        mass, state = np.zeros((count, columns)), np.empty((count, size, columns))
        spikes, young = (
            np.zeros((count, most, recent + steps)),
            machine.reset[..., None].repeat(recent * most, 2),
        )
        offsets = np.array(
            [np.resize(each.offsets, machine.spans.shape[1]) for each in self.members]
        )
        for m, (density, classes) in enumerate(zip(own, self._classes, strict=True)):
            place = slice(steps * classes, steps * classes + density.mass.size)
            mass[m, place] = density.mass.ravel()
            state[m, : len(density.state), place] = density.state.reshape(-1, density.mass.size)
            spikes[m, :classes, : len(density.spikes)] = density.spikes[::-1].T
            carried = self.members[m].neuron.carried
            young[m, carried, : density.spikes.size] = density.young.reshape(
                -1, density.spikes.size
            )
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
            neuron, place = (
                self.members[m].neuron,
                slice(steps_left * classes, (steps_left + length) * classes),
            )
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
        machine, (neuron, name, *_) = _cohorts_in(arrays).machine, self.members[member]
        return refusal_in(machine, member, neuron, name)

    def sampled(
        self,
        densities: Sequence[Floats],
        young: Sequence[Floats],
        sizes: Integers,
        rng: np.random.Generator,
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
            unrecovered = np.array([each.unrecovered(inputs, ages) for each, inputs in pairs])
            self._ages = known = x, unrecovered
        return known


def _cohorts_in(arrays: Arrays) -> StatefulCohorts:
    return arrays.cohorts if isinstance(arrays, FiniteStatefulCohorts) else arrays
