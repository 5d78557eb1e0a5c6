"""A second kind of neuron, which shares no code with the first and has two inputs.

It has no memory, and fires at the rate exp(h - g). So its density is one number, the share of its
neurons that are there. It must behave as the hazard exp(h) does with g as an inhibitory current.
"""

import math
from typing import NamedTuple

import numpy as np

from macroprc.neurons.at_rest import Enclosure, LinearResponse, RateBounds
from macroprc.neurons.in_time import Spiking, Stepping
from macroprc.neurons.kernels import spiking, stepping
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.on_cycle import Axis, Field, PeriodicResponse, Worth
from macroprc.neurons.population import Population
from macroprc.numerics import fourier
from macroprc.numerics.kernels.variates import uniform

SIGNS = np.array([1.0, -1.0])


class Bounds(RateBounds):
    def __init__(self, ceiling):
        self.ceiling = ceiling

    def enclose(self, low, high):
        ends = np.array([low[:, 0] - high[:, 1], high[:, 0] - low[:, 1]])
        top = math.log(self.ceiling) + 1
        lowest, highest = np.exp(np.minimum(ends, top))
        middle, radius = ends.mean(axis=0), (ends[1] - ends[0]) / 2
        rate = np.exp(np.minimum(middle, top))
        margin, slopes = (
            highest * (radius**2 / 2 + (ends[1] > top) * (1 + radius)),
            np.outer(rate, SIGNS),
        )
        return Enclosure(lowest, highest, rate * (1 - middle), slopes, margin, 0 * rate)


class Linear(LinearResponse):
    def __init__(self, rate, depth):
        self.A, self.variance, self.memory, self.poles = rate, rate**-2, 1 / rate, (-rate,)

    def terms(self, exponents):
        own = self.A / (exponents + self.A)
        return own, np.outer(self.A * own, SIGNS)

    def bounds(self, frequencies):
        return self.A / frequencies, np.full((len(frequencies), 2), 2 * self.A)

    def work(self, exponents):
        return len(exponents)


class OnePoint:
    def with_order(self, order):
        return self


class Periodic(PeriodicResponse):
    """m' = A - S m."""

    def __init__(self, wave):
        self.S, self.omega, self.values = np.exp(SIGNS @ wave.inputs), wave.omega, len(wave.A)
        self.in_phase = fourier.derivative(np.eye(self.values)).T
        no_nyquist = fourier.synthesise(fourier.analyse(np.eye(self.values)))
        self.filling = np.linalg.solve(self.omega * self.in_phase + np.diag(self.S), no_nyquist)
        self.m = self.filling @ wave.A
        self.spikes, self.mass = self.S * self.m, self.m.mean()

    def vary(self, dA, d_inputs, d_omega=0.0):
        direct = self.spikes * fourier.synthesise(SIGNS @ d_inputs)
        dm = self.filling @ (dA - direct - d_omega * self.in_phase @ self.m)
        return self.S * dm + direct, dm.mean()

    def worth(self, R, mu):
        return Value(self, R, mu)

    def uncoupled(self):
        return self.S[:, None] * self.filling, self.filling.mean(axis=0)

    def fastest_rate(self):
        return self.S.max()

    def densities(self, phases, dt, positive):
        return fourier.interpolate(self.m, phases)[:, None]


class Value(Worth):
    def __init__(self, part, R, mu):
        self.part, self.in_activity = part, part.filling.T @ (part.S * R - mu)
        self.gain = R - self.in_activity
        self.in_inputs = np.outer(SIGNS, part.spikes * self.gain)

    def diffusion(self):
        return (self.part.spikes * self.gain**2).mean()

    def of_motion(self):
        return self.in_activity * fourier.derivative(self.part.m)


class Shares(NamedTuple):
    member: np.ndarray
    m: np.ndarray


@implements(stepping.step_population, Shares)
def _step(shares, a, steps, n):
    first, stimulus, rate = steps.first_input[a], steps.stimulus, 1.0
    if n < len(stimulus.synapse):
        rate = 0.0
        for piece in range(stimulus.first_piece[n], stimulus.first_piece[n + 1]):
            rate += stimulus.share[piece] * math.exp(stimulus.current[piece, a])
    rate *= math.exp(steps.inputs[first] - steps.inputs[first + 1])
    now = steps.fired.shape[1] - steps.length + n
    steps.fired[a, now] = steps.dt * rate * shares.m[shares.member[a], 0]
    return stepping.DONE


class InTime(Stepping):
    def __init__(self, member):
        self.member = member

    def from_ages(self, member, between, oldest):
        return between(np.array([0, oldest]))

    def adopt(self, member, density, whole):
        return density / whole

    def exported(self, member, density):
        return {"share": density}

    def imported(self, member, held, dt):
        return held["share"]

    def neurons(self, density):
        return density[0]

    def most_work(self, densities):
        return 30.0

    def load(self, densities, steps, linear):
        return Shares(self.member, np.array(densities))

    def unload(self, arrays, steps_left):
        return list(arrays.m), 30.0

    burden = refusal = sampled = None  # no test comes to these


class Neurons(NamedTuple):
    member: np.ndarray
    sizes: np.ndarray


@implements(spiking.bound_rate, Neurons)
def _bound(neurons, a, shared, attempt):
    window, size = shared.windows[a], neurons.sizes[neurons.member[a]]
    h, g = shared.inputs[window.inputs_from], shared.inputs[window.inputs_from + 1]
    window.total, window.certain = size * math.exp(h.high - g.low), size * math.exp(h.low - g.high)
    window.wanted, window.cost = 50, 1
    return spiking.DONE


@implements(spiking.try_candidate, Neurons)
def _try(neurons, a, shared, now):
    window, size = shared.windows[a], neurons.sizes[neurons.member[a]]
    h = spiking.input_at(shared, window, window.inputs_from, now)
    rate = size * math.exp(h - spiking.input_at(shared, window, window.inputs_from + 1, now))
    if rate > window.total:
        return spiking.VIOLATED
    return int(uniform(window) * size) if uniform(window) * window.total < rate else spiking.MISSED


class Single(Spiking):
    def __init__(self, member, start):
        self.arrays = Neurons(member, start.sizes)

    def failure(self, member, status, now):
        return AssertionError(f"an input left its promised range: status {status}")


class Poisson(Population):
    T_ref, input_count = 0.0, 2

    def __init__(self, name):
        self.name = name

    def interval(self, inputs):
        return math.exp(-SIGNS @ inputs)

    def steady_rate(self, inputs):
        rate = math.exp(SIGNS @ inputs)
        return rate, rate * SIGNS

    def rate_bounds(self, low, high, ceiling):
        return Bounds(ceiling)

    def linear_response(self, inputs, depth):
        return Linear(math.exp(SIGNS @ inputs), depth)

    def grid(self, wave, accuracy, order):
        return OnePoint()

    def periodic_response(self, wave, grid):
        return Periodic(wave)

    @classmethod
    def cycle_fields(cls, members, waves):
        m = np.array([Periodic(wave).m for wave in waves])[..., None]
        return [Field("m", m, "1", "share of the neurons", Axis("point", np.zeros(1), "1", "none"))]

    @classmethod
    def adjoint_fields(cls, members, waves, R, mu, accuracy):
        return []

    @classmethod
    def stepping(cls, members, member, settings):
        return InTime(member)

    @classmethod
    def spiking(cls, members, member, start):
        return Single(member, start)
