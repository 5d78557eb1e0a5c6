"""Neurons with state, through the solvers and the mean field."""

import numpy as np
import pytest
from conftest import (
    NEURONS,
    ROOT,
    at_phases,
    once_a_run,
    reference_network,
    relative_error,
    solved,
)
from scipy.integrate import solve_ivp
from stateful_examples import CARRIED_GATE, LIF, rate_and_period, uncoupled, variant

import macroprc as mp
from macroprc.cli import main
from macroprc.solve.search.known_solutions import KnownSolutions

CASES = [name for name in NEURONS if name != "kinetics"]


@once_a_run
def own():
    cycle = mp.find_cycle(mp.Network.from_dict(CARRIED_GATE))
    return cycle, mp.solve_adjoint(cycle)


def results_of(name):
    return own() if name == "own" else solved(name)


def period(network, start=None):
    return float(mp.find_cycle(network, start=start)["period"])


@pytest.mark.parametrize("name", CASES)
def test_the_reference_cycle_and_adjoint(name):
    case, adjoint = NEURONS[name], solved(name)[1]
    assert adjoint["period"] == pytest.approx(case["period"], rel=1e-9)
    # The reference's finer grid gains at least this much on its coarser one.
    allowed = max(1e-8, case["checks"]["curve_change_on_refining"] / 50)
    for curve in ("A", "s", "Z_h", "Z_p"):
        gaps = np.abs(at_phases(adjoint[curve]) - list(case[curve].values())).max(axis=1)
        assert (gaps / np.abs(adjoint[curve]).max("phase") < allowed).all()
    assert adjoint["error_estimate"] <= 1e-8
    assert np.abs(adjoint["normalisation"] * adjoint["period"] / (2 * np.pi) - 1).max() < 1e-8


@pytest.mark.parametrize("name", ["adapting", "conductance_ping", "own"])
def test_a_loose_estimate_bounds_the_true_error(name):
    exact = results_of(name)[1]
    rough = mp.solve_adjoint(
        mp.find_cycle(
            mp.Network.from_dict(CARRIED_GATE) if name == "own" else reference_network(name), 1e-4
        )
    )
    for curve in ("A", "Z_h", "Z_p"):
        error = relative_error(at_phases(rough[curve], 256), at_phases(exact[curve], 256))
        assert error < rough["error_estimate"] <= 1e-4


def test_the_closure_holds_where_a_long_burst_is_followed_by_silence():
    changes = {"J": 900, "adaptation.tau": 150, "jump": 4, "ex.tau": 25}
    network = reference_network("adapting").with_parameters(changes)
    cycle = mp.find_cycle(network, 1e-4)
    T = float(cycle["period"])
    run = mp.simulate_mean_field(network, 6 * T, dt=T / 3000, start=cycle)
    assert run["A"].min() < 1e-3 * run["A"].max()
    assert rate_and_period(run, T)[1] == pytest.approx(T, rel=3e-4)


def test_a_burst_of_many_volleys_is_not_called_irregular(monkeypatch):
    """Solving it takes minutes, so this stops at the guess."""

    def stop(_, guess):
        raise InterruptedError(guess.period)

    monkeypatch.setattr(KnownSolutions, "solve", stop)
    changes = {"J": 900, "adaptation.tau": 60, "jump": 8, "I_ext": 14}
    with pytest.raises(InterruptedError) as stopped:
        mp.find_cycle(reference_network("adapting").with_parameters(changes))
    assert stopped.value.args[0] == pytest.approx(236.9, abs=0.5)


def test_the_microcircuit_rests_at_its_published_rates():
    states = mp.steady_states(mp.read_network(ROOT / "config/networks/microcircuit.yaml"), 1)
    rates = [0.974, 2.861, 4.673, 5.650, 8.141, 9.013, 0.988, 7.530]
    np.testing.assert_allclose(1e3 * states["A"].values, [rates], rtol=0.01)
    assert states["stable"].item()


@pytest.mark.parametrize("tau_n", [8, 1e-4])
def test_the_steady_rate_is_that_of_an_ode_solver_even_with_a_stiff_gate(tau_n):
    neuron = NEURONS["potassium"]["network"]["populations"]["I"]["neuron"]
    network = uncoupled(neuron, 30).with_parameters({"tau_n": tau_n})

    def slopes(_, y):
        V, n, survival, _ = y
        gate = (1 / (1 + np.exp(-(V + 45) / 8)) - n) / tau_n
        loss = 0.02 * np.exp((V + 52) / 2.5) * survival
        return (-70 - V + 3 * n**2 * (-85 - V) + 30) / 10, gate, -loss, survival

    wait = solve_ivp(slopes, (0, 3000), (-55, 0.8, 1, 0), "Radau", rtol=1e-11, atol=1e-13).y[3, -1]
    assert mp.steady_states(network, 1)["A"].item() == pytest.approx(1 / (2 + wait), rel=1e-8)


