"""The closure on a cycle: a cohort is born with the mean carried values of those who fire.

    c(t) = ∫ g S q dr / ∫ S q dr

Where the spikes are fainter than the grid's noise, that ratio means nothing. There c fades to the
mean over all neurons at that time. Those few are then like the rest, and so matter to nothing; with
less adaptation, say, they would start the next burst.
"""

from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.cohorts.stretch import by_birth
from macroprc.neurons.stateful.last_found import LastFound
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

_MOST_PASSES = 60
_DAMPING = 2.0  # of Newton's method, per unit of the relative excess


class Faintness:
    """The part of its peak under which an activity is noise.

    It follows the noise only in large steps, so that it stays as Newton's method converges.
    """

    def __init__(self, least: float, margin: float = 10.0) -> None:
        self.least, self.margin, self._level = least, margin, np.inf

    def finer(self) -> "Faintness":
        """For a grid that measures the error of this one."""
        return Faintness(self.least / 10, self.margin / 10)

    def of(self, *activities: Floats) -> float:
        """The noise shows in the highest harmonics, or where an activity is negative."""
        A = np.array([each / (np.abs(each).max() + 1e-300) for each in activities])
        noise = max(np.abs(fourier.analyse(A)[:, A.shape[1] * 3 // 7 :]).max(), -A.min())
        wanted = max(self.margin * noise, self.least, 1e-13)
        if not self._level / 10 < wanted < 3 * self._level:
            self._level = wanted
        return self._level


class Closure:
    """The closure, linearised about one set of cohorts.

    It keeps no reference to them, so that they are freed as soon as they are out of use.
    """

    def __init__(self, part: Any, damping: float = 0.0) -> None:
        neuron, size, count = part.neuron, part.size, len(part.carried)
        self.carried, self.scale = part.carried, _reciprocal(part)
        self.of_spikes, self.of_mass = np.empty((size, count, size)), np.empty((count, size))
        matrix = np.empty((count, size, count, size))
        for k, variable in enumerate(neuron.carried):
            (spikes, *totals), self.of_mass[k] = _by_value_at_birth(part, variable)
            self.of_spikes[:, k] = spikes
            for j, total in enumerate(totals):
                matrix[j, :, k] = self.scale[:, None] * (self.carried[j, :, None] * spikes - total)
        matrix = matrix.reshape(count * size, -1)
        matrix[np.diag_indices(len(matrix))] += 1 + damping
        self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)

    def solve(self, excess: Floats, transposed: bool = False) -> Floats:
        """The change in the values at birth that makes up for an excess of the mean over them."""
        return lu_solve(self._factors, excess.ravel(), int(transposed), check_finite=False).reshape(
            excess.shape
        )

    def effect(self, spikes: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """What changes in the spikes and in ∫ g S q add to the spikes and the mass, by way of c.

        The last axis has a column for each change.
        """
        excess = self.scale[:, None] * (totals - self.carried[..., None] * spikes)
        change = lu_solve(self._factors, excess.reshape(-1, spikes.shape[1]), check_finite=False)
        return self.of_spikes.reshape(len(spikes), -1) @ change, self.of_mass.ravel() @ change

    def prices(self, R: Floats, mu: float) -> Floats:
        """The transpose: the worth of a unit of each carried variable in a newborn neuron."""
        in_births = np.tensordot(R, self.of_spikes, 1) - mu * len(R) * self.of_mass
        return self.scale * self.solve(in_births, transposed=True)


def _by_value_at_birth(part: Any, variable: int) -> tuple[list[Floats], Floats]:
    """Each cohort's effect on the spikes and each ∫ g S q, as [time, birth], and on the mass."""
    size, first = part.size, part.neuron.size
    spreads = np.zeros((1 + len(part.carried), size, size // 2 + 1), complex)
    ends, before, mass = {variable: np.ones(size)}, np.zeros(size), np.zeros(size)
    for each in part.stretches:
        changes: dict[int, Floats] = {}
        ends, q = each.tangent.follow(changes, ends), each.q
        dS = each.change_in(first, changes)
        spent, total = each.panels.running(dS)
        lost, before = q * (spent + before), before + total
        d_flux, mass = dS * q - each.S * lost, mass - each.panels.weights @ lost
        spreads[0] += each.spread(d_flux)
        for j, g in enumerate(each.resets, 1):
            spreads[j] += each.spread(g * d_flux + each.change_in(first + j, changes) * each.S * q)
    of_lump, in_lump = part.lump.by_birth(-part.A * before)
    pairs = zip(spreads, [np.ones(1), *part.last_resets], strict=True)
    return [
        by_birth(spread) + last[:, None] * of_lump for spread, last in pairs
    ], mass / size + in_lump


def _reciprocal(part: Any) -> Floats:
    """One over the spikes, or less where they are faint."""
    spikes = part.spikes
    return spikes / (spikes**2 + (part.faint * np.abs(spikes).max()) ** 2 + 1e-300)


def _excess(part: Any) -> Floats:
    """The mean over those who fire, less the values that the cohorts were born with."""
    totals = part.reset_totals()[:, 0]
    mean = np.array(part.last_resets) * part.lump.mass
    for each in part.stretches:
        q = each.q
        mean += [each.gathered(g * q) for g in each.resets]
    mean /= part.mass
    return mean + (totals - mean * part.spikes) * _reciprocal(part) - part.carried


def solve_births(part: Any, births: LastFound, accuracy: float) -> Closure:
    """Bring cohorts to the values at birth that they themselves give, by Newton's method.

    Far from the solution it is damped, towards taking one generation of neurons after another.
    """
    carried, step, closure, last = births.guess(part.inputs, part.size), np.zeros(1), None, np.inf
    for passes in range(_MOST_PASSES):
        with np.errstate(all="ignore"):  # a step that overflows is taken back
            part.live_from(carried)
            if not passes:  # a guess at the activity can be far smoother than the grid's spikes
                part.faint = part.grid.faint.of(part.A, part.spikes)
            excess = _excess(part)
            shares = (
                np.abs(each) / (np.abs(each).max() + 1e-300) for each in (part.spikes, part.A)
            )
            scale = (np.abs(carried) + np.abs(excess)).max(axis=1, keepdims=True) + 1e-9
            size = float((np.maximum(*shares) * np.abs(excess) / scale).max())
        if size < accuracy or last / 2 < size < 1e-9:
            births.remember(part.inputs, carried)
            return Closure(part)
        if not (size < 2 * last and abs(part.mass) < 1e100):
            if last == np.inf:
                break
            carried, step, closure = carried - step / 2, step / 2, None
            continue
        if closure is None or size > last / 20:
            closure = Closure(part, damping=_DAMPING * size)
        step, last = np.clip(closure.solve(excess), -scale / 5, scale / 5), size
        carried = carried + step
    raise BadRate(
        ConvergenceError(
            f"the carried variables of population {part.name!r} do not settle on this cycle"
        )
    )
