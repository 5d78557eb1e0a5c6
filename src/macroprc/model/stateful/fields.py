"""The density and the state, and the adjoint's gradients in them, on an even grid of ages.

Past the oldest age that a billionth of the neurons reach, the density is 0, and every other field
keeps the values that it has at that age.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macroprc.model.on_cycle import Axis, Field
from macroprc.model.stateful.collocation import Linear
from macroprc.model.stateful.periodic_response import PeriodicStateful
from macroprc.model.stateful.trajectories import Tangent
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats

FIELD_ACCURACY = 1e-8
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
        end = ages.panels.end + np.log(ages.alive[-1] / _FEW) / (part.lump_rate.mean() + 1e-100)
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
        q, totals, weights = 0.0, 0.0, 0.0
        for weight, part, *_ in own:
            density, state = _density_and_state(part, ages.values, size)
            q, counted = q + weight * density, weight * (density + _FEW * part.A.mean() + 1e-200)
            totals, weights = totals + counted * state, weights + counted
        densities.append(np.transpose(q))
        states.append(np.divide(totals, weights))
    density_field = Field("q", np.array(densities), "ms-1", "density of ages", ages)
    meaning = "mean {} of the neurons of this age"
    return [density_field, *_by_variable(shares, states, "state_", "1", meaning, ages)]


def of_adjoint(shares: Sequence[Sequence[Share]], size: int) -> list[Field]:
    """The same for the adjoint. An added neuron is of each class by that class's share."""
    ages = _age_axis(shares, size)
    means = [
        sum(each.weight * _gradients(each, ages.values, size) for each in own) for own in shares
    ]
    Z_q, meaning = (
        np.array([each[0].T for each in means]),
        "phase advance per added fraction of neurons",
    )
    slopes = _by_variable(
        shares, [each[1:] for each in means], "Z_state_", "rad", "slope of Z_q in {}", ages
    )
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


def _on_axis(part: PeriodicStateful, values: Floats, ages: Floats) -> Floats:
    """[age, phase], from the cohorts' frame. An age off the panels gets the nearest on them."""
    panels, T_ref = part.panels, part.neuron.T_ref
    x = (ages - T_ref).clip(panels.edges[0], np.nextafter(panels.end, 0))
    x, places = np.unique(x, return_inverse=True)
    return periodic.shift(panels.interpolate(values, x), -part.omega * (T_ref + x))[places]


def _density_and_state(part: PeriodicStateful, ages: Floats, size: int) -> tuple[Floats, Floats]:
    """q, and each variable, as [age, phase]."""
    q, young, old = _on_axis(part, part.q, ages), ages < part.youngest, ages > part.oldest
    q[young] = periodic.shift(part.A, -part.omega * ages[young])
    q[old] = 0
    if part.panels.lumped and old.any():
        waits = ages[old] - part.oldest
        arrivals = periodic.shift(part.on_arrival(part.A * part.survivors), -part.omega * waits)
        spent = fourier.recent(part.lump_rate, part.omega, waits[:, None])  # type: ignore[arg-type]
        q[old] = arrivals * np.exp(-np.maximum(spent, 0))
    state = np.reshape(
        [_on_axis(part, y, ages) for y in part.variables[: part.neuron.size]], (-1, *q.shape)
    )
    return np.maximum(_at_phases(q, size), 0), _at_phases(state, size)


def _gradients(share: Share, ages: Floats, size: int) -> Floats:
    """A neuron's worth Z, and its slope in each variable, as [age, phase].

    These follow from equations of their own, since the cohorts' sums lose them where few survive.
    """
    _, part, R, mu = share
    worth, neuron, widths = part.worth(R, mu), part.neuron, part.panels.widths
    reward, turn = worth.reward(), part.omega * part.oldest
    late = worth.of_lump if part.panels.lumped else worth.in_lump
    Z = Linear(-part.S[None, None], widths).solve(
        (part.S * reward - mu)[None], periodic.shift(late, turn), True
    )[0][0]
    weights = {neuron.size: reward - Z}
    weights |= {
        o: part.S * part.along(price) for o, price in enumerate(worth.prices, neuron.size + 1)
    }
    # The slopes obey the costates' equations, with those who fire taken away.
    Tangent(neuron, part.variables, part.panels.x[:, None], widths, loss=part.S).trace_back(
        weights, {}
    )
    Z_q, young = _on_axis(part, Z, ages), ages < part.youngest
    waits = part.youngest - ages[young]
    Z_q[young] = periodic.shift(worth.at_start, -part.omega * ages[young]) - mu * waits[:, None]
    slopes = [_on_axis(part, weights.get(i, 0 * Z), ages) for i in range(neuron.size)]
    for i in neuron.held:  # they are set anew at T_ref
        slopes[i][ages < neuron.T_ref] = 0
    return _at_phases(np.array([Z_q, *slopes]), size)
