"""Recordings of a noisy phase oscillator, whose responses are known. Times are in ms."""

import numpy as np
from scipy.signal import lfilter

RATE, PERIOD = 1000.0, 50.0


def true_shift(phase):
    return 0.1 - 0.35 * np.sin(phase) + 0.1 * np.cos(2 * phase)


def pulses(count, seed=0):
    return np.round(500 + np.cumsum(PERIOD * (10 + 2 * np.random.default_rng(seed).random(count))))


def record(times, seed=0, strength=1.0, growth=0.0, artefact=30.0, locked=()):
    """The signal and its stimuli. One that is `locked` waits for its phase, or for none if NaN."""
    rng, count = np.random.default_rng([seed, 1]), int(times[-1] + 12 * PERIOD)
    free = np.cumsum(2 * np.pi / PERIOD + 0.01 * rng.standard_normal(count))
    kicks, jumps, given, gained = np.zeros(count), np.zeros(count), [], 0.0
    for k, time in enumerate(times.astype(int)):
        if len(locked):
            time = max(time, given[-1] + int(0.6 * PERIOD)) if given else time
            ahead = free[time : time + int(1.05 * PERIOD)] + gained - locked[k]
            time += int(np.cos(ahead).argmax())
        phase = free[time] + gained
        kicks[time], jumps[time] = strength * true_shift(phase), growth * np.cos(phase)
        gained += kicks[time]
        given.append(time)
    phases, marks = free + np.cumsum(kicks), np.isin(np.arange(count), given)
    size = 1 + lfilter([1], [1, -0.998], jumps + 0.005 * rng.standard_normal(count))
    signal = size * (np.cos(phases) + 0.2 * np.cos(2 * phases + 1)) + 0.3 * rng.standard_normal(
        count
    )
    return signal + artefact * lfilter([1], [1, -0.4], marks), np.array(given, float)
