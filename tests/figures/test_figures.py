"""What a reader must be able to see in a picture."""

import numpy as np
import pytest
from conftest import one_population

import macroprc as mp
from macroprc.figures.sweeps import draw_sweep


@pytest.mark.parametrize("second", [{}, {"tau": [4, 5]}])
def test_a_sweep_shows_its_points_without_a_rhythm(second):
    sweep = mp.sweep_parameters(one_population(), {"I_ext": [-3, 1.9, 2]} | second)
    figure = draw_sweep({"sweep": sweep})
    marks = [line for line in figure.axes[0].get_lines() if line.get_label() == "No rhythm"]
    assert np.unique(marks[0].get_xdata()).tolist() == [-3]
    assert figure.axes[0].get_xlim()[0] < -3
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["No rhythm"]


def test_a_sweep_shows_where_it_changes_branch():
    sweep = mp.sweep_parameters(one_population(), {"J": [14, 15, 16]})
    sweep["branch"][2] = 2
    axes = draw_sweep({"sweep": sweep}).axes[0]
    assert axes.collections[0].get_segments()[0][:, 0].tolist() == [15.5, 15.5]
    assert [np.isfinite(line.get_ydata()).sum() for line in axes.get_lines()[:2]] == [2, 1]