def test_a_stiff_gate_is_at_its_resting_value():
    stiff = reference_network("potassium").with_parameters({"tau_n": 1e-4, "g_K": 1, "delay": 3})
    derivative = "(-70 - V + sigmoid((V + 45)/8)^2*(-85 - V) + h)/10"
    neuron = {"kind": "equations", "T_ref": 2, "rate": "0.02*exp((V + 52)/2.5)"}
    instant = variant(
        "potassium", neuron=neuron | {"state": {"V": {"reset": -55, "derivative": derivative}}}
    )
    assert period(stiff) == pytest.approx(period(instant.with_parameters({"delay": 3})), rel=1e-4)


@pytest.mark.filterwarnings("ignore::macroprc.UnitsWarning")
def test_a_vanishing_membrane_leaves_a_hazard():
    hazard = {"kind": "formula", "T_ref": 8, "rate": "0.01*exp((h - 15)/2)"}
    expected = period(variant("lif_inhibitory", neuron=hazard))
    gaps = [
        period(variant("lif_inhibitory", neuron=LIF | {"T_ref": 8, "tau_m": tau_m})) / expected - 1
        for tau_m in (1e-2, 1e-3)
    ]
    assert abs(gaps[1]) < 1e-3 and gaps[0] / gaps[1] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("name", ["lif_instantaneous", "own"])
def test_weak_pulses_are_as_the_adjoint_predicts(name):
    cycle, adjoint = results_of(name)
    for route in ("current", "synapse"):
        pulse = mp.Pulse("I", route, 0.003, 1)
        direct = mp.direct_prc(cycle, pulse, 3, tolerance=2e-3)["phase_shift"]
        assert relative_error(direct, mp.predict_prc(adjoint, pulse, 3)["phase_shift"]) < 0.03


def test_the_stepper_of_a_carried_gate_is_of_second_order_and_keeps_its_neurons():
    cycle, network = own()[0], mp.Network.from_dict(CARRIED_GATE)
    T = float(cycle["period"])
    errors = []
    for steps in (200, 800):
        run = mp.simulate_mean_field(network, 2 * T, dt=T / steps, start=cycle)
        exact = at_phases(cycle["A"][0], 2 * steps)[1::2]
        errors.append(relative_error(run["A"][0, steps:], exact))
        assert run["mass"].item() == pytest.approx(1, abs=1e-12)
    assert errors[1] < errors[0] / 11


def test_sensitivities_add_up_to_the_change_of_the_period():
    """All parameters move at once, each so that it alone would change the period as much."""
    network, slopes = mp.Network.from_dict(CARRIED_GATE), mp.period_sensitivity(own()[1])
    names = [network.parameter(k).name for k in ("T_ref", "E_K", "V.reset", "reversal", "I_ext")]
    steps = {name: 1e-4 / slopes["sensitivity"].sel(parameter=name).item() for name in names}
    above, below = (
        period(
            network.with_parameters({k: network.parameters()[k] + sign * steps[k] for k in steps})
        )
        for sign in (1, -1)
    )
    assert above - below == pytest.approx(2e-4 * len(names), rel=1e-4)


@pytest.mark.parametrize("name", ["lif_inhibitory", "own"])
def test_a_mode_grows_in_a_simulation_as_its_eigenvalue_says(name):
    """Just short of the Hopf point, a small swing fades at the leading mode's rate."""
    network = mp.Network.from_dict(CARRIED_GATE) if name == "own" else reference_network(name)
    network = network.with_parameters({"delay": 1.2 if name == "own" else 1.4})
    state = mp.steady_states(network, 1).isel(state=0, mode=0)
    T = 2 * np.pi / float(state["angular_frequency"])
    run = mp.simulate_mean_field(network, 60 * T, dt=T / 256)
    swings = np.ptp(run["A"].values[0].reshape(60, -1), axis=1)
    small = np.flatnonzero((swings < 0.05 * run["A"][0, -1].item()) & (swings > 1e-7))[3:]
    rate = np.polyfit(T * small, np.log(swings[small]), 1)[0]
    assert state["stable"] and rate == pytest.approx(float(state["growth_rate"]), rel=0.03)


def test_the_hopf_point_is_where_the_leading_mode_is_neutral():
    network = reference_network("lif_inhibitory")
    point = mp.bifurcation_points(network, "delay", 1, 2, 2).isel(point=0)
    state = mp.steady_states(network.with_parameters({"delay": float(point["value"])}), 1)
    assert point["kind"] == "supercritical Hopf" and abs(state["growth_rate"].item()) < 1e-9


def test_a_conductance_can_give_three_steady_states():
    synapses = {"AMPA": {"tau": 5, "reversal": 60}}
    data = {"populations": {"E": {"I_ext": 5, "neuron": LIF, "synapses": synapses}}}
    states = mp.steady_states(
        mp.Network.from_dict(data | {"connections": [{"from": "E", "to": "E", "J": 25}]}), 1
    )
    assert states["A"].values[:, 0].round(2).tolist()[0] == 0 and states.sizes["state"] == 3
    assert states["stable"][0] and not states["stable"][1]


