"""What makes samples a waveform, whether they come from a table, a network file or arrays."""

from collections.abc import Sequence

import numpy as np

from macroprc.numerics.arrays import Floats

# A time that falls by less than both of these has only been rounded.
_PART_OF_TIME = 2e-7  # of the largest time: the spacing of single-precision numbers
_PART_OF_STEP = 1e-3  # of the usual step


def rising_times(
    times: Sequence[float] | Floats, values: Sequence[float] | Floats, lines: Sequence[int] = ()
) -> Floats:
    """The times, with both of each jump made equal. Raises ValueError.

    The message names the sample that is at fault, or its line if the samples' `lines` are given.
    """
    if len(times) != len(values) or len(times) < 2:
        raise ValueError("a table needs a file, or two or more times and as many values")

    def place(index: int) -> str:
        return f"line {lines[index]}" if lines else f"sample {index + 1}"

    rising = np.maximum.accumulate(np.array(times, float))
    gaps = np.diff(rising)
    step = np.median(gaps[gaps > 0]) if gaps.any() else 0.0
    rounding = min(_PART_OF_TIME * np.abs(rising).max(), _PART_OF_STEP * step)
    for index in np.flatnonzero(rising - times > rounding)[:1]:
        raise ValueError(
            f"{place(index)}: the time falls from {rising[index]:.12g} to {times[index]:.12g}, "
            "but times must rise; repeat one only for a jump"
        )
    if not gaps.any():
        raise ValueError(f"{place(1)}: all times are equal, but they must rise")
    for index in np.flatnonzero(gaps[1:] + gaps[:-1] == 0)[:1]:
        raise ValueError(
            f"{place(index + 2)}: a time is given three times; give a jump as its two values"
        )
    return rising
