"""Shares the edges of a stimulus between neighbouring steps."""

from macroprc.execution.compiler import brief_kernel, inner
from macroprc.neurons.kernels.stepping import StimulusSteps
from macroprc.numerics.arrays import Floats


@inner
def _after(x: float) -> float:
    """The area of a unit hat that lies after an edge, with its peak x steps past the edge."""
    x = min(max(x, -1.0), 1.0)
    return 0.5 + x - x * abs(x) / 2


@brief_kernel
def share_pieces(f: StimulusSteps, edges: Floats, drives: Floats, currents: Floats) -> None:
    """Write the pieces of a stimulus into zeros. Each step takes them under a hat of two steps.

    The edges are in steps, and reach past both ends. Each adds at most two pieces to the steps.
    """
    piece = first = 0
    for n in range(len(f.synapse)):
        f.first_piece[n], middle = piece, n + 0.5
        while edges[first + 1] <= middle - 1.0:
            first += 1
        j = first
        while edges[j] < middle + 1.0:
            share = _after(middle - edges[j]) - _after(middle - edges[j + 1])
            for k in range(drives.shape[1]):
                f.synapse[n, k] += share * drives[j, k]
            is_new = piece == f.first_piece[n]
            for a in range(currents.shape[1]):
                is_new = is_new or currents[j, a] != f.current[piece - 1, a]
                f.current[piece, a] = currents[j, a]
            piece, j = piece + is_new, j + 1
            f.share[piece - 1] += share
    f.first_piece[len(f.synapse)] = piece
