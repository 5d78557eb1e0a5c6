"""The old neurons of a periodic population: all that are past its youngest cohorts.

Their density ripples with every burst that they were born in, but what becomes of an old neuron is
a smooth function of its age. So all of them can be shared among a few *representatives* at Gauss
nodes of age, with the weights of interpolation. The cost then depends neither on the length of the
tail nor on the ripples. A share may be negative: only sums over the representatives mean anything.

Representatives age through one block of time, and are then shared out again among the nodes that
they started from. The last stands for all neurons whose hazard has recovered, and never ages.
"""

from functools import cached_property

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.cohorts.old_neurons import OldCostate, OldNeurons
from macroprc.neurons.cohorts.stretch import single_births
from macroprc.neurons.cohorts.trajectories import Changes
from macroprc.neurons.on_cycle import Wave
from macroprc.neurons.renewal.hazard import Hazard
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, by_parts
from macroprc.numerics.quadrature import Panels, gauss, lagrange
from macroprc.numerics.time_blocks import (
    NODES,
    PHASES_PER_BLOCK,
    PeriodicDecay,
    over_a_period,
    time_blocks,
)

_MOST_BIRTHS = 128  # phases that `by_birth` tells apart; finer ripples cancel in old age
_MOST_NODES = 5_000_000  # of age, in a density that shows every ripple
_EMPTY = 1e-10  # the survival at which that density ends


def weights_at(panels: Panels, x: Floats) -> Floats:
    """[age, representative]: the weights of interpolation. Past the panels they are the last's."""
    weights = panels.interpolate(np.eye(len(panels.x)), x)
    return np.column_stack([weights, x >= panels.end])


