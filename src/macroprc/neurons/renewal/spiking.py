"""Draws single neurons from the density of ages, and stands them in blocks for the kernel."""

from collections.abc import Sequence

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import ConvergenceError, MacroPRCError
from macroprc.formulas.program import join_programs
from macroprc.neurons.in_time import Spiking, SpikingStart, runaway, stratified
from macroprc.neurons.kernels.spiking import BAD_RATE, VIOLATED
from macroprc.neurons.renewal.hazard import Hazard
from macroprc.neurons.renewal.kernels.thinning import BLOCK, GROUP, NEURON, Blocks
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import quantiles

# A population stands in about this many blocks. More cost time, but tighten the bounds, and paired
# runs then part less often.
_BLOCKS, _PAIRED_BLOCKS = 80, 320
_ROOM = 4096  # blocks per population
_SLICES = 200  # of the range of ages at the start, none of which a block spans


class BlockSpiking(Spiking):
    """All that a neuron remembers is the time of its last spike."""

    def __init__(self, hazards: Sequence[Hazard], member: Integers, start: SpikingStart) -> None:
        self.hazards, sizes, count = hazards, start.sizes, len(hazards)
        program, starts = join_programs([hazard.program for hazard in hazards])
        groups, blocks = np.zeros(count, GROUP), np.zeros((count, _ROOM), BLOCK)
        groups["first"], groups["last"] = starts[:-1], starts[1:]
        groups["T_ref"] = [hazard.T_ref for hazard in hazards]
        groups["typical_rate"] = 10 / start.time_scale
        groups["block_size"] = sizes // (_PAIRED_BLOCKS if start.paired else _BLOCKS) + 2
        groups["slots_to"] = np.cumsum(2 * sizes + 4 * groups["block_size"])
        groups["slots_from"][1:] = groups["slots_to"][:-1]
        neurons = np.zeros(groups["slots_to"][-1], NEURON)
        for m, (group, size) in enumerate(zip(groups, sizes, strict=True)):
            born, first = _last_spikes(start, m, group["T_ref"]), group["slots_from"]
            neurons["born"][first : first + size] = born
            neurons["label"][first : first + size] = start.rng.permutation(size)
            slices = np.searchsorted(born, np.linspace(born[0], born[-1], _SLICES))
            edges = np.append(np.union1d(np.arange(0, size, group["block_size"]), slices), size)
            group["open"], own = len(edges) - 1, blocks[m, : len(edges)]
            own["start"], own["count"][:-1] = first + edges, np.diff(edges)
            own["earliest"][:-1], own["latest"][:-1] = born[edges[:-1]], born[edges[1:] - 1]
        nodes = len(program.steps)
        low, high = np.empty((2, nodes + 1, _ROOM))
        bounds = np.empty((count, 3, _ROOM))
        self.arrays = Blocks(
            member, program, groups, neurons, blocks, bounds, low, high, np.empty(nodes)
        )

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        hazard, group = self.hazards[member], self.arrays.groups[member]
        h, x = group["fault_h"], group["fault_x"]
        where = f"population {hazard.name!r} near h = {h:.6g}, r = {hazard.T_ref + x:.6g} ms"
        if status == BAD_RATE:
            return hazard.refusal(h, x)
        if status == VIOLATED:
            return ConvergenceError(
                f"the hazard exceeded its bound in {where}, so the spikes would be biased"
            )
        if hazard.T_ref == 0 and hazard.rate(h, 1 / limits.RATE) > limits.RATE:
            return runaway(hazard.name, limits.RATE, now)
        return ConvergenceError(
            f"the hazard of {where} is too high to time its spikes, or has no finite bound there, "
            "as when a formula divides by 0"
        )


def _last_spikes(start: SpikingStart, m: int, T_ref: float) -> Floats:
    """The time of each neuron's, oldest first, one from each equal share of the density."""
    (whole, part), size = divmod(T_ref / start.dt, 1), start.sizes[m]
    young = start.fired[m, ::-1][: int(whole) + 1] * np.append(np.ones(int(whole)), part)
    steps = np.append(np.arange(whole + 1), whole + part + np.arange(len(start.densities[m]) + 1))
    masses = np.append(young, start.densities[m])
    levels = stratified(start.rng, size) * masses.sum()
    return -quantiles(start.dt * steps, masses, levels)[::-1]
