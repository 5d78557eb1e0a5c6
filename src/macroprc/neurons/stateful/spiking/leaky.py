"""Lays leaky integrators out for their exact kernel."""

from collections.abc import Sequence

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import ConvergenceError, MacroPRCError
from macroprc.neurons.in_time import Spiking, SpikingStart, runaway
from macroprc.neurons.kernels.spiking import VIOLATED
from macroprc.neurons.stateful.kernels.leaky import GAP, GROUP, OFFSET, RELEASE, LeakyNeurons
from macroprc.neurons.stateful.members import Member
from macroprc.neurons.stateful.spiking.draw import draw_neurons
from macroprc.numerics.arrays import Integers

# An epoch ends at one miss to so many neurons, and a window aims at so many candidates. Paired runs
# pay for tighter bounds, since they part where one takes a candidate that the other misses.
_PLAIN, _PAIRED = (24, 24), (200, 8)


class LeakySpiking(Spiking):
    """Each neuron has its own voltage, adaptation and I_ext."""

    def __init__(self, members: Sequence[Member], member: Integers, start: SpikingStart) -> None:
        self.members, sizes = members, start.sizes
        terms, total = max(each.neuron.size for each in members), int(sizes.sum())
        groups, (decays, jumps) = np.zeros(len(members), GROUP), np.zeros((2, len(members), terms))
        per_miss, groups["wanted"] = _PAIRED if start.paired else _PLAIN
        groups["size"], groups["first"] = sizes, np.cumsum(sizes) - sizes
        groups["most_misses"] = sizes // per_miss + 8
        slots, labels = np.zeros((GAP + terms, 2 * total + 1)), np.zeros(2 * total + 1, np.int64)
        queue, queued_labels = np.zeros((GAP + terms, total)), np.zeros(total, np.int64)
        for m, (each, group) in enumerate(zip(members, groups, strict=True)):
            leaky, own = each.neuron.equations.leaky, slice(GAP, GAP + each.neuron.size)
            assert leaky is not None
            per_volt, times = 1 / leaky.softness, np.array([leaky.tau_m, *leaky.taus])
            decays[m, : len(times)], jumps[m, 1 : len(times)] = (
                1 / times,
                -per_volt * np.array(leaky.jumps),
            )
            group["terms"], group["T_ref"], group["per_volt"] = (
                len(times),
                each.neuron.T_ref,
                per_volt,
            )
            group["V_rest"], group["V_reset"] = per_volt * leaky.V_rest, per_volt * leaky.V_reset
            group["log_rate"] = np.log(leaky.rate) - per_volt * leaky.threshold
            group["epoch_length"], group["longest_epoch"] = times.min() / 16, 16 * times.min()

            drawn = draw_neurons(each, m, start)
            free = int(np.searchsorted(drawn.released, 0.0, side="right"))
            group["slots"], group["queued"] = free, sizes[m] - free
            group["U"] = per_volt * drawn.state[0, 0]
            rows = np.zeros((GAP + terms, sizes[m]))
            rows[OFFSET], rows[RELEASE], rows[own] = (
                per_volt * drawn.offsets,
                drawn.released,
                -per_volt * drawn.state,
            )
            rows[GAP] = -rows[GAP] - rows[OFFSET] - group["U"]
            rows[own, free:] *= np.exp(-drawn.released[free:] / times[:, None])
            in_slots = slice(2 * group["first"], 2 * group["first"] + free)
            in_queue = slice(group["first"], group["first"] + group["queued"])
            slots[:, in_slots], labels[in_slots] = rows[:, :free], drawn.labels[:free]
            queue[:, in_queue], queued_labels[in_queue] = rows[:, free:], drawn.labels[free:]
        self.arrays = LeakyNeurons(
            member, groups, decays, 0 * decays, jumps, slots, labels, queue, queued_labels
        )

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        name, group = self.members[member].name, self.arrays.groups[member]
        where = (
            f"population {name!r} at {now:.6g} ms, near V = {group['U'] / group['per_volt']:.6g}"
        )
        if status == VIOLATED:
            return ConvergenceError(
                f"the rate exceeded its bound in {where}, so the spikes would be biased"
            )
        if group["T_ref"] == 0:
            return runaway(name, limits.RATE, now)
        return ConvergenceError(f"the rate of {where} is too high to time its spikes")
