"""A neuron with its surroundings, compiled: how many of them are drawn, and follow given inputs."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from macroprc.execution.cancellation import check_cancelled
from macroprc.formulas.program import Formulas
from macroprc.neurons.cell import Cell, Surroundings
from macroprc.neurons.in_time import Ensemble, Projection, stratified
from macroprc.neurons.kernels.relaxation import exact_step
from macroprc.neurons.sampled.generator import StepGenerator
from macroprc.neurons.sampled.kernels import blocks, layout
from macroprc.neurons.sampled.kernels.layout import BLOCK
from macroprc.neurons.sampled.kernels.stepping import TOLERATED
from macroprc.numerics.arrays import Floats

# In half-widths. Under it none fires, and past it one would in each step.
_LORENTZIAN_RANGE = -400, 2e4
_USUAL_STEP, _LONGEST_STEP = 0.1, 0.2  # ms
_SPIKE_STEP = 0.04  # ms, which resolves an action potential
_LONGEST_MEMORY = 1e5  # ms; a variable that is slower counts as a constant


def aligned(shape: tuple[int, ...]) -> Any:
    """Zeros in single precision, of which no vector straddles two lines of the cache."""
    raw = np.zeros(math.prod(shape) + 16, np.float32)
    return raw[-raw.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


class SampledModel:
    """It never changes, so threads may share it."""

    def __init__(self, cell: Cell, own: Surroundings) -> None:
        self.cell, self.own, self._generated = cell, own, StepGenerator(cell, own)
        first_release = self._generated.first_synapse + 3 * len(own.synapses)
        self.rows = first_release + 2 * len(own.releases)
        self.scalar_count = self._generated.first_table + layout.TABLE * len(own.shots)
        shots = [
            (area, -1 if rate is None else rate, self._generated.first_synapse + 3 * synapse)
            for synapse, area, rate, _ in own.shots
        ]
        self.machine = blocks.Machine(
            self._generated.address,
            cell.input_count,
            self._generated.first_table,
            np.array(shots, float).reshape(-1, 3),
            first_release,
            np.array(own.releases, float).reshape(-1, 4),
        )
        needed = {k for node in (*cell.derivatives, cell.fires) for k in cell.e.needed_by(node)}
        self.cost = 1 + len(needed) / 40 + len(own.shots) / 2  # about the ns of one neuron's step

    @cached_property
    def _rates(self) -> Floats:
        """Per ms, of the state's modes at its start."""
        cell, e, count = self.cell, self.cell.e, len(self.cell.starts)
        slopes = [e.differentiate(f, e.variable(k)) for f in cell.derivatives for k in range(count)]
        point = np.concatenate([np.add(cell.starts, 1e-3), np.zeros(cell.input_count + 1), [1.0]])
        found = Formulas(e, len(point) - 1, slopes).at_one_point()(point)
        return np.abs(
            np.linalg.eigvals(np.nan_to_num(found, posinf=0, neginf=0).reshape(count, count))
        )

    @cached_property
    def step(self) -> float:
        """A first step in ms."""
        if not (fastest := self._rates.max(initial=0)):
            return _USUAL_STEP
        if self.cell.has_threshold and not self._generated.falls_back:
            return float(min(_SPIKE_STEP, 0.2 / fastest))
        return float(min(np.clip(0.01 / fastest, _SPIKE_STEP, _LONGEST_STEP), 0.2 / fastest))

    @cached_property
    def memory(self) -> float:
        """The longest time constant of a neuron, in ms."""
        own, times = self.own, 1 / self._rates[self._rates > 1 / _LONGEST_MEMORY]
        others = [each.tau + each.tau_rise for each in own.synapses]
        others += [max(each.tau_rec, each.tau_fac) for each in own.releases]
        return float(
            max([*times, *others, self.cell.T_ref, own.coloured[1] if own.coloured else 1.0])
        )

    def projections(self, place: int, size: int) -> list[Projection]:
        """Those that are wired among so many of its neurons, if it is this population."""
        trains = enumerate(shot for shot in self.own.shots if shot.rate is None)
        return [
            Projection(place, place, size, few[0], area, few[1], np.zeros(0), few[2], train)
            for train, (_, area, _, few) in trains
            if few
        ]

    def constants(self, dt: float) -> Any:
        """The scalars of a step, but for its inputs."""
        scalars, own = np.zeros(self.scalar_count, np.float32), self.own
        scalars[layout.STEP] = dt
        if own.coloured:
            kept = math.exp(-dt / own.coloured[1])
            scalars[layout.KEPT], scalars[layout.RENEWED] = (
                kept,
                own.coloured[0] * (1 - kept**2) ** 0.5,
            )
        matrices = [exact_step(each.tau, each.tau_rise, dt) for each in own.synapses]
        scalars[self._generated.first_matrix : self._generated.first_table] = np.ravel(matrices)
        return scalars

    def at_start(self) -> Ensemble:
        """One neuron at its start, as T_ref ends."""
        state = aligned((1, self.rows, BLOCK))
        state[0, layout.ARMED] = 1
        state[0, layout.STATE :][: len(self.cell.starts)] = np.reshape(self.cell.starts, (-1, 1))
        state[0, self.machine.first_release :: 2] = 1
        state[0, self.machine.first_release + 1 :: 2] = self.machine.releases[:, :1]
        return Ensemble(state, 1, 0)

    def drawn(self, pool: Ensemble, size: int, rng: np.random.Generator) -> Ensemble:
        """So many like these, in any order, with one I_ext from each equal share of its spread."""
        state, shares = (
            aligned((-(-size // BLOCK), self.rows, BLOCK)),
            rng.permutation(stratified(rng, size)),
        )
        shares = np.resize(shares, (len(state), BLOCK))
        ranks = np.argsort(pool.blocks[:, layout.OFFSET].ravel()[: pool.size], kind="stable")
        block, lane = np.divmod(ranks[(shares * pool.size).astype(int)], BLOCK)
        state[:] = pool.blocks[block, :, lane].transpose(0, 2, 1)
        state[:, self._generated.first_synapse : self.machine.first_release : 3] = 0
        if self.own.spread:
            state[:, layout.OFFSET] = self.own.spread * ndtri(shares)
        if self.cell.lorentzian:
            tails = np.tan(np.pi * (shares - 0.5)).clip(*_LORENTZIAN_RANGE)
            state[:, layout.OFFSET] = self.cell.lorentzian * tails
        return Ensemble(state, size, int(rng.integers(2**63)))

    def scratch(self) -> tuple[Any, Floats]:
        """For a step's events, and for its spikes."""
        return aligned((3, BLOCK)), np.empty((BLOCK, 3 + len(self.own.releases)))

    def follow(
        self, neurons: Ensemble, inputs: Floats, period: float, settling: int, cycles: int
    ) -> tuple[Floats | None, Ensemble]:
        """As `Sampled.follow`. The outputs are None if the step is too long."""
        steps, state = inputs.shape[1], aligned(neurons.blocks.shape)
        scalars, state[:] = np.tile(self.constants(period / steps), (steps, 1)), neurons.blocks
        blocks.tabulate(self.machine, inputs.T.copy(), period / steps, scalars)
        sums, faults = np.zeros((1 + len(self.own.releases), steps)), 0
        keys = np.random.SeedSequence(neurons.key).generate_state(len(state) + 1, np.uint64)
        for k in range(len(state)):
            check_cancelled()
            own = state[k : k + 1], keys[k : k + 1]
            faults += blocks.follow(
                self.machine, *own, scalars, settling, cycles, *self.scratch(), sums
            )
        after, lanes = Ensemble(state, neurons.size, int(keys[-1])), len(state) * BLOCK
        if faults > 10 + TOLERATED * lanes * steps * (settling + cycles):
            return None, after
        return sums * steps / (lanes * max(cycles, 1) * period), after
