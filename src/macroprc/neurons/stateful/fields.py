"""The density and the state, and the adjoint's gradients in them, on an even grid of ages.

Past the oldest age that a billionth of the neurons reach, the density is 0, and every other field
keeps the values that it has at that age.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macroprc.neurons.cohorts.collocation import Linear
from macroprc.neurons.cohorts.old_neurons import Lump, LumpCostate
from macroprc.neurons.cohorts.stretch import Stretch
from macroprc.neurons.cohorts.trajectories import Tangent
from macroprc.neurons.on_cycle import Axis, Field
from macroprc.neurons.stateful.on_cycle import PeriodicStateful
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats

FIELD_ACCURACY = 1e-6  # of the panels' sums at 14 nodes each; the fields are taken at more
_MOST_VALUES = 500_000  # per population and field
_MOST_CYCLES = 20
_FEW = 1e-9


class Share(NamedTuple):
    """A population, or a class of it, with the adjoint's R and μ."""

    weight: float
    part: PeriodicStateful
    R: Floats
    mu: float


def _oldest(share: Share) -> float:
    part, ages = share.part, share.part.grid.ages
    end = np.append(ages.panels.edges[share.weight * ages.alive < _FEW], np.inf)[0]
    if end == np.inf:
        rate = part.old.rate.mean() if isinstance(part.old, Lump) else 0.0
        end = ages.panels.end + np.log(ages.alive[-1] / _FEW) / (rate + 1e-100)
    return float(part.neuron.T_ref + end)


def _age_axis(shares: Sequence[Sequence[Share]], size: int) -> Axis:
    """The step is that of the phases, or a multiple of it."""
    period = fourier.TWO_PI / shares[0][0].part.omega
    oldest = min(max(_oldest(each) for own in shares for each in own), _MOST_CYCLES * period)
    step = period / size * 2 ** np.ceil(np.log2(max(oldest / period * size**2 / _MOST_VALUES, 1)))
    return Axis("age", step * np.arange(int(oldest / step) + 2), "ms", "time since the last spike")


def of_cycle(shares: Sequence[Sequence[Share]], size: int) -> list[Field]:
    """From the shares of each population, at so many phases."""
    ages, densities, states = _age_axis(shares, size), [], []
    for own in shares:
        q, weights = np.zeros((2, len(ages.values), size))
        totals = np.zeros((own[0].part.neuron.size, *q.shape))
        for weight, part, *_ in own:
            values = _density_and_state(part, ages.values, size)
            density = weight * np.maximum(values[0], 0)
            counted = density + weight * _FEW * part.A.mean() + 1e-200
            q, weights, totals = q + density, weights + counted, totals + counted * values[1:]
        densities.append(q.T)
        states.append(own[0].part.neuron.coordinates.as_typed(totals / weights))
    density_field = Field("q", np.array(densities), "ms-1", "density of ages", ages)
    meaning = "mean {} of the neurons of this age"
    return [density_field, *_by_variable(shares, states, "state_", "1", meaning, ages)]


def of_adjoint(shares: Sequence[Sequence[Share]], size: int) -> list[Field]:
    """The same for the adjoint. An added neuron is of each class by that class's share."""
    ages = _age_axis(shares, size)
    means = [
        np.asarray(sum(each.weight * _gradients(each, ages.values, size) for each in own))
        for own in shares
    ]
    Z_q = np.array([each[0].T for each in means])
    in_state = [
        own[0].part.neuron.coordinates.slopes_as_typed(each[1:])
        for own, each in zip(shares, means, strict=True)
    ]
    slopes = _by_variable(shares, in_state, "Z_state_", "rad", "slope of Z_q in {}", ages)
    meaning = "phase advance per added fraction of neurons"
    return [Field("Z_q", Z_q, "rad", meaning, ages), *slopes]


