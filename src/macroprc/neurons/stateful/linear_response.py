"""The response of a steady population with state to disturbances e^{λt}.

Neurons are conserved, and each carried variable's value at birth follows those who fire. Those
values are eliminated. The row is multiplied by their determinant, so that they add no pole.
"""

from functools import cached_property

import numpy as np

from macroprc.errors import ConvergenceError, NetworkError
from macroprc.neurons.at_rest import sampled_bound, waiting
from macroprc.neurons.cohorts.at_rest import ORDER, CohortResponse, total_variation
from macroprc.neurons.cohorts.collocation import Linear
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.cohorts.trajectories import Changes, Tangent, follow_panels
from macroprc.neurons.stateful.ages import choose_ages
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels, gauss

_MOST_WORK = 1e6  # of bounding the modes' frequencies
_LAST_SAMPLES = 5  # from which P and g are extrapolated, since any one may lie in a dip
_AT_ONCE = 100_000  # nodes times exponents


class _Cohort:
    """The one steady cohort, on panels that are narrow enough for some exponents."""

    def __init__(
        self, neuron: Neuron, carried: Floats, values: Floats, last: Floats, panels: Panels
    ) -> None:
        """`values` are the variables at the nodes, and `last` those at the last edge."""
        self.neuron, self.panels, self.born, x = neuron, panels, carried, panels.x[:, None]
        self._values, self._last = values, last
        self.S, *self.resets = (each * np.ones(x.shape) for each in neuron.firing(values, x))
        spent, total = panels.running(self.S)
        self.U, self.survivors = np.exp(-np.maximum(spent, 0)), float(np.exp(-total[0]))
        self.tangent = Tangent(neuron, values, x, panels.widths)
        self._integral = Linear(np.zeros((1, 1, len(x), 1)), panels.widths)
        oldest = np.full((1, 1), panels.end)
        self.last_rate, *self.last_resets = (each.item() for each in neuron.firing(last, oldest))
        self.late = Tangent(neuron, last, oldest, np.ones(1))
        self._of_birth = [self._changed({}, {i: np.ones(1)}, None) for i in neuron.carried]

    def narrowed(self, widest: float) -> "_Cohort":
        """The same cohort on narrower panels."""
        panels = self.panels.narrowed(widest)
        values = self.panels.interpolate(self._values[..., 0].T, panels.x).T[..., None].copy()
        return _Cohort(self.neuron, self.born, values, self._last, panels)

    def _changed(
        self, changes: Changes, starts: Changes, fade: Floats | None
    ) -> tuple[Floats, Changes, Floats]:
        """The change in [U, then each reset's flux] by age, and in the state and ∫ S at the end."""
        size = self.neuron.size
        shape = (len(self.S), next(iter((changes | starts).values())).shape[-1])
        ends = self.tangent.follow(changes, starts, fade)
        dS = self.tangent.of(size, changes)
        dS = np.zeros(shape) if dS is None else dS
        spent, total = self._integral.solve(dS[None], np.zeros((1, 1)), fade=fade)
        rows = [-self.U * spent[0]]
        for j, g in enumerate(self.resets):
            dg = self.tangent.of(size + 1 + j, changes)
            rows.append(
                self.U * (g * (dS - self.S * spent[0]) + (0 if dg is None else self.S * dg))
            )
        return np.array(rows), ends, total[0]

    def _lump(self, exponents: Complexes, inflow: Complexes, changes: Changes) -> Complexes:
        """[mass, then each reset's flux] in the lump, from changes in its inflow and its state."""
        size, mass = self.neuron.size, self.survivors / self.last_rate
        dS, *dg = (
            np.zeros(1) if (found := self.late.of(o, changes)) is None else found[0]
            for o in range(size, size + 1 + len(self.resets))
        )
        dm = (inflow - mass * dS) / (exponents + self.last_rate)
        flux = self.last_rate * dm + mass * dS
        pairs = zip(self.last_resets, dg, strict=True)
        return np.array([dm, *(g * flux + self.survivors * change for g, change in pairs)])

    def matrices(self, exponents: Complexes) -> Complexes:
        """[λ, mass then resets, source], for the activity, each carried value, and each input."""
        neuron, panels = self.neuron, self.panels
        starts, lumped = neuron.T_ref + panels.edges[:-1, None, None], panels.lumped
        # Many panels have one width. The waves grow within each alone, so that nothing overflows.
        widths, places = np.unique(panels.widths.round(13), return_inverse=True)
        local = np.exp(np.outer(widths, gauss(panels.order).nodes)[..., None] * exponents)
        turns, shape = np.exp(1j * starts * exponents.imag), (len(panels.x), -1)
        waves = (local[places] * turns).reshape(shape)
        unwound = ((1 / local)[places] * turns.conj()).reshape(shape) * panels.weights[:, None]
        back = (panels.split(unwound) * np.exp(-starts * exponents.real)).reshape(shape)
        oldest = neuron.T_ref + panels.end
        at_end, turned = np.exp(-oldest * exponents), np.exp(-1j * oldest * exponents.imag)
        density = np.array([self.U, *(self.U * self.S * g for g in self.resets)])
        columns = []
        for rows, ends, spent in [(density, {}, -np.ones(1)), *self._of_birth]:
            column = rows[..., 0] @ back
            if lumped:
                state = {i: each * at_end for i, each in ends.items()}
                column += self._lump(exponents, -self.survivors * spent * at_end, state)
            columns.append(column)
        columns[0][0] += waiting(neuron.T_ref + neuron.first_age, exponents)
        columns[0][1:] -= self.born[:, None]
        fade = np.exp(-np.outer(panels.widths, exponents.real)).repeat(2, axis=1)
        for k in range(neuron.size, neuron.size + neuron.input_count):
            rows, ends, spent = self._changed({k: waves.view(float)}, {}, fade)
            column = (rows.view(complex) * unwound).sum(axis=1)
            if lumped:
                state = {i: each.view(complex) * turned for i, each in ends.items()}
                inflow = -self.survivors * spent.view(complex) * turned
                column += self._lump(exponents, inflow, state | {k: np.ones(1)})
            columns.append(column)
        return np.array(columns).T


