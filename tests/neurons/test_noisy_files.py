"""`noisy_lif` and `inputs` in a file."""

from copy import deepcopy

import pytest
from conftest import NEURONS, ROOT, reference_network, solved
from noisy_examples import NOISY, lone
from stateful_examples import LIF

import macroprc as mp
from macroprc.cli import main


def brunel(synapse=None, neuron=None, **sections):
    data = deepcopy(NEURONS["brunel_fast"]["network"]) | sections
    population = data["populations"]["I"]
    population["synapses"]["ex"] |= synapse or {}
    population["neuron"] = neuron or population["neuron"]
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (brunel(neuron=NOISY | {"V_reset": 15}), "must be under the threshold"),
        (brunel({"gate": "max(V, 0)"}), r"gate.*must be smooth"),
        (brunel({"gate": "V + r"}), r"gate.*reads r"),
        (brunel({"gate": "W"}), r"gate.*W"),
        (brunel(noise={"neurons": 1000}), "phase noise is not predicted"),
        (
            brunel(
                {"tau": 2},
                connections=[],
                locking={
                    "links": {"from": "I", "to": "I", "synapse": "ex", "J": 1, "inputs": 5},
                    "delays": 0,
                },
            ),
            r"locking.*inputs.*instantaneous",
        ),
    ],
)
def test_what_the_density_of_voltages_cannot_describe_is_refused(data, words):
    with pytest.raises(mp.NetworkError, match=words):
        mp.Network.from_dict(data)


def test_a_sparse_loop_without_a_delay_has_steady_states_but_no_course_in_time():
    network = reference_network("brunel_fast")
    at_once = network.with_parameters({"I->I.ex.delay": 0, "I->I.in.delay": 0})
    rates = [mp.steady_states(each, 1)["A"].item() for each in (network, at_once)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-12)
    with pytest.raises(mp.NetworkError, match="needs a delay"):
        mp.find_cycle(at_once)


def test_noise_too_weak_to_resolve_is_refused_by_name():
    with pytest.raises(mp.ConvergenceError, match="sigma of 0.0001 is too little noise"):
        mp.find_cycle(lone(20, sigma=1e-4))


def test_a_sparse_mean_field_says_what_it_approximates(capsys):
    assert "white noise" in solved("brunel_fast")[1].attrs["approximation"]
    assert "approximation" not in solved("noisy_inhibitory")[1].attrs
    main(["prc", str(ROOT / "config/networks/brunel.yaml"), "--tolerance", "1e-4"])
    assert "approximation: the spikes" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (brunel({"tau": 2}), "decay time"),
        (brunel({"reversal": 60}), "conductance"),
        (brunel({"gate": "sigmoid(V)"}), "gate"),
        (brunel(neuron=LIF), "hears `inputs`"),
        (brunel(neuron=NOISY | {"sigma": 0}), "no white noise"),
    ],
)
def test_neurons_that_no_density_of_voltages_holds_are_sampled(data, reason):
    assert reason in mp.Network.from_dict(data).sampled["I"]
