"""Functions of phase that an inner iteration found, as the start of the next one."""

import numpy as np

from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats


class LastFound:
    """Values as [row, phase], and the inputs that they went with."""

    def __init__(self, inputs: Floats, values: Floats) -> None:
        self.remember(inputs, values)

    def remember(self, inputs: Floats, values: Floats) -> None:
        """In place of those before."""
        self._inputs, self.values = fourier.analyse(inputs), values

    def guess(self, inputs: Floats, size: int) -> Floats:
        """The values at so many phases, turned to match similar inputs."""
        harmonics = fourier.analyse(inputs)
        shared = min(harmonics.shape[1], self._inputs.shape[1])
        overlap = (harmonics[:, :shared].conj() * self._inputs[:, :shared]).sum(axis=0)
        overlap[0] = 0
        turn = periodic.maxima(fourier.synthesise(overlap))[0][0] if overlap.any() else 0.0
        low, high = self.values.min(axis=1, keepdims=True), self.values.max(axis=1, keepdims=True)
        turned = fourier.resample(periodic.shift(self.values, turn), size)
        return np.clip(turned, low - (high - low) / 10, high + (high - low) / 10)
