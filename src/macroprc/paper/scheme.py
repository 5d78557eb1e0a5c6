"""The numerical procedure of the paper, as printed: the baseline that the project is held against.

It is Euler steps, forwards for the density and backwards for the adjoint, and spiking in fixed
steps. It is first order, and covers what the paper does: one `exp_recovery` population.
"""

from dataclasses import dataclass

import numpy as np

from macroprc.errors import ConvergenceError, NetworkError
from macroprc.network.file import Network, require_network
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.paper.kernels import euler


@dataclass(frozen=True)
class Euler:
    """The scheme's state: the density by age, and the synaptic current."""

    q: Floats
    I_s: float


@dataclass(frozen=True)
class PaperCycle:
    """One period from a trough, with both ends, and the phase of each step."""

    period: float
    phase: Floats
    q: Floats
    A: Floats
    I_s: Floats


class PaperScheme:
    """The scheme for one network, step, and oldest age in ms."""

    def __init__(self, network: Network, dt: float, oldest: float = 30.0) -> None:
        name, population = next(iter(require_network(network).populations.items()))
        synapse, *others = population.synapses.values()
        is_plain = len(network.names) == 1 and not (
            others or synapse.tau_rise or population.setting.spread
        )
        is_refractory = (
            population.neuron.kind == "exp_recovery" and population.neuron.T_ref >= 2 * dt
        )
        if not (is_plain and is_refractory) or any(link.delay for link in network.connections):
            raise NetworkError(
                "the paper's scheme is for one refractory exp_recovery population with one "
                "synapse, and without delay, rise time or spread"
            )
        self.dt, self.T_ref = float(dt), population.neuron.T_ref
        self.I_ext, self.tau_s = population.mean_input, synapse.tau
        self.J = float(sum(link.J for link in network.connections))
        self.ages = dt * np.arange(round(oldest / dt))  # the paper's j = 1 is the newborn neurons
        x = self.ages - self.T_ref
        self.g = np.where(
            x > 1e-9, population.neuron.compiled(name).rate(0.0, np.maximum(x, 0)), 0.0
        )

    def start(self, mean: float, width: float) -> Euler:
        """A Gaussian profile of ages. The scheme conserves the mass beyond the first age."""
        q = np.exp(-0.5 * np.minimum(((self.ages - mean) / width) ** 2, 200))
        q /= q[1:].sum() * self.dt
        return Euler(q, 0.0)

    def run(self, state: Euler, steps: int, keep: bool = False) -> tuple[Floats, Floats, Floats]:
        """A and I_s at `steps + 1` times, and the last density, or with `keep` every one."""
        q, (A, I_s) = np.empty((steps + 1 if keep else 2, len(self.g))), np.empty((2, steps + 1))
        q[0], I_s[0] = state.q, state.I_s
        A[0] = q[0, 0] = self.dt * np.exp(self.I_ext + state.I_s) * (self.g @ state.q)
        euler.forward(self.g, self.dt, self.I_ext, self.tau_s, self.J, q, A, I_s)
        return A, I_s, q if keep else q[steps % 2]

    def peaks(self, A: Floats) -> Floats:
        """The times of the bursts' peaks, in steps."""
        before, here, after = A[:-2], A[1:-1], A[2:]
        at = np.flatnonzero((here > before) & (here >= after) & (here > (A.max() + A.min()) / 2))
        return 1 + at + (before - after)[at] / (2 * (before + after - 2 * here)[at])

    def cycle(self, settled: float = 1e-5) -> PaperCycle:
        """Run until the peak of the activity changes by less than `settled` of itself per cycle."""
        state, steps, previous = (
            self.start(self.T_ref / 2, self.T_ref / 10),
            round(self.T_ref * 10 / self.dt),
            0.0,
        )
        for _ in range(500):
            A, I_s, q = self.run(state, steps)
            state, peaks = Euler(q, I_s[-1]), self.peaks(A)
            if not A.min() >= 0 or len(peaks) < 3:
                break
            top = round(peaks[-1])
            height = np.polyval(np.polyfit([-1, 0, 1], A[top - 1 : top + 2], 2), peaks[-1] - top)
            if abs(height - previous) < settled * len(peaks) * height:
                length = (peaks[-1] - peaks[0]) / (len(peaks) - 1)
                # The period is no whole number of steps, so the seam goes where little happens.
                to_trough = peaks[-1] + 1.5 * length - steps
                _, I_s, q = self.run(state, round(to_trough))
                A, I_s, q = self.run(Euler(q, I_s[-1]), round(length), keep=True)
                phase = (
                    fourier.TWO_PI * (np.arange(len(A)) + round(to_trough) - to_trough) / length
                    + np.pi
                )
                return PaperCycle(length * self.dt, phase, q, A, I_s)
            previous = float(height)
        raise ConvergenceError(
            f"the paper's scheme does not settle on a rhythm at dt = {self.dt:g} ms"
        )

    def adjoint(self, cycle: PaperCycle, settled: float = 1e-5) -> tuple[Floats, float]:
        """The normalised Z_I at each step, and by how much Z_q drifts forwards in one cycle."""
        Z_q, Z_I, previous = (
            np.zeros((2, len(self.g))),
            np.ones(len(cycle.A)),
            np.zeros(len(cycle.A)),
        )
        h, velocity = self.I_ext + cycle.I_s, (cycle.q[1] - cycle.q[0]) / self.dt
        slope = (cycle.I_s[1] - cycle.I_s[0]) / self.dt
        for _ in range(5000):
            Z_I[-1] = Z_I[0]
            euler.backward(self.g, self.dt, h, self.tau_s, self.J, cycle.q, Z_q, Z_I)
            drift = -np.average(Z_q[0], weights=cycle.q[0])
            # A constant in Z_q changes nothing, but would swamp the normalisation.
            Z_q[0] += drift
            scale = fourier.TWO_PI / cycle.period / (self.dt * Z_q[0] @ velocity + Z_I[0] * slope)
            Z_q *= scale
            Z_I *= scale
            if np.abs(Z_I - previous).max() < settled * np.abs(Z_I).max():
                return Z_I, float(drift * scale)
            previous = Z_I.copy()
        raise ConvergenceError("the paper's adjoint does not settle")

    def spiking(self, state: Euler, steps: int, neurons: int, seed: int) -> Floats:
        """The activity of a finite network in each step."""
        generator = np.random.default_rng(seed)
        ages = generator.choice(len(state.q), neurons, p=state.q / state.q.sum())
        A = np.empty(steps)
        euler.spiking(self.g, self.dt, self.I_ext, self.tau_s, self.J, ages, A, generator)
        return A
