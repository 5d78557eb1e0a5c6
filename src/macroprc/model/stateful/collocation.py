"""Linear equations y' = J y + b along the cohorts, as arrays of [variable, age, column].

Gauss collocation is implicit, so stiff gates need no narrow panels. Run backwards with the
transposed J, it is its own transpose under the weights of the nodes.
"""

from functools import cache, cached_property

import numpy as np

from macroprc.model.stateful.kernels.collocation import carry, collocate
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import gauss

_CACHED_VALUES = 30_000  # in the matrices that are eliminated side by side


@cache
def _rule(order: int, backwards: bool) -> tuple[Floats, Floats]:
    """The integrals to each node, and the weights that extrapolate the nodes and the start."""
    rule = gauss(order)
    on_nodes = np.linalg.solve(rule.running.T, rule.weights)
    flip = slice(None, None, -1 if backwards else 1)
    return rule.running[flip, flip].copy(), np.append(on_nodes[flip], 1 - on_nodes.sum())


class Linear:
    """The equations of one block on some panels. J is [variable, variable, age, column or 1]."""

    def __init__(self, J: Floats, widths: Floats) -> None:
        self.J, self.widths, self.order = J, widths, J.shape[2] // len(widths)

    def solve(
        self, b: Floats, start: Floats, backwards: bool = False, fade: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """y at the nodes, and where it ends. It may overwrite b."""
        state = np.array(np.broadcast_to(start, (len(b), b.shape[2])), order="C")
        if self.J.shape[3] == 1:
            return self._shared(
                b, state, backwards, np.zeros((0, 0)) if fade is None else fade
            ), state
        size = len(b) * self.order
        lanes = min(max(_CACHED_VALUES // size**2 // 16 * 16, 32), 64, b.shape[2])
        matrix, b = np.empty((size, size + 1, lanes)), np.ascontiguousarray(b)
        collocate(self.J, b, state, self.widths, *_rule(self.order, backwards), backwards, matrix)
        return b, state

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
        inverse = np.linalg.inv(np.eye(size) - coupling.reshape(panels, size, size))
        inverse = inverse.reshape(panels, size, count, order)
        return (inverse @ integrals[:, None]).reshape(panels, size, size), inverse.sum(axis=3)
