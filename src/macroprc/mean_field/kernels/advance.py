"""Steps the mean field to second order: delay lines, then synapses, then each population."""

from typing import Any, NamedTuple

from macroprc.execution.compiler import inlined
from macroprc.model.kernels.delay_lines import arriving
from macroprc.model.kernels.stepping import DONE, FULL, Steps, step_population
from macroprc.numerics.arrays import Floats, Integers


class Wiring(NamedTuple):
    """A circuit's connections and synapses at one step size."""

    source: Integers
    synapse: Integers
    J: Floats  # over the step, so that it turns a step's spikes into a drive
    delay: Floats  # in steps
    exact_step: Floats  # as `Synapses.step` gives it
    feeds: Integers
    resting: Floats


class Traffic(NamedTuple):
    """What passes through them in a stretch of steps."""

    sent: Floats  # as `Steps.fired`, without spikes from before the start that reach no synapse
    drive: Floats  # [synapse], in this step
    stages: Floats  # [2, synapse], at the start of this step
    means: Floats  # [synapse, step]: the outputs


@inlined
def _drive_synapses(w: Wiring, t: Traffic, steps: Steps, n: int, now: int) -> None:
    for k in range(len(t.drive)):
        t.drive[k] = steps.stimulus.synapse[n, k] if n < len(steps.stimulus.synapse) else 0.0
    for link in range(len(w.J)):
        spikes = arriving(t.sent[w.source[link]], now, w.delay[link], steps.positive)
        t.drive[w.synapse[link]] += w.J[link] * spikes


@inlined
def _relaxed(w: Wiring, t: Traffic, k: int, result: int) -> float:
    drive, weights = t.drive[k], w.exact_step[k, result]
    return float(
        drive + weights[1] * (t.stages[1, k] - drive) + weights[0] * (t.stages[0, k] - drive)
    )


def advance(kinds: Any, w: Wiring, t: Traffic, steps: Steps) -> tuple[int, int, int]:
    """Returns the steps taken, why it stopped, and in which population."""
    for n in range(steps.length):
        now, is_full = t.sent.shape[1] - steps.length + n, False
        # This step's spikes can reach the inputs at once, so they are first guessed.
        for a in range(len(t.sent)):
            guess = 2.0 * t.sent[a, now - 1] - t.sent[a, now - 2]
            t.sent[a, now] = max(guess, 0.0) if steps.positive else guess
        _drive_synapses(w, t, steps, n, now)
        for index in range(len(w.resting)):
            steps.inputs[index] = w.resting[index]
        for k in range(len(t.drive)):
            steps.inputs[w.feeds[k]] += _relaxed(w, t, k, 2)
        for a in range(len(t.sent)):
            status = step_population(kinds, a, steps, n)
            if status > FULL:
                return n, status, a
            t.sent[a, now], is_full = steps.fired[a, now], is_full or status == FULL
        _drive_synapses(w, t, steps, n, now)
        for k in range(len(t.drive)):
            t.means[k, n] = _relaxed(w, t, k, 2)
            t.stages[0, k], t.stages[1, k] = _relaxed(w, t, k, 0), _relaxed(w, t, k, 1)
        if is_full:
            return n + 1, FULL, 0
    return steps.length, DONE, 0
