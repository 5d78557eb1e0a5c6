"""Limits on what a user may ask for. Each is checked before anything is allocated."""

import math
from numbers import Integral, Real

from macroprc.errors import NetworkError

FILE_BYTES = 500_000
FILE_VALUES = 100_000  # with every alias expanded
FILE_DEPTH = 20
TABLE_BYTES = 10_000_000
TABLE_VALUES = 250_000
FORMULA_CHARACTERS = 2_000
FORMULA_DEPTH = 100
POPULATIONS = 100
MAGNITUDE = 1e9  # of any number in a network
RATE = 1e3  # kHz; a population that fires faster has run away
DURATION = 1e8  # ms
OUTPUT_VALUES = 50_000_000  # in one array of a simulation
EXACT_NEURONS = 20_000_000
NEURONS = 10**12
SPIKES = 1e11  # expected in one exact simulation
PHASES = 10_000
TRIALS = 100_000
SWEEP_POINTS = 100_000
THREADS = 1024


def positive(name: str, value: object, most: float = MAGNITUDE) -> float:
    """Return an argument that must be a number in (0, most]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise NetworkError(f"{name} must be a positive, finite number, not {value!r}")
    if float(value) > most:
        raise NetworkError(f"{name} is {float(value):g}, past the limit of {most:g}; ask for less")
    return float(value)


def whole(name: str, value: object, least: int, most: int) -> int:
    """Return an argument that must be a whole number in [least, most]. `1e6` is one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise NetworkError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise NetworkError(f"{name} is {int(value):,}, past the limit of {most:,}; ask for less")
    return int(value)
