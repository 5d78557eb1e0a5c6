"""Sampled neurons in the stepper: independent ones, or a wired network of them."""

from collections.abc import Callable, Sequence
from copy import copy
from itertools import accumulate
from typing import Any

import numpy as np

from macroprc.errors import MacroPRCError
from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.in_time import (
    STEP_COST,
    Ensemble,
    Portable,
    Projection,
    WiredStepping,
    unstable_step,
    wiring,
)
from macroprc.neurons.kernels.stepping import Steps, StimulusSteps
from macroprc.neurons.sampled.kernels import stepping as kernel
from macroprc.neurons.sampled.kernels.layout import BLOCK
from macroprc.neurons.sampled.model import SampledModel, aligned
from macroprc.numerics.arrays import Floats, Integers

_RECORDED = 20_000  # spikes between two returns from the kernel


class SampledStepping(WiredStepping):
    """A density is `Ensemble`."""

    def __init__(
        self, models: Sequence[SampledModel], names: Sequence[str], member: Integers, dt: float
    ) -> None:
        self._models, self._names, self._member, self._dt = models, names, member, dt
        self._groups, machines = np.zeros(len(models), kernel.GROUP), [m.machine for m in models]
        for name in ("address", "inputs", "first_table", "first_release"):
            self._groups[name] = [getattr(each, name) for each in machines]
        for name in ("shots", "releases"):
            ends = [0, *accumulate(len(getattr(each, name)) for each in machines)]
            self._groups[f"{name}_from"], self._groups[f"{name}_to"] = ends[:-1], ends[1:]
        self._groups["rows"] = [each.rows for each in models]
        self._groups["population"] = np.flatnonzero(member >= 0)
        self._shots = np.vstack([each.shots for each in machines])
        self._releases = np.vstack([each.releases for each in machines])
        self._scalars = np.zeros((len(models), max(m.scalar_count for m in models)), np.float32)
        for scalars, model in zip(self._scalars, models, strict=True):
            scalars[: model.scalar_count] = model.constants(dt)
        self._links, self._arrivals = np.zeros(0, kernel.LINK), np.zeros(0, np.float32)
        self._wiring, self._sample, self.spikes = wiring([], {}), 0, []

    def wired(
        self,
        projections: Sequence[Projection],
        sizes: Integers,
        sample: int,
        rng: np.random.Generator,
        kept: dict[Any, Any],
    ) -> "SampledStepping":
        own, ring, first_sender, drawn = copy(self), 0, 0, []
        own._links, own._shots = np.zeros(len(projections), kernel.LINK), self._shots.copy()
        for k, each in enumerate(projections):
            sender, m, slots = *self._member[[each.source, each.target]], each.slots(self._dt)
            shots = own._shots[self._groups["shots_from"][m] : self._groups["shots_to"][m]]
            shot = shots[np.flatnonzero(shots[:, 1] < 0)[each.train]]
            place = int(shot[2]), first_sender, ring, slots
            own._links[k], shot[0] = (sender, m, each.output, *place, each.jump, each.delay), 0
            ring, first_sender = ring + slots * sizes[each.target], first_sender + each.senders + 1
            key = int(rng.integers(2**64, dtype=np.uint64))
            drawn.append((key, each.senders, each.inputs, int(sizes[each.target])))
        own._wiring, own._arrivals = wiring(drawn, kept), np.zeros(ring, np.float32)
        own._sample, own.spikes = sample, []
        return own

    def follow(
        self, neurons: Ensemble, inputs: Floats, settling: int, cycles: int
    ) -> tuple[Floats | None, Ensemble]:
        """As `SampledModel.follow`, for one member whose neurons are wired among themselves."""
        (model,), steps, rng = self._models, inputs.shape[1], np.random.default_rng(neurons.key)
        own = self.wired(model.projections(0, neurons.size), np.array([neurons.size]), 0, rng, {})
        arrays, sums = (
            own.load([neurons], steps, False),
            np.zeros((1 + len(model.own.releases), steps)),
        )
        none = StimulusSteps(np.zeros((0, 1)), np.zeros(1, int), np.zeros(0), np.zeros((0, 1)))
        shared = Steps(
            self._dt,
            steps,
            True,
            np.zeros(1, int),
            np.ones(1, int),
            inputs[:, 0].copy(),
            none,
            sums,
            np.zeros(1),
        )
        for cycle in range(settling + cycles):
            check_cancelled()
            sums *= cycle > settling
            arrays.groups["faults"] = 0
            if not kernel.follow_wired(arrays, shared, inputs.T.copy()):
                return None, neurons
        (after,), _ = own.unload(arrays, 0)
        return sums / (max(cycles, 1) * self._dt), after._replace(
            key=int(rng.integers(2**63)), steps=0
        )

    def load(self, densities: Sequence[Any], steps: int, linear: bool) -> kernel.SampledArrays:
        groups, lengths = self._groups.copy(), [each.blocks[..., 0].size for each in densities]
        for name in ("size", "key", "steps"):
            groups[name] = [getattr(each, name) for each in densities]
        groups["blocks"] = [len(each.blocks) for each in densities]
        groups["first"], neurons = np.cumsum(lengths) - lengths, aligned((sum(lengths), BLOCK))
        np.concatenate([each.blocks.reshape(-1, BLOCK) for each in densities], out=neurons)
        sample = min(self._sample, int(groups["size"].max()))
        recorded = np.zeros((1 + (_RECORDED + 2 * sample * len(groups)) * bool(sample), 3))
        return kernel.SampledArrays(
            self._member,
            groups,
            self._shots,
            self._releases,
            neurons,
            self._scalars.copy(),
            *max(self._models, key=lambda each: len(each.own.releases)).scratch(),
            self._links,
            *self._wiring,
            self._arrivals,
            sample,
            recorded,
        )

    def unload(self, arrays: kernel.SampledArrays, steps_left: int) -> tuple[list[Any], float]:
        if count := int(arrays.recorded[0, 0]):
            self.spikes.append(arrays.recorded[1 : count + 1].copy())
        parts = zip(
            np.split(arrays.neurons, arrays.groups["first"][1:]), arrays.groups, strict=True
        )
        found = [
            Ensemble(
                own.reshape(g["blocks"], g["rows"], -1),
                *(int(g[k]) for k in ("size", "key", "steps")),
            )
            for own, g in parts
        ]
        return found, self.most_work(found)

    def most_work(self, densities: Sequence[Any]) -> float:
        pairs = zip(self._models, densities, strict=True)
        return sum(STEP_COST + model.cost * each.size / 3 for model, each in pairs)

    def from_ages(self, member: int, between: Callable[[Floats], Floats], oldest: float) -> Any:
        return self._models[member].at_start()

    def adopt(self, member: int, density: Any, whole: float) -> Any:
        return density

    def imported(self, member: int, held: Portable, dt: float) -> Any:
        return held["mass"]._replace(steps=0)  # type: ignore[attr-defined]

    def held(self, member: int, density: Any, fired: Floats, positive: bool) -> float:
        return 1.0

    def refusal(self, arrays: Any, member: int) -> MacroPRCError:
        return unstable_step(self._names[member], self._dt)