def test_the_multiplier_is_the_rate_at_which_a_kick_fades():
    cycle = solved("lif_inhibitory")[0]
    network, T = reference_network("lif_inhibitory"), float(cycle["period"])
    runs = [
        mp.simulate_mean_field(network, 12 * T, pulse, dt=T / 400, start=cycle)
        for pulse in (mp.Pulse("I", "current", 0.01, 1), None)
    ]
    sizes = [np.abs(np.fft.rfft(run["A"].values[0].reshape(12, -1))[:, 1]) for run in runs]
    changes = np.diff(sizes[0] - sizes[1])
    found = mp.floquet_multipliers(cycle, 1)["modulus"].item()
    assert changes[6] / changes[5] == pytest.approx(found, abs=5e-3)


def test_a_cycle_stores_the_state_and_an_adjoint_its_gradient():
    cycle, adjoint = solved("adapting")
    assert np.abs(cycle["q"].integrate("age") - 1).max() < 1e-3
    assert np.abs(cycle["state_V"].sel(age=slice(0, 4))).max() < 1e-6
    # One step of age later, and as many phases, a cohort's threshold has decayed.
    w, step = cycle["state_w_1"].values[0], float(cycle["age"][1])
    turn = round(step / float(cycle["period"]) * len(w))
    np.testing.assert_allclose(
        np.roll(w, -turn, 0)[:, 21], w[:, 20] * np.exp(-step / 100), rtol=1e-4
    )
    # A current moves every voltage past T_ref at the rate 1 / tau_m.
    assert adjoint.sizes["phase"] == cycle.sizes["phase"]
    through_V = (cycle["q"] * adjoint["Z_state_V"].interp(age=cycle["age"])).fillna(0).integrate(
        "age"
    ) / 10
    assert relative_error(through_V, adjoint["Z_h"]) < 0.03


def test_kinds_mix_in_one_network(tmp_path):
    data = reference_network("lif_inhibitory").to_dict()
    data["populations"]["H"] = {
        "I_ext": -3,
        "tau_s": 3,
        "neuron": {"kind": "exp_recovery", "T_ref": 3, "tau": 4},
    }
    data["connections"] += [
        {"from": "I", "to": "H", "J": -20},
        {"from": "H", "to": "I", "J": 40, "delay": 1},
    ]
    network = mp.Network.from_dict(data)
    adjoint = mp.solve_adjoint(cycle := mp.find_cycle(network, 1e-5))
    pulse = mp.Pulse("H", "current", 0.01, 1)
    direct = mp.direct_prc(cycle, pulse, 3, tolerance=2e-3)["phase_shift"]
    assert relative_error(direct, mp.predict_prc(adjoint, pulse, 3)["phase_shift"]) < 0.03
    mp.write_result(cycle, tmp_path / "cycle.nc")
    stored = mp.read_result(tmp_path / "cycle.nc")
    assert np.isnan(stored["state_V"].sel(population="H")).all()
    assert np.abs(stored["q"].fillna(0).integrate("age") - 1).max() < 0.02


def test_a_sweep_follows_an_instantaneous_synapse():
    network = reference_network("lif_instantaneous")
    sweep = mp.sweep_parameters(network, {"tau_m": [9, 10]})
    assert sweep["period"][1] == pytest.approx(NEURONS["lif_instantaneous"]["period"], rel=1e-8)
    assert (sweep["prc_type"] == 2).all()


def test_entrainment_and_locking_are_as_predicted():
    cycle, adjoint = solved("lif_inhibitory")
    drive = mp.Drive("I", "current", "sine")
    predicted = mp.entrainment(adjoint, drive, [0.03])
    simulated = mp.simulate_entrainment(cycle, drive, [0.03])
    width = (predicted["upper"] - predicted["lower"]).item()
    assert abs(simulated["upper"] - predicted["upper"]).item() < 0.08 * width
    links = [{"from": "I", "to": "I", "J": -4}]
    states = mp.locked_states(adjoint, links, [2.0])
    found = mp.simulate_locking(cycle, links, [2.0])["phase_difference"].values.ravel()
    stable = states["phase_difference"].values[states["stable"].values]
    assert np.abs(np.angle(np.exp(1j * (found[:, None] - stable)))).min(axis=1).max() < 0.05


def test_a_result_that_rests_on_the_closure_says_so(tmp_path, capsys):
    cycle, adjoint = own()
    assert "I.m" in cycle.attrs["closure"] and "I.m" in adjoint.attrs["closure"]
    assert "closure" not in solved("potassium")[0].attrs
    network = mp.Network.from_dict(CARRIED_GATE)
    assert "closure" not in mp.simulate_network(network, 5, 50).attrs
    assert "closure" in mp.simulate_network(network, 5, 50, sampler="cohort").attrs
    (tmp_path / "own.json").write_text(network.dynamics())
    assert main(["prc", str(tmp_path / "own.json"), "--tolerance", "1e-3"]) == 0
    assert "closure: neurons that fire together share their mean of I.m" in capsys.readouterr().out
    assert any(text.get_text().startswith("Closure: ") for text in mp.plot(adjoint).texts)
