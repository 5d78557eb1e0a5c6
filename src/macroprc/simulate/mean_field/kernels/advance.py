"""Steps the mean field to second order: delay lines, then synapses, then each population."""

from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined
from macroprc.neurons.kernels.delay_lines import arriving
from macroprc.neurons.kernels.stepping import DONE, FULL, Steps, step_population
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
    signed: Any  # [output]: whether it may be negative
    # As `Circuit.noise`, with the weights and delays scaled like those above.
    noise: tuple[Integers, Integers, Floats, Floats]


class Traffic(NamedTuple):
    """What passes through them in a stretch of steps."""

    sent: Floats  # as `Steps.fired`, without spikes from before the start that reach no synapse
    missed: Floats  # [output]: this step's spikes, less those guessed
    drive: Floats  # [synapse], in this step; 0 between steps
    stages: Floats  # [2, synapse], at the start of this step
    means: Floats  # [synapse, step]: the outputs


@inlined
def _feed_inputs(w: Wiring, t: Traffic, steps: Steps, n: int, now: int) -> None:
    """This step's spikes can reach the inputs at once, so they are first guessed."""
    for a in range(len(t.sent)):
        guess = 2.0 * t.sent[a, index(now - 1)] - t.sent[a, index(now - 2)]
        t.sent[a, index(now)] = max(guess, 0.0) if steps.positive and not w.signed[a] else guess
    for link in range(len(w.J)):
        source = index(w.source[link])
        positive = steps.positive and not w.signed[source]
        spikes = arriving(t.sent[source], now, w.delay[link], positive)
        t.drive[index(w.synapse[link])] += w.J[link] * spikes
    senders, fed, weights, delays = w.noise
    for link in range(len(fed)):
        spikes = arriving(t.sent[index(senders[link])], now, delays[link], steps.positive)
        steps.inputs[index(fed[link])] += weights[link] * spikes
    for k in range(len(t.drive)):
        drive = t.drive[k]
        if n < len(steps.stimulus.synapse):
            t.drive[k] = drive = drive + steps.stimulus.synapse[n, k]
        steps.inputs[index(w.feeds[k])] += _mean_output(w.exact_step, t.stages, k, drive)


@inlined
def _mean_output(exact_step: Floats, stages: Floats, k: int, drive: float) -> float:
    of_first, of_second = exact_step[k, 2, 0], exact_step[k, 2, 1]
    left = of_first * stages[0, k] + of_second * stages[1, k]
    return float(left + (1.0 - of_first - of_second) * drive)


@inlined
def _move_synapses(w: Wiring, t: Traffic, steps: Steps, n: int) -> None:
    """With the spikes that really came. Each input is then at rest, for the next step to add to."""
    for link in range(len(w.J)):
        at_once = w.J[link] * max(1.0 - w.delay[link], 0.0)
        t.drive[index(w.synapse[link])] += at_once * t.missed[index(w.source[link])]
    for k in range(len(t.drive)):
        drive, fed = t.drive[k], index(w.feeds[k])
        t.means[k, n] = _mean_output(w.exact_step, t.stages, k, drive)
        first, second = t.stages[0, k] - drive, t.stages[1, k] - drive
        t.stages[0, k] = drive + w.exact_step[k, 0, 0] * first
        t.stages[1, k] = drive + w.exact_step[k, 1, 0] * first + w.exact_step[k, 1, 1] * second
        t.drive[k], steps.inputs[fed] = 0.0, w.resting[fed]
    for fed in w.noise[1]:
        steps.inputs[index(fed)] = 0.0


def advance(kinds: Any, w: Wiring, t: Traffic, steps: Steps) -> tuple[int, int, int]:
    """Returns the steps taken, why it stopped, and in which population."""
    for n in range(steps.length):
        now, is_full = t.sent.shape[1] - steps.length + n, False
        _feed_inputs(w, t, steps, n, now)
        for a in range(len(steps.first_input)):
            status = step_population(kinds, a, steps, n)
            if status > FULL:
                return n, status, a
            is_full |= status == FULL
        for a in range(len(t.sent)):
            fired = steps.fired[a, index(now)]
            t.missed[a], t.sent[a, index(now)] = fired - t.sent[a, index(now)], fired
        _move_synapses(w, t, steps, n)
        if is_full:
            return n + 1, FULL, 0
    return steps.length, DONE, 0
