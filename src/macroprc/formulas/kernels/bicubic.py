"""Evaluates the bicubic spline of a table."""

import math

from macroprc.execution.compiler import inlined, inner
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import find_cell

CELL = 18  # numbers per cell of a spline: 16 coefficients and two bounds on its slopes


@inlined
def spline_parts(data: Floats, offset: float) -> tuple[Floats, Floats, Floats]:
    """The knots in h, the knots in age and the cells of the spline that is stored at an offset."""
    start = int(offset) + 2
    middle = start + int(data[start - 2])
    end = middle + int(data[start - 1])
    return data[start:middle], data[middle:end], data[end:]


@inner
def spline(data: Floats, offset: float, h: float, x: float, slope: bool) -> float:
    """A bicubic spline, or its derivative in h. It is constant outside its knots."""
    inputs, ages, cells = spline_parts(data, offset)
    inside = min(max(h, inputs[0]), inputs[-1])
    i, j = find_cell(inputs, h), find_cell(ages, x)
    u, v = inside - inputs[i], min(max(x, ages[0]), ages[-1]) - ages[j]
    value = derivative = 0.0
    for power in range(3, -1, -1):
        c = cells[(i * (len(ages) - 1) + j) * CELL + 4 * power :]
        derivative = derivative * u + value
        value = value * u + (((c[3] * v + c[2]) * v + c[1]) * v + c[0])
    if slope:
        return derivative if inside == h else 0.0
    return value


@inner
def spline_row(data: Floats, offset: float, h: Floats, x: Floats, out: Floats) -> None:
    """`spline` along a row. Neighbours with one input and one cell share their cubic in age."""
    inputs, ages, cells = spline_parts(data, offset)
    known, start, end = math.nan, 0.0, 0.0
    c0 = c1 = c2 = c3 = 0.0
    for k in range(len(out)):
        age = min(max(x[k], ages[0]), ages[-1])
        if h[k] != known or not start <= age <= end:
            known, i, j = h[k], find_cell(inputs, h[k]), find_cell(ages, age)
            start, end = ages[j], ages[j + 1]
            u, c = (
                min(max(known, inputs[0]), inputs[-1]) - inputs[i],
                cells[(i * (len(ages) - 1) + j) * CELL :],
            )
            c0 = ((c[12] * u + c[8]) * u + c[4]) * u + c[0]
            c1 = ((c[13] * u + c[9]) * u + c[5]) * u + c[1]
            c2 = ((c[14] * u + c[10]) * u + c[6]) * u + c[2]
            c3 = ((c[15] * u + c[11]) * u + c[7]) * u + c[3]
        v = age - start
        out[k] = ((c3 * v + c2) * v + c1) * v + c0
