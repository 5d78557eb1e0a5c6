"""Holds densities of voltage for their kernel, refractory neurons included."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from macroprc.errors import ConvergenceError, MacroPRCError
from macroprc.neurons.diffusion.kernels.stepping import (
    DEGREE,
    GROUP,
    WORK_ROWS,
    Densities,
    spread_by_age,
)
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.on_cycle import NoisyClass
from macroprc.neurons.diffusion.voltages import Voltages, stencil
from macroprc.neurons.in_time import (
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
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import interpolated, restepped
from macroprc.numerics.elements import Elements

_NODE_COST = 10  # in updates of a cohort
_MOST_AGES = 2_000_000
_ROOM = 64  # elements under those in use, besides as many again


class Layout:
    """A member's density at one step: a row for each class, of its latest spikes and its nodes.

    The elements shrink with the step, so whatever measures the error of that measures theirs too.
    They are of order 8, and so fade from the error sooner than the step does.
    """

    def __init__(self, member: Member[Neuron], dt: float) -> None:
        neuron = member.neuron
        self.member, self.dt, self.lag = member, dt, neuron.T_ref / dt
        self.recent = recent_steps(neuron.T_ref, dt)
        fineness = min(50 * dt / neuron.tau_m, 2) ** (1 / 3)
        # A conductance narrows the density.
        self._widest = fineness * neuron.sigma * (0.8 if neuron.gates else 1.5)
        drive = abs(neuron.V_rest + member.mean - neuron.V_reset) + 2 * member.sd
        drive += 2 * (neuron.threshold - neuron.V_reset)
        self._layer = fineness**2 * neuron.sigma * min(1.5 * neuron.sigma / drive, 0.4)
        shallow = self.down_to(neuron.V_reset)
        self._above = len(shallow.widths) - shallow.below

    def down_to(self, lowest: float) -> Voltages:
        """The elements that reach this voltage, and some under the reset in any case."""
        neuron = self.member.neuron
        lowest = min(lowest, neuron.V_reset - 4 * self._layer)
        return Voltages.graded(neuron, lowest, self._widest, self._layer, DEGREE)

    def voltages(self, elements: int) -> Voltages:
        """So many, from the threshold down."""
        below = elements - self._above
        more = self.down_to(self.member.neuron.V_reset - below * self._widest)
        return replace(more, edges=more.edges[-elements - 1 :], below=below)

    def reset(self, elements: int) -> int:
        """Its node among so many."""
        return DEGREE * (elements - self._above)

    def rows(self, density: Floats) -> tuple[Floats, Floats]:
        """The spikes, oldest first, and the share of the neurons at each node."""
        rows = density.reshape(len(self.member.offsets), -1)
        return rows[:, : self.recent], rows[:, self.recent :]

    def by_class(self, density: Floats, positive: bool) -> Floats:
        """The neurons of each class."""
        spikes, mass = self.rows(density)
        return mass.sum(axis=1) + [in_transit(own.copy(), self.lag, positive) for own in spikes]

    def on_cycle(self, classes: Sequence[NoisyClass], phases: list[float]) -> Floats:
        """A density for each phase."""
        voltages, rows = self.down_to(min(each.lowest() for each in classes)), []
        past = -classes[0].omega * self.dt * (np.arange(self.recent)[::-1] + 0.5)
        for weight, each in zip(self.member.weights, classes, strict=True):
            spikes = self.dt * fourier.interpolate(each.A, np.add.outer(phases, past))
            mass = voltages.weights * each.density(np.array(phases, float), voltages.x).T
            rows.append(weight * np.hstack([spikes, mass[:, :-1]]))
        return np.hstack(rows)


class NoisyStepping(Stepping):
    """Each density is flat, as its `Layout` says."""

    def __init__(
        self, members: Sequence[Member[Neuron]], member: Integers, settings: StepSettings
    ) -> None:
        self.members, self.member, self.settings = members, member, settings
        self.layouts = [Layout(each, settings.dt) for each in members]
        self._grids: dict[int, tuple[Floats, Floats, Floats]] = {}

    def from_ages(self, member: int, between: Callable[[Floats], Floats], oldest: float) -> Floats:
        """Each neuron has the voltage that its age would give it without any activity or spike."""
        layout, inputs, dt = self.layouts[member], self.settings.inputs[member], self.settings.dt
        neuron, _, _, offsets, weights = layout.member
        count = steps_of_age(oldest, dt, _MOST_AGES)
        edges = neuron.T_ref + np.maximum(dt * (np.arange(count + 2) - 0.5), 0)
        with really_reached():
            lowest = neuron.lowest(inputs + offsets[0] * np.eye(len(inputs))[0], 1e-10)
        nodes, young = len(layout.down_to(lowest).x) - 1, between(dt * np.arange(layout.recent + 1))
        empty = np.outer(weights, np.append(young[::-1], np.zeros(nodes))).ravel()
        alone = NoisyStepping([layout.member], np.zeros(1, np.int64), self.settings)
        arrays, shares = alone.load([empty], 0, True), between(edges)
        for q, weight in enumerate(weights):
            spread_by_age(arrays, 0, q, inputs, dt, weight * shares, np.empty(nodes))
        return np.maximum(alone.unload(arrays, 0)[0][0], 0)

    def adopt(self, member: int, density: Floats, whole: float) -> Floats:
        """Each class keeps its share exactly."""
        layout = self.layouts[member]
        factors = layout.member.weights / layout.by_class(density, True)
        return (density.reshape(len(factors), -1) * factors[:, None]).ravel()

    def exported(self, member: int, density: Floats) -> Portable:
        """Each class has a column, which holds parts of that class."""
        layout = self.layouts[member]
        spikes, mass = (each.T / layout.member.weights for each in layout.rows(density))
        grid = layout.voltages(len(mass) // DEGREE)
        P = np.pad(mass, ((0, 1), (0, 0))) / grid.weights[:, None]
        return {
            "spikes": spikes[::-1],
            "edges": grid.edges,
            "P": P,
            "offsets": layout.member.offsets,
        }

    def imported(self, member: int, held: Portable, dt: float) -> Floats:
        layout, edges = self.layouts[member], held["edges"]
        *_, offsets, weights = layout.member
        spikes, P = (interpolated(held[k], held["offsets"], offsets, -1) for k in ("spikes", "P"))
        grid, old = layout.down_to(edges[0]), Elements(edges, len(P) // (len(edges) - 1))
        mass = old.interpolate(P, grid.x) * (grid.weights * (grid.x >= edges[0]))[:, None]
        latest = restepped(spikes, dt, self.settings.dt, layout.recent)[::-1]
        return (np.vstack([latest, mass[:-1]]) * weights).T.ravel()

    def held(self, member: int, density: Floats, fired: Floats, positive: bool) -> float:
        return float(self.layouts[member].by_class(density, positive).sum())

    def without_surplus(self, member: int, change: Floats, base: Floats) -> Floats:
        layout = self.layouts[member]
        surplus = layout.by_class(change, False) / layout.by_class(base, False)
        return change - (base.reshape(len(surplus), -1) * surplus[:, None]).ravel()

    def most_work(self, densities: Sequence[Floats]) -> float:
        return 2.0 * _NODE_COST * sum(map(len, densities))

    def _grid(self, elements: int) -> tuple[Floats, Floats, Floats]:
        """The widths, the weights and the terms of the drift, with so many elements a member."""
        if (known := self._grids.get(elements)) is None:
            grids = [layout.voltages(elements) for layout in self.layouts]
            terms = max(each.neuron.input_count for each in self.members)
            drifts = np.zeros((len(grids), terms, len(grids[0].x)))
            for own, (neuron, *_), grid in zip(drifts, self.members, grids, strict=True):
                own[0] = (neuron.V_rest - grid.x) / neuron.tau_m
                with really_reached():
                    own[1 : neuron.input_count] = neuron.shapes(grid.x).T
            widths, weights = [grid.widths for grid in grids], [grid.weights for grid in grids]
            known = np.array(widths), np.array(weights), drifts
            self._grids = {elements: known}
        return known

    def load(self, densities: Sequence[Floats], steps: int, linear: bool) -> Densities:
        rows = [layout.rows(each) for layout, each in zip(self.layouts, densities, strict=True)]
        used = np.array([mass.shape[1] // DEGREE for _, mass in rows])
        elements = int(used.max()) if linear else _ROOM * (int(used.max()) // 48 + 2)
        classes, recent = (max(spikes.shape[k] for spikes, _ in rows) for k in (0, 1))
        require_room(len(rows) * classes * (DEGREE * elements + recent), self.settings.dt)
        groups, offsets = np.zeros(len(rows), GROUP), np.zeros((len(rows), classes))
        mass = np.zeros((len(rows), classes, DEGREE * elements))
        spikes = np.zeros((len(rows), classes, recent + steps))
        for m, (layout, (latest, held)) in enumerate(zip(self.layouts, rows, strict=True)):
            neuron, count = layout.member.neuron, len(held)
            whole = elements - used[m], layout.reset(elements), count, neuron.input_count
            groups[m] = *whole, layout.lag, neuron.tau_m, neuron.sigma**2
            offsets[m, :count], mass[m, :count, -held.shape[1] :] = layout.member.offsets, held
            spikes[m, :count, recent - layout.recent : recent] = latest
        return Densities(
            self.member,
            groups,
            stencil(DEGREE),
            *self._grid(elements),
            offsets,
            mass,
            spikes,
            np.empty((elements, DEGREE * (DEGREE + 2))),
            np.empty((WORK_ROWS, DEGREE * elements + 1)),
            self.settings.negligible,
        )

    def unload(self, arrays: Densities, steps_left: int) -> tuple[list[Floats], float]:
        end, densities, work = arrays.spikes.shape[2] - steps_left, [], 0.0
        for m, (layout, group) in enumerate(zip(self.layouts, arrays.groups, strict=True)):
            mass = arrays.mass[m, : group["classes"], DEGREE * group["first"] :]
            spikes = arrays.spikes[m, : group["classes"], end - layout.recent : end]
            densities.append(np.hstack([spikes, mass]).ravel())
            work += _NODE_COST * mass.size
        return densities, work

    def burden(self, arrays: Densities) -> str:
        nodes = arrays.mass.shape[2] - DEGREE * arrays.groups["first"].min()
        return f"the noise is so weak that a density takes {nodes:,} voltages"

    def refusal(self, arrays: Densities, member: int) -> MacroPRCError:
        name = self.members[member].neuron.name
        return ConvergenceError(f"the density of population {name!r} has left the range of numbers")
