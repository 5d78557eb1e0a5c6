"""The populations of one kind, as the two simulators see them.

Each class hands the compiled loop a `NamedTuple` of arrays, for which the kind implements the
operations of `kernels/stepping.py` or `kernels/spiking.py`. Lists have an entry for each member.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import BadRate, ConvergenceError, MacroPRCError, RunawayError
from macroprc.neurons.kernels import planned
from macroprc.neurons.kernels.spiking import record
from macroprc.neurons.kernels.wiring import wire
from macroprc.numerics.arrays import Floats, Integers

STEP_COST = 30  # a population's fixed work in each step
_SPIKES_IN_A_STEP = 3  # of each neuron, that there is room to plan
_MOST_SHORTENINGS = 8
Result = TypeVar("Result")
_MOST_VALUES = 2_000_000  # in the densities or the delay lines of all populations

# A density apart from any stepping, as arrays by name. Results store it, so each kind keeps
# reading every form that it has written.
Portable = dict[str, Floats]


class StepSettings(NamedTuple):
    """How the mean field is to be stepped."""

    dt: float
    negligible: float  # the part of a population that may be misplaced in one step
    even: bool  # each value of a density must be a share of the neurons, to draw them from
    inputs: Sequence[Floats]  # of each member, without any activity


class Stepping(ABC):
    """The mean field at one step size. A density is a flat array, whose length may change.

    Work is counted in updates of one cohort of an ordinary hazard, a few ns each. The defaults suit
    a population without a density, whose neurons are all in one place.
    """

    @abstractmethod
    def load(self, densities: Sequence[Floats], steps: int, linear: bool) -> Any:
        """The arrays for so many steps. With `linear`, each density keeps its length."""

    def unload(self, arrays: Any, steps_left: int) -> tuple[list[Floats], float]:
        """The densities where the stretch ended, and the work of a step."""
        densities = [np.ones(1)] * (arrays.member.max() + 1)
        return densities, self.most_work(densities)

    def most_work(self, densities: Sequence[Floats]) -> float:
        """About the most that a step can take, in a stretch that starts from these."""
        return STEP_COST * len(densities)

    def from_ages(self, member: int, between: Callable[[Floats], Floats], oldest: float) -> Floats:
        """A density for `adopt`. `between` gives the share of neurons between each two ages."""
        return np.ones(1)

    def adopt(self, member: int, density: Floats, whole: float) -> Floats:
        """A density from a start or a cycle as this stepping holds it, with 1/whole the neurons."""
        return density / whole

    def exported(self, member: int, density: Floats) -> Portable:
        """A density for `imported`."""
        return {"mass": density}

    def imported(self, member: int, held: Portable, dt: float) -> Floats:
        """A density for `adopt`, from one at another step, of a population with the same layout."""
        return held["mass"]

    def held(self, member: int, density: Floats, fired: Floats, positive: bool) -> float:
        """The share of a member's neurons that there are, after these spikes in the last steps."""
        return float(density.sum())

    def without_surplus(self, member: int, change: Floats, base: Floats) -> Floats:
        """A small change from a density, made to keep the size of each class that it may have."""
        return change

    def burden(self, arrays: Any) -> str:
        """Why the densities are as large as they are, for a run that would take too long."""
        return "the run is long"

    def refusal(self, arrays: Any, member: int) -> MacroPRCError:
        """The error for a step that ended in BAD_RATE."""
        return ConvergenceError("a population has left the range of numbers")


class FiniteStepping(Stepping):
    """It can also step so many whole neurons, which fire at random."""

    @abstractmethod
    def sampled(
        self, densities: Sequence[Floats], fired: Floats, sizes: Integers, rng: np.random.Generator
    ) -> tuple[Stepping, list[Floats]]:
        """That stepping, and the densities in whole neurons. It may round `fired` in place."""


class Projection(NamedTuple):
    """A sparse connection between two populations: each target has `inputs` of the `senders`."""

    source: int
    target: int
    senders: int
    inputs: int
    jump: float  # what each spike adds to a voltage, or for sampled neurons its area
    delay: float
    earlier: Floats  # the times of the spikes that are on their way at the start
    output: int = 0  # which of the sender's it carries
    train: int = 0  # which of the target's rates it feeds, if that is sampled

    def slots(self, step: float) -> int:
        """The steps in which its spikes can be due."""
        return int(self.delay / step) + 3


class Ensemble(NamedTuple):
    """Sampled neurons. Only their kind reads the `blocks`. The key and steps fix their noise."""

    blocks: Any
    size: int
    key: int
    steps: int = 0


class WiredStepping(Stepping):
    """That of sampled neurons, which can also be a true network."""

    spikes: list[Floats]  # of its sample so far, as rows of time, population and neuron

    @abstractmethod
    def wired(
        self,
        projections: Sequence[Projection],
        sizes: Integers,
        sample: int,
        rng: np.random.Generator,
        kept: dict[Any, Any],
    ) -> "WiredStepping":
        """For one run. These connections take the place of Poisson trains."""


class UnstableStep(ConvergenceError):
    """A step is too long for a neuron's equations, or they leave the range of numbers."""


def unstable_step(population: str, dt: float) -> UnstableStep:
    """That error."""
    return UnstableStep(
        f"at steps of {dt:.3g} ms, the state of population {population!r} is no longer a finite "
        "number, or its rate is negative; check its formulas and their units"
    )


