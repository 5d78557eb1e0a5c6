"""The elements of voltage on which a density is held, and the equation of that density on them.

With the weights W of the nodes, W dP/dt = L P is Galerkin's form of the Fokker-Planck equation.
Nothing crosses the lowest edge. The last node is the threshold, where P is 0 and L P is the flux.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.numerics.arrays import Floats
from macroprc.numerics.elements import Elements, lobatto

MOST_ELEMENTS = 4000
_GROWTH = 2.0  # of an element's width over its neighbour's, away from a boundary layer


class Stencil(NamedTuple):
    """One element's part of L or of its transpose: with the drift f at its nodes, that is

    `of_column[i, j] f[j] + of_row[i, j] f[i] - stiffness[i, j] D / width`.
    """

    of_column: Floats
    of_row: Floats
    stiffness: Floats


@cache
def stencil(degree: int, transposed: bool = False) -> Stencil:
    """Each matrix is flat."""
    basis = lobatto(degree)
    transport, none = basis.transport, np.zeros(basis.transport.size)
    drifts = (none, transport.T.flatten()) if transposed else (transport.flatten(), none)
    return Stencil(drifts[0], drifts[1], (transport @ basis.slopes).ravel())


@dataclass(frozen=True, eq=False)
class Voltages(Elements):
    """They end at the threshold, and the reset is the edge above so many elements."""

    below: int

    @classmethod
    def graded(
        cls, neuron: Neuron, lowest: float, widest: float, layer: float, degree: int
    ) -> Self:
        """Elements that grow from the width of a `layer` at the threshold and at the reset."""
        gap, depth = neuron.threshold - neuron.V_reset, neuron.V_reset - lowest
        require_few(neuron, (gap + depth) / widest)
        layer = min(layer, widest)
        # Half the gap, as a count of growing elements that need not be whole.
        rising = np.append(0, np.cumsum(_widths(gap / 2, widest, layer)))
        half = float(np.interp(gap / 2, rising, np.arange(len(rising))))
        places = np.linspace(0, 2 * half, int(np.ceil(2 * half)) + 1)
        from_end = np.interp(np.minimum(places, 2 * half - places), np.arange(len(rising)), rising)
        above = np.where(places < half, neuron.V_reset + from_end, neuron.threshold - from_end)
        under = neuron.V_reset - np.cumsum(_widths(depth, widest, layer))[::-1]
        return cls(np.append(under, above), degree, len(under))

    @property
    def reset(self) -> int:
        """Its node."""
        return self.below * self.degree

    def divided(self, parts: Floats) -> Self:
        """With each element cut into so many. Only their sums are rounded up to whole numbers."""
        pieces = []
        for own in (slice(None, self.below), slice(self.below, None)):
            counts = np.append(0, np.cumsum(parts[own]))
            places = np.linspace(0, counts[-1], int(np.ceil(counts[-1] - 1e-9)) + 1)
            pieces.append(np.interp(places, counts, self.edges[own.start :][: len(counts)]))
        return replace(self, edges=np.append(pieces[0][:-1], pieces[1]), below=len(pieces[0]) - 1)

    def deepened(self, count: int) -> Self:
        """With so many more elements like the lowest."""
        more = self.edges[0] - self.widths[0] * np.arange(count, 0, -1)
        return replace(self, edges=np.append(more, self.edges), below=self.below + count)

    def resolving_gates(self, neuron: Neuron) -> Self:
        """Finer wherever a gate bends too fast."""
        voltages = self
        while not neuron.is_linear:
            shapes = neuron.shapes(voltages.x)
            rough = voltages.misfits(shapes / (np.abs(shapes).max(axis=0) + 1e-300)) > 1e-7
            if not rough.any():
                break
            require_few(neuron, len(rough) + rough.sum())
            voltages = voltages.divided(1 + rough)
        return voltages

    def forcing(self, neuron: Neuron, P: Floats) -> Floats:
        """[input, node, column]: the derivative of L P in each input."""
        drifts = [self.inflow(self.split(shape[:, None] * P)) for shape in neuron.shapes(self.x).T]
        return np.array([*drifts, -self.inflow(self.slopes(P)) / neuron.tau_m])


def _widths(span: float, widest: float, layer: float) -> Floats:
    """Growing ones that cover a span."""
    growing = layer * _GROWTH ** np.arange(np.ceil(np.log(widest / layer) / np.log(_GROWTH)))
    widths = np.append(growing, np.full(int(span / widest) + 1, widest))
    return widths[: np.searchsorted(np.cumsum(widths), span) + 1]


def require_few(neuron: Neuron, elements: float) -> None:
    """Refuse a grid that would not fit."""
    if not elements <= MOST_ELEMENTS:
        raise too_fine(neuron)


def too_fine(neuron: Neuron) -> ConvergenceError:
    """The error for a density that needs more nodes than there is room for."""
    return ConvergenceError(
        f"the density of population {neuron.name!r} is too fine to resolve: a sigma of "
        f"{neuron.sigma:g} is too little noise for how far and how fast its inputs drive it"
    )
