"""The state along cohorts of neurons that have not fired again, and small changes in it.

`values` are [variable, age, column], with the state first and then the inputs.
"""

from collections.abc import Mapping

import numpy as np

from macroprc.errors import BadRate
from macroprc.neurons.cohorts.collocation import Linear
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.neurons.cohorts.neuron import Block, Neuron
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import Panels

LEAST_SIZE = 1e-3  # a variable nearer to 0 is resolved as if it were so large
_ITERATIONS = 10
_CONVERGED = 1e-8  # a relative step of Newton's method, which then leaves about its square
Changes = dict[int, Floats]  # by variable; one that is absent does not change


def _matrix(entries: list[Floats], count: int) -> Floats:
    J = np.array(np.broadcast_arrays(*entries)) if count > 1 else entries[0]
    return J.reshape(count, count, *J.shape[-2:])


def integrate(
    neuron: Neuron,
    values: Floats,
    start: Floats,
    x: Floats,
    widths: Floats,
    stretch: Floats | None = None,
) -> Floats:
    """Fill in the state from its start, and return its end. A column that fails gets NaN there.

    Unless the neuron is affine, give one panel. `stretch` multiplies each column's widths.
    """
    values[: neuron.size], end = start[:, None], np.empty(start.shape)
    with np.errstate(all="ignore"):
        for block in neuron.blocks:
            end[block.variables] = _integrate_block(block, values, start, x, widths, stretch)
    return end


def _integrate_block(
    block: Block, values: Floats, start: Floats, x: Floats, widths: Floats, stretch: Floats | None
) -> Floats:
    own, count = block.variables, len(block.variables)
    for _ in range(_ITERATIONS):
        found = block.formulas(values, x)
        if stretch is not None:
            found = [each * stretch for each in found]
        J, b = _matrix(found[count:], count), np.empty((count, *values.shape[1:]))
        for i in range(count):
            b[i] = found[i]
        # In steps from the start, which keeps the digits of a state that hardly moves.
        if not block.affine:
            b -= (J * (values[own] - start[own, None])).sum(axis=1)
        y, end = Linear(J, widths).solve(b, np.zeros((count, 1)))
        y += start[own, None]
        if block.affine:
            values[own] = y
            return start[own] + end
        step, values[own] = np.abs(y - values[own]).max(axis=1), y
        converged = (step <= _CONVERGED * (np.abs(y).max(axis=1) + LEAST_SIZE)).all(axis=0)
        if (converged | np.isnan(step).any(axis=0)).all():
            break
    return np.where(converged, start[own] + end, np.nan)


def follow_panels(neuron: Neuron, values: Floats, start: Floats, panels: Panels) -> Floats:
    """`integrate` over all the panels. Raises BadRate."""
    if not neuron.size:
        return start
    count, x = len(panels.widths), panels.x[:, None]
    stride = count if all(block.affine for block in neuron.blocks) else 1
    for first in range(0, count, stride):
        nodes = slice(first * panels.order, (first + stride) * panels.order)
        own = np.ascontiguousarray(values[:, nodes])
        end = integrate(neuron, own, start, x[nodes], panels.widths[first : first + stride])
        if stride < count:
            values[:, nodes] = own
        for column in np.flatnonzero(~(np.abs(end) < LARGEST_STATE).all(axis=0))[:1]:
            at = np.append(start[:, column], own[neuron.size :, 0, column])
            raise BadRate(neuron.refusal(at, panels.edges[first]))
        start = end
    return start


class Tangent:
    """The equations, linearised along cohorts."""

    def __init__(
        self,
        neuron: Neuron,
        values: Floats,
        x: Floats,
        widths: Floats,
        stretch: Floats | None = None,
        loss: Floats | None = None,
    ) -> None:
        """`stretch` is as in `integrate`. With a `loss`, every change also decays at that rate."""
        self.slopes = dict(zip(neuron.partials, neuron.slopes(values, x), strict=True))
        if stretch is not None:
            self.slopes |= {k: v * stretch for k, v in self.slopes.items() if k[0] < neuron.size}
        zero, self._blocks = np.zeros((len(x), 1)), []
        for own, *_ in neuron.blocks:
            entries = [self.slopes.get((i, j), zero) for i in own for j in own]
            if loss is not None:
                entries[:: len(own) + 1] = [each - loss for each in entries[:: len(own) + 1]]
            self._blocks.append((own, Linear(_matrix(entries, len(own)), widths)))

    def of(self, output: int, changes: Mapping[int, Floats]) -> Floats | None:
        """The change in an output, as a new array; None if there is none."""
        return _sum([(self.slopes.get((output, v)), change) for v, change in changes.items()])

    def follow(
        self, changes: Changes, starts: Mapping[int, Floats], fade: Floats | None = None
    ) -> Changes:
        """Add the state's changes to the inputs', from those at the start. Returns their ends."""
        ends: Changes = {}
        for own, linear in self._blocks:
            sources = [self.of(i, changes) for i in own]
            if solved := _solved(linear, own, sources, starts, False, fade):
                changes |= dict(zip(own, solved[0], strict=True))
                ends |= dict(zip(own, solved[1], strict=True))
        return ends

    def trace_back(self, weights: Changes, ends: Mapping[int, Floats]) -> Changes:
        """The transpose: add the costates to weights on other outputs. Returns their starts."""
        starts: Changes = {}
        for own, linear in self._blocks[::-1]:
            sources = [self.gradient(i, weights) for i in own]
            if solved := _solved(linear, own, sources, ends, True, None):
                weights |= dict(zip(own, solved[0], strict=True))
                starts |= dict(zip(own, solved[1], strict=True))
        return starts

    def gradient(self, variable: int, weights: Mapping[int, Floats]) -> Floats | None:
        """The slope of a weighted sum of outputs in one variable; None if it has none."""
        return _sum([(self.slopes.get((o, variable)), weight) for o, weight in weights.items()])


def _sum(terms: list[tuple[Floats | None, Floats]]) -> Floats | None:
    total = None
    for slope, factor in terms:
        if slope is not None:
            total = slope * factor if total is None else total + slope * factor
    return total


def _solved(
    linear: Linear,
    own: list[int],
    sources: list[Floats | None],
    starts: Mapping[int, Floats],
    backwards: bool,
    fade: Floats | None,
) -> tuple[Floats, Floats] | None:
    given = [each for each in sources if each is not None] + [starts[i] for i in own if i in starts]
    if not given:
        return None
    shape = linear.J.shape[2], max(linear.J.shape[3], *(each.shape[-1] for each in given))
    rows = [np.zeros(shape) if each is None else each for each in sources]
    b = rows[0][None] if len(rows) == 1 and rows[0].shape == shape else np.empty((len(own), *shape))
    start = np.zeros((len(own), shape[1]))
    for k, i in enumerate(own):
        start[k] = starts.get(i, 0.0)
        if b.base is None:
            b[k] = rows[k]
    return linear.solve(b, start, backwards, fade)
