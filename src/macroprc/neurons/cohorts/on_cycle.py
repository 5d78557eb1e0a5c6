"""The periodic renewal equation of one population, its variation, and the transpose of that.

    A(t) = ∫ S(t, r) A(t - r) U(t - r, r) dr

Each cohort takes its state along, which gives its hazard S and its survival U. The *fluxes* are the
spikes, and then for each carried variable the spikes times its reset.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from macroprc.neurons.cohorts.closure import Closure
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.cohorts.old_neurons import OldNeurons
from macroprc.neurons.cohorts.stretch import Stretch, by_birth
from macroprc.neurons.cohorts.trajectories import Changes
from macroprc.neurons.on_cycle import Costate, GrowingResponse, Wave
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels


class PeriodicCohorts(GrowingResponse):
    """Neurons that cannot fire before the panels, then stretches of cohorts, and then old ones."""

    closure: Closure | None = None  # if there are carried variables

    def __init__(self, wave: Wave, panels: Panels, stretches: Sequence[Stretch]) -> None:
        self.wave, self.omega, self.A, self.size = wave, wave.omega, wave.A, len(wave.A)
        self.panels, self.stretches = panels, stretches
        self.neuron: Neuron = stretches[0].neuron
        self.youngest = self.neuron.T_ref + float(panels.edges[0])
        self.growing_rows = 1 + len(self.neuron.carried)

    @abstractmethod
    def old_neurons(self, state: Floats, survivors: Floats) -> OldNeurons:
        """Those past the panels, which the survivors of each cohort join in this state."""

    def live_from(self, carried: Floats) -> None:
        """Follow the cohorts from these values at birth, as [variable, phase]. Raises BadRate."""
        self.carried, state, spent = carried, self.neuron.born_with(carried), np.zeros(self.size)
        for each in self.stretches:
            state = each.live_from(state, spent)
        self.old = self.old_neurons(state, np.exp(-spent))
        self.values = len(self.panels.x) * self.size + self.old.values
        self._add_up()

    def _add_up(self) -> None:
        sums, mass = np.zeros((self.growing_rows, 2, self.size)), 0.0
        for each in self.stretches:
            q = each.q
            mass += (each.panels.weights @ q).sum()
            q *= each.S
            sums += [each.gathered_and_aged(flux) for flux in each.fluxes(q)]
        self.spikes, self._aged = sums[0, 0] + self.old.spikes, sums[:, 1]
        self.reset_fluxes = sums[1:, 0] + self.old.resets * self.old.spikes
        self.mass = float(self.youngest * self.A.sum() + mass + self.old.mass.sum()) / self.size

    def _follow(
        self,
        dA: Floats,
        births: Changes,
        inputs_on: Callable[[Stretch], Changes],
        summed: Callable[[Stretch, Floats], Floats],
        totals: Floats | list[Floats],
    ) -> tuple[Floats, Floats, Changes]:
        """Take changes in the cohorts' sizes, values at birth and inputs through all the panels.

        It adds those in the fluxes, each `summed` over age, to the totals. It returns that in each
        cohort's mass, what is `reaching` the old neurons, and the changes in the state there.
        """
        (spent, mass), ends = np.zeros((2, self.size)), births
        for each in self.stretches:
            changes = inputs_on(each)
            ends = each.tangent.follow(changes, ends)
            for j, flux in enumerate(each.vary(dA, changes, spent, mass)):
                totals[j] += summed(each, flux)
        return mass, dA - self.A * spent, ends

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        fluxes = np.zeros((self.growing_rows, self.size))
        on_panels, reaching, ends = self._follow(
            dA, {}, lambda each: each.changes_along(d_inputs, d_omega), Stretch.gathered, fluxes
        )
        of_old, in_old = self.old.vary(reaching, ends, d_inputs, d_omega)
        fluxes += of_old
        if d_omega:
            fluxes -= d_omega * fourier.derivative(self._aged)
        mass = float((self.youngest * dA + on_panels + in_old).sum()) / self.size
        if self.closure is None:
            return fluxes[0], mass
        more_spikes, more_mass = self.closure.effect(fluxes[..., None])
        return fluxes[0] + more_spikes[:, 0], mass + more_mass[0]

    def vary_growing(self, rows: Complexes, d_inputs: Complexes, exponent: complex) -> Complexes:
        """A change in a value at birth is held times the spikes, which keeps it small in a lull."""
        births = rows[1:] * self.closure.scale if self.closure else rows[1:]
        fluxes, reaching = np.zeros(rows.shape, complex), np.zeros(self.size, complex)
        state = np.zeros((self.neuron.size, self.size), complex)
        for unit in (1, 1j):  # along the cohorts, the real and the imaginary part never mix
            own = np.zeros(rows.shape, complex)
            _, reached, ends = self._follow(
                (rows[0] / unit).real.copy(),
                dict(zip(self.neuron.carried, (births / unit).real, strict=True)),
                partial(Stretch.along_growing, d_inputs=d_inputs / unit, exponent=exponent),
                partial(Stretch.gathered_growing, exponent=exponent),
                own,
            )
            fluxes += unit * own
            reaching += unit * reached
            for i, end in ends.items():
                state[i] += unit * end
        fluxes += self.old.vary_growing(reaching, state, d_inputs, exponent)
        fluxes[1:] -= self.carried * fluxes[0]
        return fluxes

    def _spreads(self) -> list[Complexes]:
        """For each flux, room for the sum of `Stretch.spread`."""
        return [
            np.zeros((self.size, self.size // 2 + 1), complex) for _ in range(self.growing_rows)
        ]

    def _by_birth(
        self, spreads: list[Complexes], mass: Floats, reaching: Floats
    ) -> tuple[list[Floats], Floats]:
        """Each cohort's effect on each flux, as [time, birth], and on the mean mass."""
        fluxes = [by_birth(spreads.pop(0)) for _ in range(len(spreads))]  # which frees them
        of_old, in_old = self.old.by_birth(reaching)
        fluxes[0] += of_old
        for flux, reset in zip(fluxes[1:], self.old.resets, strict=True):
            flux += reset[:, None] * of_old
        return fluxes, mass / self.size + in_old

    def by_value_at_birth(self, variable: int) -> tuple[list[Floats], Floats]:
        """The same for a unit of a carried variable in each cohort."""
        dA, births, spreads = np.zeros(self.size), {variable: np.ones(self.size)}, self._spreads()
        mass, reaching, _ = self._follow(dA, births, lambda _: {}, Stretch.spread, spreads)
        return self._by_birth(spreads, mass, reaching)

    def uncoupled(self) -> tuple[Floats, Floats]:
        spreads, mass = self._spreads(), np.full(self.size, self.youngest)
        for each in self.stretches:
            for j, flux in enumerate(each.fluxes(each.S * each.U)):
                spreads[j] += each.spread(flux)
            mass += each.panels.weights @ each.U
        fluxes, mass = self._by_birth(spreads, mass, np.ones(self.size))
        if self.closure is None:
            return fluxes[0], mass
        more_spikes, more_mass = self.closure.effect(fluxes)
        return fluxes[0] + more_spikes, mass + more_mass

    def fastest_rate(self) -> float:
        """The hazard of the neurons that fire, on average."""
        squared = sum(each.panels.weights @ (each.S**2 * each.U) for each in self.stretches)
        return float((squared * self.A + self.old.squared()).mean() / max(self.A.mean(), 1e-100))

    def costate(self, R: Floats, mu: float) -> "CohortCostate":
        return CohortCostate(self, R, mu)


