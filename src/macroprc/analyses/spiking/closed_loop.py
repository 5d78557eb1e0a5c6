"""The spiking network under a stimulus that is locked to its phase. It never uses an adjoint."""

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.closed_loop import effect_variables
from macroprc.analyses.spiking.trials import Trials, standard_error, step_error
from macroprc.arguments import limits, numbers
from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.network.circuit import Sizes
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import deviations
from macroprc.results.datasets import Dataset
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.closed_loop import ClosedLoop, Trigger, trigger_axis
from macroprc.stimuli.prc_pulse import onsets
from macroprc.stimuli.shapes import Shape


def _variance_and_period(
    runs: Trials, loop: ClosedLoop, settling: int, cycles: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Of one run, over whole cycles. The variance is without that of counting spikes in bins."""
    bins = runs.orbit.size_bins
    trigger = Trigger(loop, runs.circuit, loop.period / bins)
    width, count = trigger.width, (settling + cycles) * bins
    A = runs.activity(count, width, rng, trigger=trigger)[trigger.observed]
    edges = np.array(trigger.times) / width
    if len(edges := edges[(edges > settling * bins) & (edges < count - 1)]) < 2:
        raise ConvergenceError("the loop has lost the rhythm; use more neurons, or more cycles")
    of_counting = A[int(edges[0]) : int(edges[-1])].mean() / (runs.sizes[trigger.observed] * width)
    variance = deviations(A[None], edges[None, [0, -1]]).item() ** 2 - of_counting
    return variance, width * float(np.diff(edges).mean())


@serial_algebra
def spiking_closed_loop(
    cycle: Dataset,
    pulse: Shape,
    phases: int | ArrayLike = 8,
    neurons: Sizes | None = None,
    trials: int = 8,
    seed: int = 0,
    *,
    observed: str | None = None,
    latency: float = 0.0,
    cycles: int = 40,
    threads: int = 1,
) -> Dataset:
    """As `simulate_closed_loop`, for the spiking network. The uncertainties are standard errors.

    Each trial runs the network without the stimulus, and with it at each phase. Once transients
    have faded a hundredfold, it measures over so many `cycles`. The size leaves out the noise of
    counting spikes. Stepped neurons get a `step_error` and a `size_step_error`, as in
    `spiking_prc`.
    """
    solved, at = Cycle.read(cycle, may_sample=True), onsets(phases)
    loop = ClosedLoop(cycle, pulse, 0.0, observed=observed, latency=latency)
    runs = Trials(solved, neurons, trials, seed, paired=True)
    cycles = numbers.whole("cycles", cycles, 4, limits.TRIALS)
    settling, loops = solved.cycles_to_fade(100) + 3, [loop.at(0.0, 0.0), *map(loop.at, at)]
    runs.require_affordable((settling + cycles) * len(loops))
    size = solved.orbit.A[runs.circuit.index(loop.observed)].std()

    def measure(runs: Trials) -> Floats:
        """[trial, effect, phase]: the change of the size, and the advance."""

        def one(job: tuple[int, ClosedLoop]) -> tuple[float, float]:
            return _variance_and_period(runs, job[1], settling, cycles, runs.stream(job[0]))

        jobs = [(trial, each) for trial in range(runs.count) for each in loops]
        found = np.reshape(run_each(one, jobs, threads, "spiking loop"), (runs.count, -1, 2))
        sizes, periods = np.sqrt(np.maximum(found[..., 0], 0)), found[..., 1]
        runs.require_rhythm(sizes[:, 0] / size)
        change = (sizes[:, 1:] - sizes[:, :1]) / sizes[:, 0].mean()
        advance = fourier.TWO_PI * (periods[:, :1] - periods[:, 1:]) / periods[:, 0].mean()
        return np.stack([change, advance], axis=1)

    found = measure(runs)
    variables = effect_variables(found.mean(axis=0), standard_error(found), "standard error")
    if runs.circuit.stepped:
        gaps = step_error(measure(runs.at_twice_the_step()), found)
        variables["size_step_error"] = "phase", gaps[0], "1", "error of the change from the step"
        variables["step_error"] = "phase", gaps[1], "rad", "error of the advance from the step"
    return runs.result(
        "spiking_closed_loop",
        "The spiking network in a closed loop",
        variables,
        trigger_axis(at),
        trials=runs.count,
        cycles=cycles,
        bin_width=loop.period / solved.orbit.size_bins,
        **loop.attributes,
    )
