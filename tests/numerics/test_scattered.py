"""Fourier sums over scattered angles."""

import numpy as np
import pytest

from macroprc.numerics import fourier
from macroprc.numerics.scattered import ScatteredSums


@pytest.mark.parametrize("size", [3, 33, 375])
def test_the_sums_are_the_direct_ones(size):
    rng = np.random.default_rng(size)
    angles = np.sort([0, 2 * np.pi, *rng.uniform(0, 2 * np.pi, 200)])
    values, sums = rng.standard_normal((202, 3)), ScatteredSums(size, 3)
    for stretch in (slice(50), slice(50, None)):
        sums.add(angles[stretch], values[stretch])
    expected = values.T @ np.exp(-1j * np.outer(angles, fourier.harmonics(size)))
    for _ in range(2):
        np.testing.assert_allclose(sums.sums(), expected, atol=1e-11)
