"""The steady rates of `equations`, whatever their coordinates, against a plain ODE solve."""

import os

import numpy as np
import pytest
import yaml
from conftest import DATA
from drawn_neurons import Drawn, as_typed, draw, plain_rate
from stateful_examples import uncoupled

import macroprc as mp
from macroprc.errors import BadRate
from macroprc.network.assembly import circuit_of
from macroprc.neurons.stateful import at_rest

# Before a change to these solvers, try some hundreds: MACROPRC_DRAWS=500.
DRAWS = int(os.environ.get("MACROPRC_DRAWS", 6))


def rate_of(network):
    circuit = circuit_of(network)
    return circuit.populations[0].steady_rate(circuit.resting)[0]


def membrane(reset, extra="0"):
    return {"V": (reset, f"(-70 - V + {extra} + h)/10", -70)}


def test_a_carried_voltage_far_from_0_rests_at_its_true_rate():
    states = mp.steady_states(mp.read_network(DATA / "faults/carried_voltage.yaml"), 1)
    assert 1e3 * states["A"].item() == pytest.approx(43.6904, abs=1e-4) and states["stable"].item()


def test_its_rhythm_and_its_fields_are_those_of_the_voltage_measured_from_rest():
    def solved(shift, unit):
        V = f"(V/{unit} - {shift})"
        state = {"reset": f"V - 12*{unit}", "derivative": f"{unit}*(-70 - {V} + h)/10"}
        data = yaml.safe_load((DATA / "faults/carried_voltage.yaml").read_text())
        neuron = data["populations"]["E"]["neuron"]
        neuron |= {"state": {"V": state}, "rate": f"0.01*exp(({V} + 52)/2.5)"}
        population = {"I_ext": 45, "neuron": neuron, "synapses": {"s": {"tau": 4, "tau_rise": 1}}}
        links = [{"from": "E", "to": "E", "J": -600, "delay": 3}]
        network = mp.Network.from_dict({"populations": {"E": population}, "connections": links})
        cycle = mp.find_cycle(network, 1e-4)
        return network, cycle, mp.solve_adjoint(cycle)

    (network, cycle, adjoint), (_, other, its_adjoint) = solved(0, 1), solved(70, 1e-6)
    assert cycle["period"].item() == pytest.approx(22.6076, abs=3e-3)
    early = {"age": slice(0, 10), "phase": 0}
    for ours, theirs in (
        (cycle["state_V"], 1e6 * other["state_V"] - 70),
        (adjoint["Z_state_V"], 1e-6 * its_adjoint["Z_state_V"]),
    ):
        np.testing.assert_allclose(ours.isel(early), theirs.isel(early), rtol=1e-2, atol=1e-3)
    run = mp.simulate_mean_field(network, 5, start=cycle)
    onwards = mp.simulate_mean_field(network, 22.6076 - 5, start=run)
    assert onwards["A"].item(-1) == pytest.approx(cycle["A"].item(0), rel=0.01)


def test_a_capped_upswing_has_its_true_rate():
    network = mp.read_network(DATA / "faults/capped_upswing.yaml")
    assert 1e3 * rate_of(network) == pytest.approx(92.5279, abs=1e-4)


def test_stiff_gates_have_a_rate():
    network = mp.read_network(DATA / "faults/stiff_gates.yaml")
    assert 1e3 * rate_of(network) == pytest.approx(73.083, abs=1e-3)


@pytest.mark.parametrize(
    "drawn",
    [
        Drawn(membrane(-60, "2000*tanh(exp((V + 50)/2)/1000)"), "exp((V + 45)/2)", 2, 30),
        Drawn(membrane("V - 19.6", "exp(min(V, -30) + 50)"), "0.3*exp((V + 45)/0.6)", 0, 33),
        Drawn({"V": ("V - 15", "h/10", -70)}, "0.01*exp((V + 52)/2.5)", 2, 8),
    ],
    ids=["a smooth cap", "a panel that could leap to the cap", "a perfect integrator"],
)
def test_hard_neurons_have_their_true_rates(drawn):
    network = uncoupled(as_typed(drawn, np.random.default_rng(0)), drawn.I_ext)
    assert rate_of(network) == pytest.approx(plain_rate(drawn), rel=1e-6)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_drawn_neurons_have_their_true_rates(seed):
    drawn = draw(rng := np.random.default_rng(seed))
    network = uncoupled(as_typed(drawn, rng), drawn.I_ext)
    assert rate_of(network) == pytest.approx(plain_rate(drawn), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("spoilt", "finding"),
    [
        (lambda rest: rest._replace(interval=1.001 * rest.interval), r"gives 43\.\d+ Hz"),
        (lambda rest: rest._replace(carried=rest.carried + 0.01), "a plain integration"),
    ],
)
def test_a_false_rest_is_caught_by_the_second_route(monkeypatch, spoilt, finding):
    (population,) = circuit_of(mp.read_network(DATA / "faults/carried_voltage.yaml")).populations
    true = at_rest.rest_at
    monkeypatch.setattr(at_rest, "rest_at", lambda *given: spoilt(true(*given)))
    with pytest.raises(BadRate, match=finding):
        at_rest.steady_state_at(population.neuron, np.array([[25.0]]))


@pytest.mark.parametrize("reset", ["V + 1", "V - 1e-3", "1.01*V + 1"])
def test_a_variable_that_never_settles_is_refused_on_reading(reset):
    state = {"V": {"reset": reset, "derivative": "0"}}
    with pytest.raises(mp.NetworkError, match="grows from spike to spike"):
        uncoupled({"kind": "equations", "T_ref": 2, "state": state, "rate": "0.1"}, 0)


def test_a_neuron_that_settles_far_under_its_threshold_is_confirmed():
    """Its equations turn stiff only once the voltage stands still."""
    state = {
        "V": {"reset": 5, "derivative": "(-V + 2*n*(-15 - V) + h)/10"},
        "n": {"reset": 0.6, "derivative": "-n/6"},
    }
    neuron = {"kind": "equations", "T_ref": 2, "state": state, "rate": "0.01*exp((V - 15)/1.2)"}
    cells = {"I_ext": 5, "tau_s": 5, "neuron": neuron}
    found = mp.steady_states(mp.Network.from_dict({"populations": {"E": cells}}), 1)["A"].item()
    assert found == pytest.approx(0.01 * np.exp(-10 / 1.2), rel=1e-3)
