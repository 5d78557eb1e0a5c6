"""Weakly coupled rhythms as phases alone: θ_i' = ω_i + Σ_j H_ij(θ_j - θ_i).

Arrays of phases have the circuits on their last axis, and the first circuit's phase is 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import tapered_mean
from macroprc.numerics.refinement import doublings, refine

_STARTS, _MOST_STARTS = 64, 4096  # for two circuits; each further one takes four times as many
_NEUTRAL = 1e-9  # a rate under this part of the stiffness counts as 0
_SAME = 1e-5  # rad between two states that are one
_FIRST_TURNS = 20  # of the fastest lead, in the first run that measures the slip rates
_DOUBLINGS = 9  # of that run, at most
_SETTLED = 1e-4  # the change of a slip rate, as a part of the largest, at which a run ends


@dataclass(frozen=True, eq=False)
class PhaseEquations:
    """`H` is [receiver, sender, phase], in rad/ms like `omega`."""

    omega: Floats
    H: Floats

    @cached_property
    def _links(self) -> NDArray[np.intp]:
        """The receivers, then the senders."""
        return np.argwhere(self.H.any(axis=-1)).T

    @cached_property
    def _cubics(self) -> Floats:
        """Each link's spline, as [power, cell, link]. A cell has the length 1."""
        values = fourier.resample(self.H[*self._links], max(8 * self.H.shape[-1], 1024)).T
        closed = np.vstack([values, values[0]])
        return np.asarray(CubicSpline(np.arange(len(closed)), closed, bc_type="periodic").c)

    def _on_links(self, phases: Floats, slope: bool = False) -> Floats:
        """H, or its derivative. The cells are even, which spares the spline's own search."""
        (receivers, senders), cells = self._links, self._cubics.shape[1]
        cell, x = np.divmod(
            (phases[..., senders] - phases[..., receivers]) * cells / fourier.TWO_PI, 1
        )
        a, b, c, d = self._cubics[:, cell.astype(int) % cells, np.arange(len(senders))]
        if slope:
            return ((3 * a * x + 2 * b) * x + c) * cells / fourier.TWO_PI
        return ((a * x + b) * x + c) * x + d

    @cached_property
    def _ends(self) -> Floats:
        """[receiver or sender, link, circuit]: 1 where a link has that end."""
        return np.eye(len(self.omega))[self._links]

    @cached_property
    def stiffness(self) -> float:
        """A bound on the rate at which the links change a disturbance, per ms."""
        slopes = np.abs(fourier.derivative(self.H)).max(axis=-1)
        return 2 * float((slopes.sum(axis=1) - slopes.diagonal()).max()) + 1e-300

    @cached_property
    def pace(self) -> float:
        """About the highest rate at which anything changes, per ms."""
        return self.stiffness + float(np.ptp(self.omega + self.H.mean(axis=-1).sum(axis=1)))

    def velocity(self, phases: Floats) -> Floats:
        """θ'."""
        return self.omega + self._on_links(phases) @ self._ends[0]

    def jacobian(self, phases: Floats) -> Floats:
        """Of θ', in all phases but the first."""
        receivers, senders = self._ends
        slopes = self._on_links(phases, slope=True)[..., None, :]
        return (receivers.T * slopes) @ (senders - receivers)[:, 1:]

    def rates(self, phases: Floats) -> Floats:
        """Those at which the disturbances of the phase differences grow; neutral ones are 0."""
        jacobian = self.jacobian(phases)
        rates = np.linalg.eigvals(jacobian[..., 1:, :] - jacobian[..., :1, :]).real
        return np.where(np.abs(rates) < _NEUTRAL * self.stiffness, 0.0, rates)

    def compliance(self, phases: Floats) -> Floats:
        """The most that a locked lead moves for a unit error in the speed of every lead, in ms."""
        jacobian = self.jacobian(phases)
        inverse = np.linalg.inv(jacobian[..., 1:, :] - jacobian[..., :1, :])
        return np.abs(inverse).sum(axis=-1).max(axis=-1)

    def _in_step(self, starts: Floats, circuits: NDArray[np.intp]) -> Floats:
        """Phases near these starts at which those circuits all have one frequency, where found."""
        phases, first, rest = starts.copy(), circuits[:1], circuits[1:]
        moving, found = np.arange(len(phases)), np.zeros(len(phases), bool)
        for _ in range(50):
            check_cancelled()
            velocity = self.velocity(phases[moving])
            miss = (velocity[:, rest] - velocity[:, first]) / self.stiffness
            found[moving] = (
                np.abs(miss).max(axis=1, initial=0)
                < 1e-10 + 1e-15 * self.omega.max() / self.stiffness
            )
            miss, moving = miss[~found[moving]], moving[~found[moving]]
            if not len(moving):
                break
            jacobian = self.jacobian(phases[moving]) / self.stiffness
            rows = jacobian[:, rest] - jacobian[:, first]
            normal = rows @ rows.swapaxes(1, 2) + 1e-14 * np.eye(len(rest))
            step = (rows.swapaxes(1, 2) @ np.linalg.solve(normal, miss[..., None]))[..., 0]
            phases[moving, 1:] -= step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
        return phases[found] % fourier.TWO_PI

    @cached_property
    def _starts(self) -> Floats:
        """Random phases, and where some of them drift to, with and without the detuning."""
        count, rng = len(self.omega), np.random.default_rng(0)
        starts = rng.uniform(
            0, fourier.TWO_PI, (min(_STARTS * 4 ** (count - 1), _MOST_STARTS), count)
        )
        drifted = [starts]
        for equations in (self, replace(self, omega=0 * self.omega)) if count > 3 else ():
            phases = starts[:_STARTS].copy()
            for _ in range(1000):
                phases += equations.velocity(phases) / self.stiffness
            drifted.append(phases)
        phases = np.vstack(drifted)
        return phases - phases[:, :1]

    def locked_states(self) -> Floats:
        """[state, circuit]: each that Newton's method reaches from many starts."""
        found, states = self._in_step(self._starts, np.arange(len(self.omega))), []
        while len(found):
            states.append(np.where(np.abs(fourier.wrap(found[0])) < 1e-9, 0.0, found[0]))
            found = found[np.abs(fourier.wrap(found - found[0])).max(axis=1) > _SAME]
        return np.reshape(sorted(states, key=tuple), (-1, len(self.omega)))

    def locking_range(self, circuit: int) -> tuple[float, float]:
        """The least and greatest ω of one circuit at which all lock stably; NaN if none does.

        The states in which the others keep step form curves. Each point of one says what ω this
        circuit would need, and ever closer samples climb to the extremes.
        """
        others, rng = np.delete(np.arange(len(self.omega)), circuit), np.random.default_rng(0)

        def stable_near(starts: Floats) -> tuple[Floats, Floats]:
            phases = self._in_step(starts, others)
            phases = phases[self.rates(phases).max(axis=1) < 0]
            velocity = self.velocity(phases)
            return phases, self.omega[circuit] + velocity[:, others[0]] - velocity[:, circuit]

        first, ends = stable_near(self._starts), []
        if not len(first[0]):
            return np.nan, np.nan
        for sign in (-1, 1):
            phases, needed = first
            for radius in 0.5 * 0.6 ** np.arange(24):
                best = phases[(sign * needed).argmax()]
                nudges = rng.normal(0, radius, (24, len(best) - 1))
                phases, needed = stable_near(best + np.pad(nudges, ((1, 0), (1, 0))))
            ends.append(sign * float((sign * needed).max()))
        return ends[0], ends[1]

    def mean_frequencies(self) -> tuple[Floats, float]:
        """Over a long run from equal phases, and how much they changed when it was last doubled."""
        centre, first = self.omega.mean(), _FIRST_TURNS * fourier.TWO_PI / self.pace

        def means() -> Iterator[Floats]:
            phases = np.zeros(len(self.omega))
            for factor in doublings(1, _DOUBLINGS):
                check_cancelled()
                times = np.linspace(0, factor * first, 2049)
                run = solve_ivp(
                    lambda _, own: self.velocity(own) - centre,
                    times[[0, -1]],
                    phases,
                    t_eval=times,
                    rtol=1e-13,  # phases grow without bound, so only their absolute error counts
                    atol=1e-7,
                )
                phases = run.y[:, -1]
                yield centre + tapered_mean(np.diff(run.y)) / times[1]

        found = refine(means(), lambda a, b: np.abs(b - a).max(), lambda _, b: _SETTLED * np.ptp(b))
        return found.finest, float(found.error)
