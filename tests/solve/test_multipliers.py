"""Floquet multipliers from the stepper and from the cycle's own equations."""

import numpy as np
import pytest
from conftest import DATA

import macroprc as mp
from macroprc.solve.cycle import multipliers
from macroprc.solve.cycle.floquet_modes import polished
from macroprc.solve.cycle.solved import Cycle

LIF = {"kind": "lif", "tau_m": 10, "T_ref": 2, "V_reset": 5, "threshold": 15, "softness": 2}


def values_of(found):
    return (found["modulus"] * np.exp(1j * found["argument"])).values[~found["is_edge"].values]


def test_polishing_rough_guesses_gives_the_papers_multipliers(cycle):
    guesses = np.array([0.964, 0.927, 0.9, 0.85 + 0.016j, 0.85 - 0.016j])
    values, errors = polished(Cycle.read(cycle).orbit, guesses, 5, 1e-6)
    expected = [0.96348, 0.92781, 0.89911, 0.84894 + 0.01665j, 0.84894 - 0.01665j]
    np.testing.assert_allclose(values, expected, atol=1e-5, rtol=0)
    assert errors.max() <= 1e-6


def test_a_guess_that_leads_to_the_trivial_multiplier_is_dropped(cycle):
    assert not len(polished(Cycle.read(cycle).orbit, np.array([0.998]), 1, 1e-6)[0])


def adapting():
    neuron = LIF | {"rate": 0.01, "adaptation": [{"jump": 0.5, "tau": 15}]}
    return mp.Network.from_dict(
        {
            "populations": {"I": {"I_ext": 40, "tau_s": 3, "neuron": neuron}},
            "connections": [{"from": "I", "to": "I", "J": -400, "delay": 4}],
        }
    )


@pytest.mark.parametrize("name", ["long tail", "adapting"])
def test_both_ways_agree(name, monkeypatch):
    monkeypatch.setattr(multipliers, "_EXPENSIVE", np.inf)
    cycle = mp.find_cycle(
        adapting() if name == "adapting" else mp.read_network(DATA / "hard/beta_loop.yaml")
    )
    stepped = values_of(mp.floquet_multipliers(cycle, 1, 2e-5 if name == "adapting" else 2e-6))
    own, _ = polished(Cycle.read(cycle).orbit, 1.002 * stepped, len(stepped), 2e-6)
    assert len(own) == len(stepped) > 0
    np.testing.assert_allclose(own, stepped, atol=2e-5 if name == "adapting" else 4e-6, rtol=0)


def test_cells_that_fire_again_within_any_step():
    found = mp.floquet_multipliers(
        mp.find_cycle(mp.read_network(DATA / "hard/refiring_gamma_cells.json"))
    )
    assert found["error_estimate"] <= 2e-6
    assert values_of(found) == pytest.approx([0.399455], abs=3e-6)
    assert list(found["is_edge"].values) == [False, True]


def test_a_multiplier_near_the_edge_counts_the_oldest_neurons():
    # With ages cut off at a survival of 1e-10, 1e-14 and 1e-18, the stepper gives 0.1040, 0.1045
    # and 0.1047.
    cycle = mp.find_cycle(mp.read_network(DATA / "hard/multiplier_near_the_edge.json"))
    assert values_of(mp.floquet_multipliers(cycle)) == pytest.approx([0.104939], abs=3e-6)