def _by_variable(
    shares: Sequence[Sequence[Share]],
    values: Sequence[Floats],
    prefix: str,
    units: str,
    meaning: str,
    ages: Axis,
) -> list[Field]:
    """A field for each name of a variable, which is missing in a population without it."""
    found: dict[str, Floats] = {}
    for m, (own, variables) in enumerate(zip(shares, values, strict=True)):
        for name, each in zip(own[0].part.neuron.names, variables, strict=True):
            if name not in found:
                found[name] = np.full((len(shares), *each.T.shape), np.nan)
            found[name][m] = each.T
    return [
        Field(prefix + name, each, units, meaning.format(name), ages)
        for name, each in found.items()
    ]


def _at_phases(values: Floats, size: int) -> Floats:
    """A class may have other phases than its population."""
    own = values.shape[-1]
    if own > size:
        return periodic.series(fourier.analyse(values), fourier.phases(size))
    return values if own == size else fourier.resample(values, size)


def _write(out: Floats, stretch: Stretch, values: Sequence[Floats], x: Floats) -> None:
    """Put values on the cohorts into [row, age, phase], at those ages x that the stretch has."""
    panels = stretch.panels
    within = (x >= panels.edges[0]) & (x < panels.end)
    own, places = np.unique(x[within], return_inverse=True)
    for row, each in zip(out, values if len(own) else (), strict=False):
        turns = -stretch.omega * (stretch.neuron.T_ref + own)
        row[within] = periodic.shift(panels.interpolate(each, own), turns)[places]


def _on_panels(part: PeriodicStateful, ages: Floats) -> Floats:
    """The nearest ages past T_ref that the panels have."""
    return (ages - part.neuron.T_ref).clip(part.panels.edges[0], np.nextafter(part.panels.end, 0))


def _density_and_state(part: PeriodicStateful, ages: Floats, size: int) -> Floats:
    """q, and then each variable, as [age, phase]."""
    out, lump = np.empty((1 + part.neuron.size, len(ages), part.size)), part.old
    for each in part.stretches:
        _write(out, each, [each.q, *each.variables()], _on_panels(part, ages))
    oldest = part.neuron.T_ref + part.panels.end
    q, young, old = out[0], ages < part.youngest, ages > oldest
    q[young], q[old] = periodic.shift(part.A, -part.omega * ages[young]), 0
    if isinstance(lump, Lump) and old.any():
        waits = ages[old] - oldest
        spent = fourier.recent(lump.rate, part.omega, waits[:, None])  # type: ignore[arg-type]
        q[old] = periodic.shift(lump.arrivals, -part.omega * waits) * np.exp(-np.maximum(spent, 0))
    return _at_phases(out, size)


def _gradients(share: Share, ages: Floats, size: int) -> Floats:
    """A neuron's costate Z, and then its slope in each variable, as [age, phase].

    These follow from equations of their own, since the cohorts' sums lose them where few survive.
    """
    _, part, R, mu = share
    costate, neuron, ends = part.costate(R, mu), part.neuron, dict[int, Floats]()
    if isinstance(costate.of_old, LumpCostate):
        later = costate.of_old.lump.on_cohorts(costate.of_old.Z)
    else:  # the last survivors are taken to fire at once
        later = costate.reward(part.stretches[-1])[0][-1]
    out = np.empty((1 + neuron.size, len(ages), part.size))
    for each in part.stretches[::-1]:
        (reward, multipliers), S, panels = costate.reward(each), each.S, each.panels
        adjoint = Linear(-S[None, None], panels.widths)
        (Z,), later = adjoint.solve((S * reward - mu)[None], later, backwards=True)
        weights = dict(enumerate([reward - Z, *(S * own for own in multipliers)], neuron.size))
        # The slopes obey the costates' equations, with those who fire taken away.
        tangent = Tangent(neuron, each.variables(), panels.x[:, None], panels.widths, loss=S)
        ends = tangent.trace_back(weights, ends)
        slopes = [weights.get(i, 0 * Z) for i in range(neuron.size)]
        _write(out, each, [Z, *slopes], _on_panels(part, ages))
    young = ages < part.youngest
    waits = part.youngest - ages[young]
    out[0, young] = (
        periodic.shift(costate.at_start, -part.omega * ages[young]) - mu * waits[:, None]
    )
    for i in neuron.held:  # they are set anew at T_ref
        out[1 + i, ages < neuron.T_ref] = 0
    return _at_phases(out, size)
