"""The steady rate F(h) = 1 / (mean interval)."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.renewal.age_panels import choose_panels
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.numerics.arrays import Floats


def gain(hazard: Hazard, h: Floats, accuracy: float = 1e-14) -> tuple[Floats, Floats]:
    """The rate F(h) = 1 / (mean interval) and its derivative. Raises BadRate."""
    rate, slope = np.zeros((2, len(h)))
    # Neurons that would not fire within hours, or ever, have no rate to speak of.
    late = hazard.rate(h, PROBE_AGES[-1])
    settled = hazard.unrecovered(h, PROBE_AGES[-3]) < 1e-14
    firing = ~(np.abs(late) < (1e-280 if settled else 2e-5))
    if firing.any():
        h = h[firing]
        panels = choose_panels(hazard, lambda _: h[None], accuracy, 16)
        x = panels.x[:, None]
        with np.errstate(all="ignore"):
            spent, total = panels.running(np.nan_to_num(hazard.rate(h, x)).clip(0, 1e100))
            change, whole = panels.running(np.nan_to_num(hazard.slope(h, x)).clip(-1e100, 1e100))
            survival = np.exp(-np.maximum(spent, 0))
            interval = hazard.T_ref + panels.weights @ survival
            shortening = panels.weights @ (survival * change)
            if panels.lumped:
                last = hazard.rate(h, max(panels.end, 1e-9))
                for bad in np.flatnonzero(~(last >= 0))[:1]:
                    raise BadRate(hazard.refusal(h[bad], panels.end))
                wait = np.nan_to_num(np.exp(-total) / last)
                interval += wait
                shortening += np.nan_to_num(
                    wait * (whole + hazard.slope(h, max(panels.end, 1e-9)) / last)
                )
            rate[firing] = 1 / np.maximum(interval, 1e-100)
            slope[firing] = shortening * rate[firing] * rate[firing]
    return rate, slope


@lru_cache(maxsize=256)
def gain_at(hazard: Hazard, h: float) -> tuple[float, Floats]:
    """The same at one input."""
    rate, slope = gain(hazard, np.array([h]))
    return rate[0], slope


def valid_gain(hazard: Hazard, h: Floats) -> Floats:
    """F and F' as rows, with 0 where the hazard is no rate: a state there fails its last check."""
    values = np.zeros((2, len(h)))
    probes = hazard.rate(h[:, None], PROBE_AGES)
    lives = np.cumsum(np.nan_to_num(probes).clip(0, 1e9) * PROBE_AGES / 10, axis=1) < 500
    lives[:, 0] = True
    valid = ((probes >= 0) | ~lives).all(axis=1)
    flooded = valid & (probes[:, 0] > 1e12)
    values[0, flooded] = 1 / max(hazard.T_ref, 1e-12)
    todo = np.flatnonzero(valid & ~flooded)
    for chunk in np.array_split(todo, len(todo) // 256 + 1):
        try:
            values[:, chunk] = gain(hazard, h[chunk], 1e-9) if len(chunk) else 0
        except (BadRate, ConvergenceError):
            for index in chunk:
                with suppress(BadRate, ConvergenceError):
                    values[:, [index]] = gain(hazard, h[[index]], 1e-9)
    return values
