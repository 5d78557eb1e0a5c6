"""The special functions: the bicubic spline of a table, and the hazard of a gamma distribution."""

import math

from macroprc.execution.compiler import inlined, inner
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp, fill, find_cell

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
            u = min(max(known, inputs[0]), inputs[-1]) - inputs[i]
            c = cells[(i * (len(ages) - 1) + j) * CELL :]
            c0 = ((c[12] * u + c[8]) * u + c[4]) * u + c[0]
            c1 = ((c[13] * u + c[9]) * u + c[5]) * u + c[1]
            c2 = ((c[14] * u + c[10]) * u + c[6]) * u + c[2]
            c3 = ((c[15] * u + c[11]) * u + c[7]) * u + c[3]
        v = age - start
        out[k] = ((c3 * v + c2) * v + c1) * v + c0


_PAST_SHAPE = 4.0  # a series serves up to x = shape + this, and a continued fraction beyond


@inlined
def _is_whole(shape: float) -> bool:
    """Whether the hazard is the inverse of a short polynomial in 1/x."""
    return shape <= 32 and shape == math.floor(shape)


@inlined
def _depth(x: float, shape: float) -> int:
    """The levels of the continued fraction that give full precision from x on."""
    return int(4 + 100 / x + 6 * math.sqrt(shape))


@inner
def gamma_hazard(x: float, shape: float) -> float:
    """The hazard of the gamma distribution of unit rate: x^(shape-1) e^-x / Gamma(shape, x)."""
    if shape == 1.0 or x > 1e100:
        return 1.0
    if x <= 0.0:
        return 0.0
    if _is_whole(shape):
        total, inverse = 1.0, 1.0 / x
        for j in range(1, int(shape)):
            total = 1.0 + total * j * inverse
        return 1.0 / total
    if x < shape + _PAST_SHAPE:
        density = math.exp((shape - 1.0) * math.log(x) - x - math.lgamma(shape))
        term = total = x / shape
        order = shape
        while term > 1e-17 * total:
            order += 1.0
            term *= x / order
            total += term
        return density / (1.0 - density * total)
    # Legendre's continued fraction, from the bottom up.
    above, below = 0.0, 1.0
    for j in range(_depth(x, shape), 0, -1):
        level = 1.0 / (x + 2 * j + 1 - shape)
        above, below = j * (shape - j) * level * below, below + level * above
    return (x + 1 - shape + above / below) / x


@inlined
def _series_row(x: Floats, shape: float, out: Floats) -> None:
    terms, term = 0, 1.0
    while term > 1e-17:
        terms += 1
        term *= (shape + _PAST_SHAPE) / (shape + terms)
    fill(out, 0.0, len(x))
    for n in range(terms, -1, -1):
        inverse = 1.0 / (shape + n)
        for j in range(len(x)):
            out[j] = (1.0 + out[j]) * (x[j] * inverse)
    scale = math.lgamma(shape)
    for j in range(len(x)):
        power = (shape - 1.0) * math.log(x[j]) - x[j] - scale if x[j] > 0.0 else -math.inf
        density = exp(power) if power > -708.0 else 0.0
        out[j] = density / (1.0 - density * out[j])


@inlined
def _fraction_row(x: Floats, shape: float, out: Floats) -> None:
    fill(out, 0.0, len(x))
    for n in range(_depth(shape + _PAST_SHAPE, shape), 0, -1):
        above, offset = n * (shape - n), 2 * n + 1 - shape
        for j in range(len(x)):
            out[j] = above / (x[j] + offset + out[j])
    for j in range(len(x)):
        out[j] = 1.0 + (1.0 - shape + out[j]) / x[j]


@inner
def gamma_row(x: Floats, shape: float, out: Floats) -> None:
    """`gamma_hazard` along a row, each term for all points at once, so that it vectorises."""
    if _is_whole(shape):
        fill(out, 1.0, len(x))
        for term in range(1, int(shape)):
            for j in range(len(x)):
                out[j] = 1.0 + out[j] * term / abs(x[j])
        for j in range(len(x)):
            out[j] = 1.0 / out[j]
        return
    start, edge = 0, shape + _PAST_SHAPE
    while start < len(x):
        end, early = start + 1, x[start] < edge
        while end < len(x) and (x[end] < edge) == early:
            end += 1
        if early:
            _series_row(x[start:end], shape, out[start:end])
        else:
            _fraction_row(x[start:end], shape, out[start:end])
        start = end