class CohortCostate(Costate):
    """The costate Z of a neuron along the cohorts, and what follows from it.

    A spike's reward is R, and for each carried variable the closure's Lagrange multiplier times
    what the spike adds to the mean at birth. `at_start` is Z at the first edge of the panels.
    """

    def __init__(self, part: PeriodicCohorts, R: Floats, mu: float) -> None:
        self.part, self.mu = part, mu
        self.multipliers = part.closure.multipliers(R, mu) if part.closure else part.carried
        self._plain_reward = R - (self.multipliers * part.carried).sum(axis=0)
        self.of_old = part.old.costate(self._plain_reward, self.multipliers, mu)
        self.in_inputs = self.of_old.in_inputs.copy()
        for each, _, weights in self._backwards():
            for k, row in enumerate(self.in_inputs, part.neuron.size):
                if (slope := each.tangent.gradient(k, weights)) is not None:
                    row += each.gathered(slope)
        self.in_activity = self.at_start - mu * part.youngest

    def _backwards(self) -> Iterator[tuple[Stretch, Floats, Changes]]:
        """From the oldest stretch on: U (reward - Z), and the weight on each output."""
        size, ends = self.part.neuron.size, self.of_old.in_state
        self.at_start = self.of_old.at_entry.copy()
        for each in self.part.stretches[::-1]:
            gain, multipliers = self.reward(each)
            each.solve_adjoint(gain, self.mu, self.at_start)
            weights = {size: each.A * gain}
            weights |= {o: own * each.S * each.q for o, own in enumerate(multipliers, size + 1)}
            ends = each.tangent.trace_back(weights, ends)
            yield each, gain, weights

    def reward(self, stretch: Stretch) -> tuple[Floats, list[Floats]]:
        """That of a spike on the cohorts, and the multipliers there."""
        total, *multipliers = map(stretch.along, [self._plain_reward, *self.multipliers])
        for own, g in zip(multipliers, stretch.resets, strict=True):
            total += own * g
        return total, multipliers

    def diffusion(self) -> float:
        on_panels = sum(each.diffusion(gain) for each, gain, _ in self._backwards())
        return on_panels + self.of_old.diffusion()

    def of_motion(self) -> Floats:
        """∫ (Z ∂θ q + the state's costates · ∂θ y) dr."""
        part, size = self.part, self.part.neuron.size
        dA, d_inputs = fourier.derivative(part.A), fourier.derivative(part.wave.inputs)

        def motion(
            each: Stretch, starts: Changes, spent: Floats
        ) -> tuple[Changes, Floats, Changes, Floats]:
            """∂θ of the variables and of ∫ S dr on a stretch, and at its end."""
            changes = {k: each.along(u) for k, u in enumerate(d_inputs, size)}
            ends = each.tangent.follow(changes, starts)
            running, total = each.panels.running(each.change_in(0, changes))
            return changes, running + spent, ends, total + spent

        births = dict(zip(part.neuron.carried, fourier.derivative(part.carried), strict=True))
        edges = [(births, np.zeros(part.size))]
        for each in part.stretches[:-1]:
            edges.append(motion(each, *edges[-1])[2:])
        total = np.zeros(part.size) + self.of_old.of_motion()
        for each, gain, weights in self._backwards():
            changes, spent = motion(each, *edges.pop())[:2]
            terms = (each.U * self.reward(each)[0] - gain) * (dA - part.A * spent)
            for i in weights.keys() & changes.keys() & set(range(size)):
                terms += weights[i] * changes[i]
            total += each.gathered(terms)
        # Before the first edge, Z rises at the rate mu up to `at_start`.
        omega, span = part.omega, part.youngest
        total += fourier.recent(self.at_start * dA, omega, span)
        return total - self.mu / omega * (span * part.A - fourier.recent(part.A, omega, span))
