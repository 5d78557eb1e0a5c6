"""Newton's method, on equations whose roots are known."""

import numpy as np
import pytest

from macroprc.numerics.newton import Limits, Step, newton, newton_from_each


def steps_for(f, slope, damped=False):
    def step(x):
        change = -f(x) / slope(x)
        return Step(
            lambda part: x + part * change,
            abs(change),
            change**2,
            lambda trial: not damped or abs(f(trial)) < abs(f(x)),
        )

    return step


def test_a_root_is_as_accurate_as_asked():
    root = newton(1.0, steps_for(lambda x: x * x - 2, lambda x: 2 * x), accuracy=1e-12)
    assert root.converged and not root.rounding
    assert root.point == pytest.approx(np.sqrt(2), abs=1e-12)


@pytest.mark.parametrize("damped", [False, True])
def test_steps_that_overshoot_converge_only_if_they_are_cut_back(damped):
    step = steps_for(np.arctan, lambda x: 1 / (1 + x * x), damped)
    assert newton(3.0, step, accuracy=1e-12).converged == damped


def test_an_equation_without_a_root_is_given_up_early():
    step, seen = steps_for(np.exp, np.exp), []
    assert not newton(0.0, lambda x: seen.append(x) or step(x), accuracy=1e-12).converged
    assert len(seen) == Limits().patience + 1


def test_noise_ends_the_steps_and_is_reported():
    step = steps_for(lambda x: x - 1 + np.copysign(1e-9, x - 1), lambda _: 1)
    assert not newton(0.0, step, accuracy=1e-30).converged
    root = newton(0.0, step, Limits(rounding=1e-8), accuracy=1e-30)
    assert root.converged and abs(root.point - 1) < root.rounding < 1e-8


def test_a_small_residual_spares_the_linear_system_and_a_nan_is_no_root():
    assert newton(1e-9, pytest.fail, residual=np.atleast_1d, enough=1e-8).converged
    assert not newton(np.nan, pytest.fail, residual=np.atleast_1d, enough=1e-8).converged


def test_each_start_has_its_own_end():
    squares = np.array([4.0, 9.0, -1.0, np.nan])

    def improved(x, which):
        return (x + squares[which] / x) / 2, np.abs(x * x - squares[which]) < 1e-12

    ends, are_roots = newton_from_each(np.array([1.3, -1.3, 1.3, 1.3]), improved)
    assert list(are_roots) == [True, True, False, False]
    assert ends[:2] == pytest.approx([2, -3])
