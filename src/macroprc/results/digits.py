"""Numbers as text, with no more digits than are right."""

import math


def to_error(value: float, error: float) -> str:
    """Rounded to the last decimal place that an absolute error leaves within one unit."""
    if not error > 0:
        return f"{value:g}"
    place = math.ceil(math.log10(error) - 1e-9)
    if value and abs(value) < 1e-4 and (digits := math.floor(math.log10(abs(value))) - place) >= 0:
        return f"{value:.{digits}e}"
    return f"{round(value, -place) + 0.0:.{min(max(-place, 0), 12)}f}"


def to_relative_error(value: float, error: float, most: int = 15) -> str:
    """The same for an error relative to the value, with at `most` so many significant digits."""
    last = 10.0 ** (math.floor(math.log10(abs(value) + 1e-300)) + 1 - most)
    return to_error(value, max(error * abs(value), last))