def with_stable_step(work: Callable[[float], Result], step: float) -> tuple[Result, float]:
    """What some work gives at this step, or else at the first shorter one that is stable."""
    for _ in range(_MOST_SHORTENINGS):
        with suppress(UnstableStep):
            return work(step), step
        step /= 2**0.5
    return work(step), step


def wiring(drawn: list[tuple[int, int, int, int]], kept: dict[Any, Any]) -> tuple[Integers, Any]:
    """Where each sender's targets start, and those targets.

    Each link is a random key, its senders, its inputs and its neurons. The runs of one trial have
    one wiring, which is `kept`.
    """
    if kept.get("drawn") != drawn:
        kept.clear()
        targets = np.empty(sum(inputs * size for *_, inputs, size in drawn), np.int32)
        generator, free, starts = np.zeros(1, record("", "", "key stream")), 0, [np.zeros(0, int)]
        for key, senders, inputs, size in drawn:
            generator["key"], own = key, np.full(senders + 1, free)
            wire(generator, inputs, size, own, targets)
            starts.append(own)
            free += inputs * size
        kept.update(wiring=(np.concatenate(starts), targets), drawn=drawn)
    return cast(tuple[Integers, Any], kept["wiring"])


class SpikingStart(NamedTuple):
    """A state of the mean field at an even stepping, and how to draw neurons from it."""

    dt: float
    densities: Sequence[Floats]
    fired: Floats  # [member, step]: the spikes of the latest steps
    sizes: Integers
    rng: np.random.Generator
    time_scale: float  # of the circuit, in ms
    paired: bool  # spend more, so that runs on the same random numbers part less often
    step: float  # in ms, for a kind that needs one
    projections: Sequence[Projection]  # all of the circuit's
    # The times at which the stimulus changes, and between them its [segment, synapse] and its
    # [segment, population]. Then what each member's inputs have at first from instantaneous
    # synapses and from its own variables.
    stimulus: tuple[Floats, Floats, Floats]
    at_once: Sequence[Floats]
    kept: dict[Any, Any]  # what a kind has left there in this thread's last run, such as its wiring


class Spiking:
    """The single neurons of one run."""

    arrays: Any

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        """The error for a run that ended in BAD_RATE, UNBOUNDED or VIOLATED."""
        return ConvergenceError(f"the spikes could not be drawn past {now:.4g} ms")


def planned_spikes(start: SpikingStart, at_once: Sequence[Floats]) -> planned.PlannedSpikes:
    """For members with these inputs at first, from instantaneous synapses."""
    groups, sizes = np.zeros(len(at_once) + 1, planned.GROUP), np.append(start.sizes, 0)
    rooms = _SPIKES_IN_A_STEP * sizes + 256
    groups["size"], groups["first"] = sizes, np.cumsum(sizes) - sizes
    groups["heap"], groups["inputs"][:-1] = np.cumsum(rooms) - rooms, list(map(len, at_once))
    inputs = np.zeros((len(at_once), planned.MEAN + 1, groups["inputs"].max()))
    for own, given in zip(inputs, at_once, strict=True):
        own[planned.CHARGES, : len(given)] = start.step * given
    heaps = np.empty(rooms.sum()), np.empty(rooms.sum(), np.int64)
    return planned.PlannedSpikes(groups, float(start.step), inputs, start.stimulus, *heaps)


def too_many_spikes(population: str, step: float, now: float) -> ConvergenceError:
    """The error for a step whose planned spikes had no room."""
    return ConvergenceError(
        f"at {now:.4g} ms the neurons of population {population!r} fire more than "
        f"{_SPIKES_IN_A_STEP} times in a step of {step:.3g} ms; use a shorter dt, or a refractory "
        "period"
    )


def require_room(values: int, dt: float) -> None:
    """Refuse a step at which the state would not fit in memory."""
    if values > _MOST_VALUES:
        raise ConvergenceError(
            f"a step of {dt:.3g} ms is too short for the ages and delays of this network: "
            f"they would need more than {_MOST_VALUES:,} cohorts"
        )


def runaway(population: str, rate: float, now: float) -> RunawayError:
    """The error for a rate in kHz that no run can follow."""
    return RunawayError(
        f"the rate of population {population!r} runs away: it passes {rate:.3g} kHz by "
        f"{now:.4g} ms; a refractory period T_ref or less excitation bounds it"
    )


def steps_of_age(oldest: float, dt: float, most: int) -> int:
    """The steps up to the oldest age of a start, of which there may be so many."""
    return numbers.whole("the oldest age in steps", math.ceil(oldest / dt), 1, most)


def recent_steps(T_ref: float, dt: float) -> int:
    """Those whose spikes the delay line of the refractory period needs."""
    return int(T_ref / dt) + 4


def stratified(rng: np.random.Generator, count: int) -> Floats:
    """One random number from each equal part of [0, 1].

    Independent draws of neurons would give each run a frequency of its own.
    """
    return (np.arange(count) + rng.random(count)) / count


@contextmanager
def really_reached() -> Iterator[None]:
    """For inputs that the network has, and no solver merely tries: a bad rate is then an error."""
    try:
        yield
    except BadRate as bad:
        raise bad.refusal from None
