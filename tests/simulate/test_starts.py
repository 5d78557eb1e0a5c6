"""A run goes on from another's end, or begins at a steady state."""

from itertools import product

import numpy as np
import pytest

import macroprc as mp

SYNAPSE = {"tau_s": 4}
LIF = {"kind": "lif", "tau_m": 10, "T_ref": 2, "V_reset": 5, "threshold": 15, "softness": 2}
CELLS = {
    "slow recovery": (-3, {"kind": "exp_recovery", "T_ref": 2, "tau": 40}),
    "adapting": (22, LIF | {"rate": 0.01, "adaptation": [{"jump": 1, "tau": 50}]}),
    "noisy": (
        22,
        {"kind": "noisy_lif", "tau_m": 10, "T_ref": 2, "V_reset": 5, "threshold": 20, "sigma": 4},
    ),
    "spread": ({"mean": 20, "sd": 1}, LIF | {"rate": 0.01}),
}


def inhibited(cells):
    I_ext, neuron = CELLS[cells]
    return mp.Network.from_dict(
        {
            "populations": {"I": {"I_ext": I_ext, "neuron": neuron, **SYNAPSE}},
            "connections": [{"from": "I", "to": "I", "J": -60, "delay": 2}],
        }
    )


@pytest.mark.parametrize(
    ("cells", "dt"), [*product(list(CELLS)[:-1], [0.02, 0.04, 0.08]), ("spread", 0.08)]
)
def test_a_continued_simulation_is_the_rest_of_a_long_one(cells, dt, tmp_path):
    network, kick = inhibited(cells), mp.Pulse("I", "current", 2, 2, onset=76)
    whole = mp.simulate_mean_field(network, 120, kick, dt=0.04)
    mp.write_result(mp.simulate_mean_field(network, 80, kick, dt=0.04), tmp_path / "first.nc")
    rest = mp.simulate_mean_field(network, 40, dt=dt, start=mp.read_result(tmp_path / "first.nc"))
    expected = np.interp(80 + rest["time"], whole["time"], whole["A"][0])
    assert np.abs(rest["A"][0] - expected).max() < 2e-3 * expected.max()
    assert float(rest["mass"][0]) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("cells", CELLS)
def test_a_simulation_stays_at_a_steady_state(cells):
    network = inhibited(cells)
    state = mp.steady_states(network, modes=1)
    run = mp.simulate_mean_field(network, 20, start=state)
    assert np.abs(run["A"] / state["A"].item() - 1).max() < 2e-3


def test_a_longer_delay_hears_the_spikes_of_the_run_before():
    network = inhibited("slow recovery")
    first = mp.simulate_mean_field(network, 30, dt=0.05)
    later = mp.simulate_mean_field(network.with_parameters({"delay": 20}), 15, dt=0.05, start=first)
    s = float(first["s"][0, -1])
    for A in first["A"].values[0, 200:500]:
        s += -np.expm1(-0.05 / 4) * (-60 * A - s)
    assert float(later["s"][0, -1]) == pytest.approx(s, rel=5e-3)


def test_spiking_neurons_go_on_from_the_mean_field():
    network = inhibited("slow recovery")
    first = mp.simulate_mean_field(network, 60)
    field = mp.simulate_mean_field(network, 20, start=first)
    spikes = mp.simulate_network(network, 20, 50_000, start=first)
    assert float(spikes["A"].mean()) == pytest.approx(float(field["A"].mean()), rel=0.03)


def test_a_start_that_holds_no_state_is_refused():
    network = inhibited("slow recovery")
    run = mp.simulate_mean_field(network, 10)
    with pytest.raises(mp.NetworkError, match="at its end only"):
        mp.simulate_mean_field(network, 5, start=run.sel(time=slice(0, 5)))
    with pytest.raises(mp.NetworkError, match="but this is a spiking"):
        mp.simulate_mean_field(network, 5, start=mp.simulate_network(network, 5, 100))
    with pytest.raises(mp.NetworkError, match="other state variables"):
        mp.simulate_mean_field(inhibited("adapting"), 5, start=run)
