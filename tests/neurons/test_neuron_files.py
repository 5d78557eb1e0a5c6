"""Neurons with state, conductances and spreads, as files and as mistakes."""

import pytest
from conftest import ROOT, reference_network
from stateful_examples import LIF, uncoupled, variant

import macroprc as mp

HAZARD = {"kind": "exp_recovery", "T_ref": 2, "tau": 5}


def equations(derivative="(h - V)/10", reset=0, rate="0.01*exp((V - 15)/2)", **more):
    state = {"V": {"reset": reset, "derivative": derivative}}
    return {"kind": "equations", "T_ref": 2, "state": state, "rate": rate, **more}


def test_the_example_is_the_reference_network():
    example = mp.read_network(ROOT / "config/networks/conductance_ping.yaml")
    assert example.dynamics() == reference_network("conductance_ping").dynamics()


def test_lif_is_its_equations():
    rates = [mp.steady_states(uncoupled(each, 20), 1)["A"].item() for each in (LIF, equations())]
    assert rates[0] == pytest.approx(rates[1], rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"neuron": equations("V^2 + 1", rate="0.001")},
            r"state: the variable V .* blows up.* r = 3\.57",
        ),
        ({"neuron": equations(rate="0")}, "never fire"),
        ({"neuron": equations(rate="exp(-r)")}, "never fire"),
        ({"neuron": equations(rate="0.1 - V/100")}, r"rate: .* is negative .* V = "),
        ({"neuron": equations("(h - W)/10")}, r"state\.V\.derivative: .*W"),
        ({"neuron": equations(reset="h")}, r"state\.V\.reset: .*h"),
        ({"neuron": equations(rate="V > 15")}, "may jump"),
        ({"neuron": equations("0", "V + 1", "0.1")}, "grows from spike to spike"),
        ({"neuron": equations(parameters={"V": 1})}, "both a variable and a parameter"),
        ({"neuron": LIF | {"tau_m": 0}}, "tau_m"),
        ({"neuron": LIF | {"adaptation": [{"jump": 1}]}}, r"adaptation.*tau"),
        ({"neuron": HAZARD, "synapses": {"GABA": {"tau": 0}}}, "needs a neuron with a membrane"),
        (
            {"neuron": HAZARD, "synapses": {"GABA": {"tau": 2, "gate": "V"}}},
            "gate: needs a neuron with a state named V",
        ),
        ({"synapses": {"GABA": {"tau": 2, "gate": "1/(1 + exp(-W))"}}}, r"GABA\.gate: .*W"),
        ({"synapses": {"GABA": {"tau": 2, "reversal": -10}}}, "conductance cannot be negative"),
        ({"synapses": {"GABA": {"tau": 0, "tau_rise": 1}}}, "no decay time"),
        ({"I_ext": {"mean": 3, "sd": -1}}, r"I_ext\.sd: "),
        ({"I_ext": {"mean": 3, "std": 1}}, r"I_ext\.std: .*sd"),
        ({"I_ext": "much"}, r"I\.I_ext: "),
    ],
)
def test_a_mistake_is_refused_with_its_place(changes, message):
    with pytest.raises(mp.NetworkError, match=message):
        variant("lif_inhibitory", **changes)


def test_a_state_that_blows_up_only_under_a_stimulus_is_refused_there():
    network = uncoupled(equations("V^2 - 1 + h", rate="0.01"), 0)
    pulse = mp.Pulse("E", "current", 5, 10, 5)
    for simulate in (mp.simulate_mean_field, mp.simulate_network):
        with pytest.raises(mp.NetworkError, match="variable V of population 'E' blows up"):
            simulate(network, 30, stimulus=pulse)


def test_the_order_of_the_variables_is_kept():
    state = {"a": {"reset": 0, "derivative": "1 - a"}, "b": {"reset": 1, "derivative": "-b"}}
    for own in (state, dict(reversed(state.items()))):
        network = uncoupled({"kind": "equations", "state": own, "rate": "a"}, 0)
        assert network.populations["E"].neuron.population("E").neuron.names == tuple(own)


def test_every_number_has_a_name():
    network = reference_network("adapting").with_parameters({"adaptation.jump": 6, "E.tau_m": 9})
    assert network.parameters()["E.neuron.adaptation.1.jump"] == 6
    assert reference_network("potassium").parameters()["n.reset"] == 0.8