class StatefulResponse(CohortResponse):
    """One population at constant inputs, for exponents right of -depth."""

    def __init__(
        self, neuron: Neuron, inputs: Floats, carried: Floats, depth: float, accuracy: float = 1e-13
    ) -> None:
        self.neuron, start, constant = (
            neuron,
            neuron.born_with(carried[:, None]),
            inputs[:, None, None],
        )
        ages = choose_ages(neuron, lambda _: constant, start, accuracy, ORDER, growth=depth)
        (panels, alive, memory), self._narrower = ages, dict[float, _Cohort]()
        values = np.empty((neuron.size + len(inputs), len(panels.x), 1))
        values[neuron.size :] = constant
        last = np.append(follow_panels(neuron, values, start, panels), inputs)
        self._cohort = cohort = _Cohort(neuron, carried, values, last[:, None, None], panels)
        U, edges = cohort.U[:, 0], panels.edges
        super().__init__(neuron.T_ref, depth, panels, U, cohort.survivors, cohort.last_rate)
        # The lump's pole is multiplied away, so a lag counts only while cohorts differ from it.
        faded = edges[(alive * np.maximum(memory, neuron.reads_age) < 0.02) & (edges > 0)]
        self.memory = min(2 / self.A, *(neuron.T_ref + np.append(faded, panels.end)))
        self.poles = (-cohort.last_rate,) if panels.lumped else ()
        # The lump's closed form continues P to the left, so old ages need not count in full.
        weight = np.minimum(self.growth, np.exp(min(depth / self.A, 1.0)))
        density = np.append(cohort.S[:, 0] * U, cohort.last_rate * cohort.survivors)
        self._variation = 1.2 * total_variation(density * weight)

    def _matrices(self, exponents: Complexes) -> Complexes:
        count = len(self.neuron.carried)
        out = np.empty((len(exponents), 1 + count, 1 + count + self.neuron.input_count), complex)
        for widest, chosen in self.by_width(exponents):
            if (cohort := self._narrower.get(widest)) is None:
                cohort = self._narrower[widest] = self._cohort.narrowed(widest)
            batches = min(len(chosen) * len(cohort.S) // _AT_ONCE + 1, len(chosen))
            for some in np.array_split(chosen, batches):
                out[some] = cohort.matrices(exponents[some].astype(complex))
        out[:, 1:, 1 : 1 + count] -= np.eye(count)
        return out

    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        matrices, count = self._matrices(exponents), len(self.neuron.carried)
        sources = [0, *range(1 + count, matrices.shape[2])]
        bordered = [matrices[:, :, [source, *range(1, 1 + count)]] for source in sources]
        own, *gains = (-1) ** count * np.linalg.det(np.array(bordered))
        return self.A * own, -(self.A**2) * np.column_stack(gains)

    def survival(self, exponents: Complexes) -> Complexes:
        """Of neurons that are born with the mean of each carried variable."""
        return self._matrices(exponents)[:, 0, 0]

    def spectrum(self, omegas: Floats) -> Floats:
        if self.neuron.carried:
            raise NetworkError(
                f"the neurons of {self.neuron.name!r} carry a variable over their spikes, so their "
                "intervals are not independent, and their spectrum is not known; take it from "
                "simulate_network"
            )
        return super().spectrum(omegas)

    def surplus(self, exponents: Complexes) -> Complexes:
        count = len(self.neuron.carried)
        return np.linalg.det(-self._matrices(exponents)[:, 1:, 1 : 1 + count])

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """Frequencies, and the sizes of P and then of each g there, at the left edge."""
        top = max(4 * self._variation, 8 * self.A, 2 * self.depth, 1.0)
        frequencies = np.geomspace(min(self.A, top / 100) / 4, top, 48)
        exponents = 1j * frequencies - self.depth
        if self.work(exponents) > _MOST_WORK:
            raise ConvergenceError("its modes are too many, or span too many time scales")
        own, gains = (each.T * exponents / self.A for each in self.terms(exponents))
        return frequencies, np.abs(np.vstack([1 - own, gains])).T

    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        sampled, sizes = self._samples
        returns = sampled_bound(sampled, sizes[:, :1], frequencies, 1, _LAST_SAMPLES)[:, 0]
        gains = gain_bounds(self.neuron, sampled, sizes[:, 1:], frequencies)
        return np.maximum(returns, self._variation / frequencies), gains

    def work(self, exponents: Complexes) -> float:
        narrow = np.abs(exponents).sum() * (self.panels.end - self.neuron.first_age) / 2
        return float(len(exponents) * len(self.panels.edges) + narrow)


def gain_bounds(neuron: Neuron, sampled: Floats, sizes: Floats, frequencies: Floats) -> Floats:
    """Bounds on |g| from samples of it. An input that only the state reads is filtered by it."""
    inputs = range(neuron.size, neuron.size + neuron.input_count)
    powers = [float((neuron.size, k) not in neuron.partials) for k in inputs]
    return sampled_bound(sampled, sizes, frequencies, powers, _LAST_SAMPLES)
