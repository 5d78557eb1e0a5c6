import numpy as np
import pytest

from macroprc.numerics.refinement import SECOND_ORDER, doublings, error_left, refine


def trapezoid(cells):
    return np.trapezoid(np.exp(np.linspace(0, 1, cells + 1)), dx=1 / cells)


def second_order(coarse, fine):
    return error_left(fine - coarse, SECOND_ORDER)


def test_it_stops_at_the_first_level_that_is_good_enough_and_states_its_error():
    levels = doublings(1, 10)
    found = refine(map(trapezoid, levels), second_order, 1e-4)
    assert found.converged and found.answers == (trapezoid(32), trapezoid(64))
    assert found.error == pytest.approx(found.finest - (np.e - 1), rel=1e-3)
    assert next(levels) == 128


def test_it_says_when_the_levels_run_out():
    found = refine(map(trapezoid, doublings(1, 2)), second_order, 1e-4)
    assert not found.converged and 1e-4 < found.error < np.inf
    alone = refine([1.0], second_order, 1e-4)
    assert not alone.converged and alone.error == np.inf


def test_every_entry_must_agree_and_nan_never_does():
    answers = np.array([[1, 1], [1, np.nan], [1, 5], [1, 6], [1, 6.01], [0, 0]])
    found = refine(answers, second_order, lambda _, fine: fine / 100)
    assert found.converged and found.finest[1] == 6.01
