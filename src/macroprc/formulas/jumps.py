"""Finds whether a comparison makes a formula jump as h passes it."""

import numpy as np

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.program import lay_out, run_program
from macroprc.numerics.arrays import Floats

_STEPS = 1e-6, 1e-12  # in h, to either side of the threshold


def may_jump(e: Expression, node: int, ages: Floats) -> bool:
    """Whether a result is not shown to be continuous in h at these ages, as (h > 0) * h is."""
    for step in (e.instructions[index] for index in e.needed_by(node)):
        if step.code != op.STEP or step.value == op.SEAM or not step.depends & op.ON_INPUT:
            continue
        if e.depends_on_input(slope := e.differentiate(step.left)):
            return True  # its thresholds are not known
        with np.errstate(all="ignore"):
            at_zero, rise = (run_program(lay_out(e, each), 0, ages) for each in (step.left, slope))
            threshold = -at_zero / rise
            offsets = np.multiply.outer(np.outer(_STEPS, [-1, 1]), 1 + np.abs(threshold))
            values = run_program(lay_out(e, node), threshold + offsets, ages)
            wide, narrow = np.abs(values[:, 1] - values[:, 0])
            if (narrow > wide / 2 + 1e-10 * np.abs(values[1, 0])).any():
                return True
    return False
