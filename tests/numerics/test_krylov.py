import numpy as np
import pytest

from macroprc.numerics.krylov import Observed, gmres, largest_eigenvalues

RNG = np.random.default_rng(3)
MATRIX = np.eye(60) + 0.07 * RNG.standard_normal((60, 60))
TARGET = RNG.standard_normal(60)


@pytest.mark.parametrize("allowed", [1e-2, 1e-7, 1e-12])
def test_gmres_reaches_the_residual_that_it_reports(allowed):
    answer, reached = gmres(MATRIX.dot, TARGET, allowed, 60)
    assert reached
    assert allowed / 100 < np.linalg.norm(MATRIX @ answer - TARGET) <= allowed


def test_gmres_says_when_it_fails():
    assert not gmres(MATRIX.dot, TARGET, 1e-12, 5)[1]
    assert not gmres(lambda v: v * np.nan, TARGET, 1e-12, 5)[1]
    assert not gmres(MATRIX.dot, TARGET * np.nan, 1e-12, 5)[1]
    assert not gmres(lambda v: 0 * v, TARGET, 1e-12, 5)[1]


def test_gmres_on_a_space_that_closes_at_once():
    answer, reached = gmres(lambda v: 2 * v, TARGET, 1e-12, 5)
    assert reached
    np.testing.assert_allclose(answer, TARGET / 2)


def test_the_largest_eigenvalues_keep_a_pair_together():
    blocks = np.diag([0.95, 0.6, 0.6, *np.linspace(-0.5, 0.5, 57)])
    blocks[1, 2], blocks[2, 1] = 0.6, -0.6
    matrix = MATRIX @ blocks @ np.linalg.inv(MATRIX)
    operator = Observed(lambda vector: (matrix @ vector, vector[:5]), 1e-12)
    found = largest_eigenvalues(operator, TARGET, 2, lambda moduli: 1e-10 * moduli, 60)
    np.testing.assert_allclose(np.sort(found), [0.6 - 0.6j, 0.6 + 0.6j, 0.95], atol=1e-8)
    assert largest_eigenvalues(operator, TARGET, 2, lambda moduli: 1e-10 * moduli, 8) is None


def test_eigenvalues_inside_the_disc_count_only_if_they_are_seen():
    factors = np.array([0.8, 0.7, 0.3, 0.1])
    seen = np.array([1e-8, 1e-8, 1, 1])
    for disc, largest in ((0.9, 0.3), (0.75, 0.8)):
        operator = Observed(lambda vector: (factors * vector, seen * vector), 1e-7, disc)
        found = largest_eigenvalues(operator, np.ones(4), 1, lambda moduli: 1e-9 * moduli, 4)
        assert found == pytest.approx([largest])
