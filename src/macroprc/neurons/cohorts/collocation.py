"""Linear equations y' = J y + b along the cohorts, as arrays of [variable, age, column].

Gauss collocation is implicit, so stiff gates need no narrow panels. Run backwards with the
transposed J, it is its own transpose under the weights of the nodes.
"""

from functools import cache, cached_property

import numpy as np

from macroprc.neurons.cohorts.kernels.panels import carry, collocate
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import gauss

_CACHED_VALUES = 30_000  # in the matrices that are eliminated side by side

_MANY_VALUES = 4000  # from which one variable's propagator is cheaper than even one elimination
_MILD = 4.0  # the most time constants in a panel at which the state may be followed backwards


@cache
def _rule(order: int, backwards: bool) -> tuple[Floats, Floats]:
    """The integrals to each node, and the weights that extrapolate the nodes and the start."""
    rule = gauss(order)
    on_nodes = np.linalg.solve(rule.running.T, rule.weights)
    flip = slice(None, None, -1 if backwards else 1)
    return rule.running[flip, flip].copy(), np.append(on_nodes[flip], 1 - on_nodes.sum())


def _product(matrices: Floats, vectors: Floats) -> Floats:
    total = matrices[:, 0] * vectors[0]
    for k in range(1, len(vectors)):
        total += matrices[:, k] * vectors[k]
    return total


def _inverted(matrices: Floats) -> Floats:
    """Along the last two axes. A singular one gives NaN, and so fails as an overflow does."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)


def _inverse(matrices: Floats) -> Floats:
    """Along the first two axes."""
    if len(matrices) == 2:  # a call of LAPACK for each would cost more than it saves
        (a, b), (c, d) = matrices
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    inverses = _inverted(np.moveaxis(matrices, (0, 1), (-2, -1)))
    return np.moveaxis(inverses, (-2, -1), (0, 1)).copy()


class Linear:
    """The equations of one block on some panels. J is [variable, variable, age, column or 1]."""

    def __init__(self, J: Floats, widths: Floats) -> None:
        self.J, self.widths, self.order = J, widths, J.shape[2] // len(widths)
        self._solved = 0

    def solve(
        self, b: Floats, start: Floats, backwards: bool = False, fade: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """y at the nodes, and where it ends. It may overwrite b."""
        state = np.array(np.broadcast_to(start, (len(b), b.shape[2])), order="C")
        if self.J.shape[3] == 1:
            return self._shared(
                b, state, backwards, np.zeros((0, 0)) if fade is None else fade
            ), state
        self._solved += 1
        pays = self._solved > 2 or (len(b) == 1 and b.size > _MANY_VALUES)
        if pays and self._is_mild:
            return self._by_propagators(b, state, backwards)
        size = len(b) * self.order
        lanes = min(max(_CACHED_VALUES // size**2 // 16 * 16, 32), 64, b.shape[2])
        matrix, b = np.empty((size, size + 1, lanes)), np.ascontiguousarray(b)
        collocate(self.J, b, state, self.widths, *_rule(self.order, backwards), backwards, matrix)
        return b, state

    @cached_property
    def _is_mild(self) -> bool:
        speeds = np.abs(self.J).sum(axis=1).max(axis=(0, 2)).reshape(-1, self.order).max(axis=1)
        return bool((speeds * self.widths < _MILD).all())

    @cached_property
    def _propagators(self) -> tuple[Floats, Floats, Floats]:
        """Φ from each panel's start to its nodes, the inverse of that, and Φ to its end.

        They are [variable, variable, panel, node, column], without the nodes in the last.
        """
        count, panels, columns = len(self.J), len(self.widths), self.J.shape[3]
        J = self.J.reshape(count, count, panels, self.order, columns) * self.widths[:, None, None]
        if count == 1:
            to_nodes = np.exp(gauss(self.order).running @ J)
            return to_nodes, 1 / to_nodes, np.exp(gauss(self.order).weights @ J)
        side_by_side = J.swapaxes(2, 3).reshape(count, count, self.order, -1)
        solved = [
            Linear(side_by_side, np.ones(1)).solve(np.zeros(side_by_side.shape[1:]), start[:, None])
            for start in np.eye(count)
        ]
        to_nodes, to_end = (np.stack(each, axis=1) for each in zip(*solved, strict=True))
        to_nodes = to_nodes.reshape(count, count, self.order, panels, columns).swapaxes(2, 3).copy()
        return to_nodes, _inverse(to_nodes), to_end.reshape(count, count, panels, columns)

    def _by_propagators(self, b: Floats, state: Floats, backwards: bool) -> tuple[Floats, Floats]:
        """y = Φ (start + ∫ b / Φ), which spares a system that is solved often its eliminations."""
        (outer, inner, to_end), rule, widths = self._propagators, gauss(self.order), self.widths
        if backwards:
            outer, inner, to_end = (each.swapaxes(0, 1) for each in (inner, outer, to_end))
        sources = _product(inner, b.reshape(outer.shape[1:]))
        integrals = (widths[:, None, None] * _rule(self.order, backwards)[0]) @ sources
        totals, starts = widths[:, None] * (rule.weights @ sources), np.empty(to_end.shape[1:])
        for panel in range(len(widths))[:: -1 if backwards else 1]:
            if backwards:
                starts[:, panel] = _product(to_end[:, :, panel], state)
                state = starts[:, panel] + totals[:, panel]
            else:
                starts[:, panel] = state
                state = _product(to_end[:, :, panel], state + totals[:, panel])
        integrals += starts[:, :, None]
        return _product(outer, integrals).reshape(b.shape), state

    def _shared(self, b: Floats, state: Floats, backwards: bool, fade: Floats) -> Floats:
        of_b, of_start = self._backwards if backwards else self._forwards
        count, panels, columns = len(b), len(self.widths), b.shape[2]
        by_panel = b.reshape(count, panels, self.order, columns).swapaxes(0, 1)
        y, to_end = of_b @ by_panel.reshape(panels, -1, columns), _rule(self.order, backwards)[1]
        carry(y, of_start, to_end, fade, state, np.empty(state.shape), backwards)
        return y.reshape(panels, count, self.order, columns).swapaxes(0, 1).reshape(b.shape)

    @cached_property
    def _forwards(self) -> tuple[Floats, Floats]:
        return self._inverses(self.J[..., 0], _rule(self.order, False)[0])

    @cached_property
    def _backwards(self) -> tuple[Floats, Floats]:
        return self._inverses(self.J[..., 0].swapaxes(0, 1), _rule(self.order, True)[0])

    def _inverses(self, J: Floats, running: Floats) -> tuple[Floats, Floats]:
        """For each panel, the matrices from b and from the start to y."""
        count, panels, order = len(J), len(self.widths), self.order
        integrals = self.widths[:, None, None] * running
        if count == 1 and not J.any():
            return integrals, np.ones((panels, order, 1))
        slopes = (
            np.where(np.isfinite(J), J, 0)
            .reshape(count, count, panels, order)
            .transpose(2, 0, 1, 3)
        )
        coupling = integrals[:, None, :, None, :] * slopes[:, :, None]
        size = count * order
        inverse = _inverted(np.eye(size) - coupling.reshape(panels, size, size))
        inverse = inverse.reshape(panels, size, count, order)
        return (inverse @ integrals[:, None]).reshape(panels, size, size), inverse.sum(axis=3)
