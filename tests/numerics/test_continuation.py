"""The length of a continuation's steps, and the search for a crossing between two of them."""

import numpy as np
import pytest

from macroprc.errors import ConvergenceError
from macroprc.numerics.continuation import Continuation, crossing


def test_steps_grow_up_to_the_longest_and_keep_within_a_bound():
    continuation = Continuation(0.25, 1.0, 0.01, growth=2)
    assert [continuation.advance(float) for _ in range(4)] == [0.25, 0.5, 1, 1]
    assert continuation.advance(float, most=0.001) == 0.001


def test_a_branch_is_followed_to_within_the_shortest_step_of_its_end():
    continuation, places = Continuation(0.3, 1.0, 1e-3), [0.0]

    def attempt(step):
        if places[-1] + step > 2:
            raise ConvergenceError("past the fold")
        return places[-1] + step

    while (place := continuation.advance(attempt)) is not None:
        places.append(place)
    assert 2 - 2e-3 < places[-1] <= 2 and continuation.obstacle == "past the fold"
    assert continuation.advance(pytest.fail) is None


def test_a_crossing_ends_on_the_first_place_that_is_near_enough():
    places = []

    def measure(place):
        places.append(place)
        return np.cos(place)

    crossing(measure, {0.0: 1.0, 2.0: np.cos(2)}, 1e-4, most=20)
    assert list(np.abs(np.cos(places)) < 1e-4) == [False] * (len(places) - 1) + [True]
    assert not {0, 2} & set(places)
