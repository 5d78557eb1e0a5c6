"""The bounds of the random claims, on made-up trials whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from macroprc.paper.claims import chance, prcs, predictions

PHASES = np.linspace(0, 2 * np.pi, 8, endpoint=False)
PULSE = {"stimulus_label": "a pulse"}


def failures(claims):
    return sum(claim.row("")[-1] == "fail" for claim in claims)


def prc_trials(rng, factor):
    """As many and as noisy as those of Figure 3: each phase shares the unperturbed run's noise."""
    curve = 0.75 - 0.25 * np.sin(PHASES)
    shifts = factor * (curve + 0.055 * (rng.normal(size=(20, 8)) - rng.normal(size=(20, 1))))
    variables = {
        "trial_shift": (("trial", "phase"), shifts),
        "phase_shift": ("phase", shifts.mean(axis=0)),
        "uncertainty": ("phase", stats.sem(shifts)),
    }
    data = {
        "spiking_prc": xr.Dataset(variables, {"phase": PHASES}, PULSE),
        "direct_prc": xr.Dataset({"phase_shift": ("phase", curve)}),
    }
    return prcs._against_mean_field(data, 0.01)


def diffusion_trials(rng, factor):
    """As those of Figure 7, where one trial's variance is off by half."""
    trials = factor * rng.gamma(4, 1 / 4, (128, 3))
    measured = {"diffusion": ("size", trials.mean(0)), "uncertainty": ("size", stats.sem(trials))}
    sizes = ("size", "population"), [[200], [400], [800]]
    data = {
        "noise": xr.Dataset({"diffusion": ("size", np.ones(3)), "neurons": sizes}),
        "noise_simulated": xr.Dataset(measured, attrs={"trials": 128}),
    }
    return predictions.of_figure7(data, {})


@pytest.mark.parametrize("claims", [prc_trials, diffusion_trials])
def test_a_right_program_passes_and_an_error_of_a_fifth_fails(claims):
    rng = np.random.default_rng(0)
    assert sum(failures(claims(rng, 1)) for _ in range(60)) == 0
    for factor in (0.8, 1.2):
        assert sum(failures(claims(rng, factor)) > 0 for _ in range(60)) > 50


@pytest.mark.parametrize(("points", "trials"), [(1, 128), (8, 20), (6, 4)])
def test_a_bound_is_exceeded_as_seldom_as_it_says(points, trials):
    bound = chance.within_chance("", np.zeros(points), np.ones(points), trials, 0).tolerance
    assert 0.9 < 2 * points * stats.t.sf(bound, trials - 1) / chance.CHANCE <= 1
