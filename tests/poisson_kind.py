"""A kind of population from outside the package, which shares no code with those inside.

Its neurons have no memory, and fire at the rate exp(h).
"""

import math
from typing import NamedTuple

import numpy as np

from macroprc.neurons.abilities import ExactNeurons
from macroprc.neurons.at_rest import LinearResponse
from macroprc.neurons.in_time import Spiking, Stepping
from macroprc.neurons.kernels import spiking, stepping
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.on_cycle import Costate, PeriodicResponse
from macroprc.numerics import fourier
from macroprc.numerics.kernels.variates import uniform


class AtRest(LinearResponse):
    def __init__(self, rate):
        self.rate = self.slowest = rate

    def terms(self, exponents):
        return np.ones(len(exponents)), np.full((len(exponents), 1), self.rate)

    def bounds(self, frequencies):
        return 0 * frequencies, np.full((len(frequencies), 1), self.rate)


class OnCycle(PeriodicResponse):
    def __init__(self, wave):
        self.spikes = np.exp(wave.inputs[0])

    def vary(self, dA, d_inputs, d_omega=0.0):
        return self.spikes * fourier.synthesise(d_inputs[0]), 0.0

    def costate(self, R, mu):
        return Costate(0 * R, (R * self.spikes)[None])


class Members(NamedTuple):
    member: np.ndarray


@implements(stepping.step_population, Members)
def _step(members, a, steps, n):
    now = steps.fired.shape[1] - steps.length + n
    steps.fired[a, now] = steps.dt * math.exp(stepping.mean_current(steps, a, n))
    return stepping.DONE


class InTime(Stepping):
    def __init__(self, member):
        self.member = member

    def load(self, densities, steps, linear):
        return Members(self.member)


class Neurons(NamedTuple):
    member: np.ndarray
    sizes: np.ndarray


@implements(spiking.bound_rate, Neurons)
def _bound(neurons, a, shared, attempt):
    window, size = shared.windows[a], neurons.sizes[neurons.member[a]]
    h = shared.inputs[window.inputs_from]
    window.total, window.certain = size * math.exp(h.high), size * math.exp(h.low)
    window.wanted, window.cost = 50, 1
    return spiking.DONE


@implements(spiking.try_candidate, Neurons)
def _try(neurons, a, shared, now):
    window, size = shared.windows[a], neurons.sizes[neurons.member[a]]
    rate = size * math.exp(spiking.input_at(shared, window, window.inputs_from, now))
    if rate > window.total:
        return spiking.VIOLATED
    return int(uniform(window) * size) if uniform(window) * window.total < rate else spiking.MISSED


class Single(Spiking):
    def __init__(self, member, start):
        self.arrays = Neurons(member, start.sizes)


class Poisson(ExactNeurons):
    def __init__(self, name):
        self.name = name

    def steady_rate(self, inputs):
        rate = np.exp(np.minimum(inputs, 100))
        return rate[0], rate

    def linear_response(self, inputs, depth):
        return AtRest(math.exp(inputs[0]))

    def periodic_response(self, wave, grid):
        return OnCycle(wave)

    @classmethod
    def stepping(cls, members, member, settings):
        return InTime(member)

    @classmethod
    def spiking(cls, members, member, start):
        return Single(member, start)