class Tail(OldNeurons):
    """The `survivors` of each cohort join it at the first edge of `panels`.

    Arrays are [node of time, representative, block of time].
    """

    def __init__(self, hazard: Hazard, wave: Wave, panels: Panels, survivors: Floats) -> None:
        super().__init__(hazard, wave)
        self.hazard, self.survivors, self.blocks = hazard, survivors, time_blocks(self.size)
        self.step, self.start = fourier.TWO_PI / wave.omega / self.blocks.count, panels.edges[0]
        self.arrival = periodic.advances(-wave.omega * (hazard.T_ref + self.start), self.size)
        # Those who join during a block have a panel too, at the ages that they had at its start.
        joining = [self.start - self.step] if len(panels.widths) else []
        self.panels = Panels(np.append(joining, panels.edges), panels.order)
        elapsed = self.step * self.blocks.rule.nodes
        self.entry = weights_at(self.panels, self.start - elapsed * len(joining))[..., None]
        ages = np.column_stack([self.panels.x + elapsed[:, None], np.full(NODES, panels.end)])
        self._ages, self._input = np.maximum(ages, 1e-9)[..., None], fourier.analyse(wave.inputs[0])
        self.S = self._rates(self._input)
        self._forward = PeriodicDecay(self.S, self.step, self._sharing())
        self._arrivals = fourier.analyse(wave.A * survivors) * self.arrival
        self.m = self._fill(self._arrivals, 0.0)
        self.spikes, self.mass = self.totals(self.S * self.m, self.m)
        self.values = self.S.size

    def _rates(self, h: Complexes) -> Floats:
        """Raises BadRate."""
        inputs = self.blocks.at_nodes(h)[:, None]
        rates = self.hazard.rate(inputs, self._ages)
        if not (rates.min() >= 0 and rates.max() < np.inf):
            node, k, block = np.argwhere(~((rates >= 0) & (rates < np.inf)))[0]
            raise BadRate(self.hazard.refusal(inputs[node, 0, block], self._ages[node, k, 0]))
        return rates.clip(1e-100, 1e100)

    def _sharing(self) -> Floats:
        """[to, from]: the least-squares projection of the aged panels on the first ones."""
        panels, sharing = self.panels, np.eye(len(self.panels.x) + 1)
        if len(panels.x):
            pieces = Panels(np.union1d(panels.edges[1:], panels.edges + self.step), panels.order)
            aged = weights_at(panels, pieces.x - self.step)[:, :-1] * pieces.weights[:, None]
            sharing[:, :-1] = weights_at(panels, pieces.x).T @ aged / panels.weights
        return sharing

    def _fill(self, arrivals: Complexes, lost: Floats | float) -> Floats:
        return self._forward.solve(self.entry * self.blocks.at_nodes(arrivals)[:, None] - lost)

    def totals(self, *values: Floats) -> Floats:
        """The sum of each over the representatives, by phase."""
        return self.blocks.by_phase(np.stack([each.sum(axis=1) for each in values], axis=1))

    def squared(self) -> Floats:
        return self.totals(self.S**2 * self.m)[0]

    @cached_property
    def leverage(self) -> Floats:
        """∂S/∂h times the shares."""
        blocks, h = self.blocks, self.blocks.at_nodes(self._input)[:, None]
        if not self.hazard.kinked:
            return self.hazard.slope(h, self._ages) * self.m
        reach = np.abs(blocks.at_nodes(self._rising * self._input)) * np.pi / blocks.count
        reach *= blocks.rule.weights[:, None]
        return self.hazard.mean_slope(h, self._ages, reach[:, None]) * self.m

    @property
    def _rising(self) -> Complexes:
        return 1j * fourier.harmonics(self.size)

    def direct(self, dh: Complexes) -> Floats:
        """The spikes that a change of the input adds at once."""
        return self.leverage * self.blocks.at_nodes(dh)[:, None]

    def motion(self) -> Floats:
        """The derivative of the shares in phase."""
        return self._fill(self._rising * self._arrivals, self.direct(self._rising * self._input))

    def vary(
        self, reaching: Floats, ends: Changes, d_inputs: Complexes, d_omega: float
    ) -> tuple[Floats, Floats]:
        arrivals = fourier.analyse(self.survivors * reaching) * self.arrival
        lost = direct = self.direct(d_inputs[0])
        if d_omega:
            arrivals -= d_omega * (self.hazard.T_ref + self.start) * self._rising * self._arrivals
            lost = direct + d_omega * self.motion()
        change = self._fill(arrivals, lost)
        spikes, mass = self.totals(self.S * change + direct, change)
        return spikes, mass

    def vary_growing(
        self, reaching: Complexes, ends: Complexes, d_inputs: Complexes, exponent: complex
    ) -> Complexes:
        def joining(births: Floats) -> Floats:
            arrivals = fourier.analyse(self.survivors * births) * self.arrival
            return self.entry * self.blocks.at_nodes(arrivals)[:, None]

        direct = by_parts(lambda part: self.direct(fourier.analyse(part)), d_inputs[0])
        source = by_parts(joining, reaching) * np.exp(-exponent * (self.hazard.T_ref + self.start))
        change = self._forward.solve_growing(source - direct, exponent)
        return by_parts(lambda flux: self.totals(flux)[0], self.S * change + direct)

    def by_birth(self, sizes: Floats) -> tuple[Floats, Floats]:
        count, forward = min(self.size, _MOST_BIRTHS), self._forward
        births = np.zeros((count, self.size // 2 + 1), complex)
        births[:, : count // 2 + 1] = single_births(count)
        arrivals = self.blocks.at_nodes(births * self.arrival).transpose(2, 0, 1)
        # Within a block, the effect of an arrival at each node: [block, effect, node].
        at_once, gained = [], []
        for node in np.eye(NODES):
            m = forward.forced(self.entry * node[:, None, None] * np.ones(self.blocks.count))
            at_once.append([(self.S * m[:-1]).sum(axis=1), m[:-1].sum(axis=1)])
            gained.append(m[-1])
        starts = forward.starts(np.transpose(gained) @ arrivals)
        later = self.S * forward.free[:-1], forward.free[:-1]
        spikes, mass = (
            self.blocks.by_phase(
                (own.T @ arrivals + of.transpose(2, 0, 1) @ starts).transpose(1, 2, 0)
            )
            for own, of in zip(np.swapaxes(at_once, 0, 1), later, strict=True)
        )
        effects = fourier.resample(np.vstack([spikes.T, mass.mean(axis=1)]), self.size)
        effects *= sizes * self.survivors * count / self.size
        return effects[:-1], effects[-1]

    @cached_property
    def _backward(self) -> PeriodicDecay:
        return PeriodicDecay(self.S[::-1, :, ::-1], self.step, self._forward.mixing.T.copy())

    def costate(self, R: Floats, multipliers: Floats, mu: float) -> "TailCostate":
        reward = self.blocks.at_nodes(fourier.analyse(R))[:, None]
        Z = self._backward.solve((self.S * reward - mu)[::-1, :, ::-1])[::-1, :, ::-1]
        return TailCostate(self, Z, reward - Z)

    def density(self, phase: float) -> tuple[Panels, Floats]:
        """The true density at one phase, ripples and all, until nearly all have fired or recovered.

        The chance to survive until that phase is smooth in age too, and is carried back in time:
        first by whole periods, and then through all of those at once.
        """
        turn, mixing = periodic.advances(phase, self.size), self._forward.mixing
        spent = np.tensordot(gauss(NODES).within, self._rates(self._input * turn)[::-1], 1)
        left = np.exp(-np.maximum(self.step * spent, 0)).transpose(2, 0, 1)[::-1]
        kept, joining = left[:, -1], left[:, :-1] * self.entry[::-1, :, 0]
        count = int((self.panels.end - self.start) / self.step)
        chances, whole = [np.ones(len(mixing))], over_a_period(mixing.T, kept)
        while len(chances) * len(kept) < count and np.abs(joining[0] @ chances[-1]).max() > _EMPTY:
            chances.append(whole @ chances[-1])
            if len(chances) * len(kept) * NODES > _MOST_NODES:
                raise ConvergenceError(
                    f"the neurons of population {self.hazard.name!r} wait too long for a "
                    f"simulation to start from their cycle: up to {self.panels.end:.3g} ms"
                )
        arrivals = self.blocks.at_nodes(self._arrivals * turn)[::-1, ::-1].T
        chance, q = np.array(chances), np.empty((len(chances), len(kept), NODES))
        for block, own in enumerate(kept):
            q[:, block] = arrivals[block] * (chance @ joining[block].T)
            chance = (own * chance) @ mixing
        q = q.reshape(-1, NODES)[:count]
        return Panels(self.start + self.step * np.arange(len(q) + 1), NODES), q.ravel()


class TailCostate(OldCostate):
    """`Z` is the costate of each representative, and `gain` the reward of its spike less that."""

    def __init__(self, tail: Tail, Z: Floats, gain: Floats) -> None:
        self.tail, self.Z, self.gain = tail, Z, gain
        on_arrival = tail.blocks.harmonics((tail.entry * Z).sum(axis=1))
        self.at_entry = tail.survivors * fourier.synthesise(on_arrival * tail.arrival.conj())
        self.in_state, self.in_inputs = {}, tail.totals(tail.leverage * gain)

    def diffusion(self) -> float:
        return float(self.tail.totals(self.tail.S * self.tail.m * self.gain**2).mean())

    def of_motion(self) -> Floats:
        return self.tail.totals(self.Z * self.tail.motion())[0]

    def at_ages(self, x: Floats) -> Floats:
        """[age, phase]: Z at these ages past T_ref."""
        tail, parts = self.tail, np.arange(PHASES_PER_BLOCK) / PHASES_PER_BLOCK
        in_time = lagrange(NODES, parts)
        Z = [
            weights_at(tail.panels, x - part * tail.step * bool(len(tail.panels.x))) @ own
            for part, own in zip(parts, np.tensordot(in_time, self.Z, 1), strict=True)
        ]
        return np.stack(Z, axis=-1).reshape(len(x), tail.size)
