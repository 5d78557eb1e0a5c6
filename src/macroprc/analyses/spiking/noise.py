"""The phase diffusion of the spiking network, measured. It never uses the adjoint."""

import numpy as np

from macroprc.analyses.spiking.trials import Trials, standard_error, step_error
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.network.circuit import Sizes
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable
from macroprc.solve.cycle.solved import Cycle

_LAGS = 13  # from 0 to about the time in which transients fade a hundredfold
_PIECES, _CYCLES = 7, 16  # of a run that measures a frequency, and the cycles of each
_LENGTH = 12  # of a run, in longest lags


@serial_algebra
def measure_phase_noise(
    cycle: Dataset,
    neurons: Sizes | None = None,
    trials: int = 40,
    seed: int = 0,
    *,
    threads: int = 1,
) -> Dataset:
    """The `diffusion` D in Var θ = D t of the spiking network, and its standard `uncertainty`.

    The measured phase also wobbles with the rhythm's shape, which adds a constant to the `variance`
    at lags past the relaxation time. So D is the slope over the second half of the lags. Stepped
    neurons also give a `step_error`, as in `spiking_prc`. A population without a `size` has 1,000.
    """
    solved = Cycle.read(cycle, may_sample=True)
    runs, period = (
        Trials(solved, solved.network.sizes(neurons, 1000), trials, seed),
        solved.orbit.period,
    )
    lags = np.arange(_LAGS) * max(1, round(solved.cycles_to_fade(100) / (_LAGS - 1)))
    cycles = int(lags[-1] * (_LENGTH + 0.5))
    runs.require_affordable(cycles)

    def measure(runs: Trials) -> tuple[Floats, Floats]:
        """Each trial's variance by lag, and its slope."""

        def run(trial: int) -> Floats:
            stream = runs.stream(trial, *map(int, runs.sizes))
            return runs.phase_lead(cycles, stream)[lags[-1] // 2 :]

        leads = np.array(run_each(run, range(runs.count), threads, "phase noise"))
        steps = np.arange(leads.shape[1])
        # The finite network has a period of its own.
        leads -= (leads[:, -1] - leads[:, 0]).mean() * steps / steps[-1]
        changes = (leads[:, lag:] - leads[:, : len(steps) - lag] for lag in lags)
        squares = np.array([np.square(each).mean(axis=1) for each in changes]).T
        span = period * (lags[-1] - lags[_LAGS // 2])
        return squares, (squares[:, -1] - squares[:, _LAGS // 2]) / span

    squares, slopes = measure(runs)
    errors = standard_error(squares)
    variables: dict[str, Variable] = {
        "diffusion": ((), slopes.mean(), "rad2 ms-1", "growth rate of the variance of the phase"),
        "uncertainty": ((), standard_error(slopes), "rad2 ms-1", "standard error of the diffusion"),
        "variance": ("lag", squares.mean(axis=0), "rad2", "variance of the change in phase"),
        "variance_uncertainty": ("lag", errors, "rad2", "standard error of the variance"),
    }
    if runs.circuit.stepped:
        error = step_error(measure(runs.at_twice_the_step())[1], slopes)
        variables["step_error"] = (), error, "rad2 ms-1", "error of the diffusion from the step"
    axis = {"lag": ("lag", period * lags, "ms", "time between two readings of the phase")}
    title = "Phase noise of the spiking network"
    return runs.result("measured_phase_noise", title, variables, axis, trials=runs.count)


def own_frequency(cycle: Cycle) -> tuple[float, float]:
    """In Hz, that of the network with its own sizes, and the standard error.

    It is the centre of the spectral line, which a small network has even where its phase slips.
    """
    runs, bins = Trials(cycle, None, _PIECES, 0), 32
    runs.require_affordable(_CYCLES)
    period = cycle.orbit.period
    A = runs.activity(_PIECES * _CYCLES * bins, period / bins, runs.stream(0))[runs.clock]
    pieces = A.reshape(_PIECES, -1)[1:]  # the first holds the transient
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(pieces.shape[1])
    power, hertz = (
        np.abs(np.fft.rfft(pieces)) ** 2,
        1e3 * np.fft.rfftfreq(pieces.shape[1], period / bins),
    )
    near = np.flatnonzero(np.abs(hertz * period / 1e3 - 1) < 0.5)
    line = np.abs(hertz / hertz[near[power[:, near].sum(axis=0).argmax()]] - 1) < 0.25
    centres = power[:, line] @ hertz[line] / (power[:, line].sum(axis=1) + 1e-300)
    return float(centres.mean()), float(standard_error(centres))
