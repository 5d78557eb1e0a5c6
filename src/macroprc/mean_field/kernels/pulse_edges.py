"""Shares the edges of a pulse between neighbouring steps."""

from macroprc.execution.compiler import brief_kernel, inner
from macroprc.model.kernels.stepping import StimulusSteps


@inner
def _after(x: float) -> float:
    """The area of a unit hat that lies after an edge, with its peak x steps past the edge."""
    x = min(max(x, -1.0), 1.0)
    return 0.5 + x - x * abs(x) / 2


@brief_kernel
def fill_pulse(
    f: StimulusSteps, on: float, off: float, amplitude: float, target: int, as_current: bool
) -> None:
    """Write a pulse, with its edges in steps, into zeros. At most four steps get a second piece.

    The target is a population for a current, and else a synapse.
    """
    piece = 0
    for n in range(len(f.synapse)):
        duty = _after(n + 0.5 - on) - _after(n + 0.5 - off)
        f.first_piece[n], f.share[piece] = piece, 1.0
        if not as_current:
            f.synapse[n, target] = duty * amplitude
        elif duty > 0.0:
            f.current[piece, target] = amplitude
            if duty < 1.0:
                f.share[piece], f.share[piece + 1] = duty, 1.0 - duty
                piece += 1
        piece += 1
    f.first_piece[len(f.synapse)] = piece
