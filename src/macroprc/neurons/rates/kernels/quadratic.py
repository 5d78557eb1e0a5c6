"""Quadratic neurons, each taken exactly through a step under the mean of its input.

With a constant input I, a time t = s tau_m takes v to (v + I T) / (1 - v T), T = tan(√I s) / √I.
"""

import math
from typing import NamedTuple

from macroprc.execution.compiler import index, inner
from macroprc.neurons.kernels import planned
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.planned import PlannedSpikes
from macroprc.neurons.kernels.spiking import Windows
from macroprc.numerics.arrays import Floats, Integers

_SERIES = 0.02  # of I s², under which the series of T is good to 1e-10


class QuadraticNeurons(NamedTuple):
    """The neurons of every member."""

    member: Integers
    plans: PlannedSpikes
    tau_m: Floats  # [member]
    voltages: Floats
    offsets: Floats  # η


@inner
def _follow(s: QuadraticNeurons, m: int, neuron: int, drive: float, now: float) -> float:
    """The voltage after a step in which a neuron may fire, by its angle on the circle."""
    v, span, root = s.voltages[neuron], s.plans.dt / s.tau_m[m], math.sqrt(abs(drive)) + 1e-100
    label = neuron - s.plans.groups[m].first
    if drive > 0:
        wait = math.atan2(root, v) / root
        while wait <= span and planned.add_spike(s.plans, m, now + wait * s.tau_m[m], label):
            wait += math.pi / root
        return root / math.tan(root * (wait - span))
    T = math.tanh(root * span) / root
    if v * T > 1:
        planned.add_spike(s.plans, m, now + math.atanh(root / v) / root * s.tau_m[m], label)
    return (v + drive * T) / (1 - v * T) if v * T != 1 else 1e100


@implements(loop.hear, QuadraticNeurons)
def _hear(s: QuadraticNeurons, a: int, shared: Windows, now: float) -> int:
    return planned.hear(s.plans, s.member[a], a, shared, now)


@implements(loop.bound_rate, QuadraticNeurons)
def _bound(s: QuadraticNeurons, a: int, shared: Windows, attempt: int) -> int:
    m, now = s.member[a], shared.windows[a].since
    if planned.begin_step(s.plans, m, a, shared):
        g, span, h = s.plans.groups[m], s.plans.dt / s.tau_m[m], s.plans.inputs[m, planned.MEAN, 0]
        for neuron in range(g.first, g.first + g.size):
            v, drive = s.voltages[index(neuron)], h + s.offsets[index(neuron)]
            z = drive * span * span
            T = span * (1 + z * (1 / 3 + z * (2 / 15 + z * (17 / 315 + z * (62 / 2835)))))
            if abs(z) < _SERIES and v * T < 1:
                s.voltages[index(neuron)] = (v + drive * T) / (1 - v * T)
            else:
                s.voltages[index(neuron)] = _follow(s, m, neuron, drive, now)
    return planned.open_window(s.plans, m, a, shared)


@implements(loop.try_candidate, QuadraticNeurons)
def _try(s: QuadraticNeurons, a: int, shared: Windows, now: float) -> int:
    return planned.next_spike(s.plans, s.member[a], shared.windows[a])
