"""Draws single neurons from the cohorts of the mean field."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from macroprc.neurons.in_time import SpikingStart
from macroprc.neurons.stateful.density import Density
from macroprc.neurons.stateful.members import Member
from macroprc.numerics.arrays import Floats, Integers


class Drawn(NamedTuple):
    """Neurons, oldest first."""

    labels: Integers
    offsets: Floats  # of each one's own I_ext
    released: Floats  # the time at which its refractory period ends, or ended
    state: Floats  # [variable, neuron]


def draw_neurons(member: Member, m: int, start: SpikingStart) -> Drawn:
    """One from each equal share of the Gaussian of I_ext, and of its class's ages.

    Independent draws would give each run a frequency of its own, which is not phase diffusion.
    """
    neuron, rng, size, dt = member.neuron, start.rng, start.sizes[m], start.dt
    density = Density.of(start.densities[m], neuron, len(member.offsets), dt)
    levels = (np.arange(size) + rng.random(size)) / size
    classes = np.searchsorted(np.cumsum(member.weights[:-1]), levels)
    whole, part = divmod(neuron.T_ref / dt, 1)
    young = int(whole) + 1
    steps = np.append(np.arange(young), whole + part + np.arange(len(density.mass) + 1))
    masses = np.vstack([density.spikes[:young] * np.diff(steps)[:young, None], density.mass])
    states = np.empty((neuron.size, *masses.shape))
    states[:, :young], states[:, young:] = neuron.reset[:, None, None], density.state
    states[neuron.carried, :young] = density.young[:, :young]
    ages, state = np.empty(size), np.empty((neuron.size, size))
    for q in np.unique(classes):
        own = rng.permutation(np.flatnonzero(classes == q))
        shares = (np.arange(len(own)) + rng.random(len(own))) / len(own)
        below = np.append(0, np.cumsum(np.maximum(masses[:, q], 0)))
        cohorts = np.searchsorted(below, shares * below[-1]).clip(1, len(masses)) - 1
        ages[own] = dt * np.interp(shares * below[-1], below, steps)
        state[:, own] = states[:, cohorts, q]
    order, offsets = np.argsort(-ages), member.sd * ndtri(levels.clip(1e-15, 1 - 1e-15))
    return Drawn(rng.permutation(size), offsets[order], neuron.T_ref - ages[order], state[:, order])
