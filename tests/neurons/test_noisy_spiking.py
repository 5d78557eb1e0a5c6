"""Single neurons with diffusive noise, all to all and wired at random."""

import numpy as np
import pytest
from conftest import ROOT, reference_network, solved
from noisy_examples import NMDA_BLOCK, NOISY, lone, siegert, with_conductance, with_follower
from scipy import stats
from stateful_examples import rate_and_period, variant

import macroprc as mp
from macroprc.analyses.spiking.trials import standard_error, standard_error_of_angles
from macroprc.neurons.diffusion.kernels import spiking as kernel
from macroprc.neurons.kernels.wiring import wire

BRUNEL = mp.read_network(ROOT / "config/networks/brunel.yaml")


@pytest.mark.parametrize(
    ("mean", "changes"), [(13, {}), (20, {}), (13, {"T_ref": 0, "V_reset": 14})]
)
def test_crossings_within_a_long_step_keep_the_rate(mean, changes):
    """Without them, a step of 0.5 ms would lose a sixth of the spikes under the threshold."""
    run = mp.simulate_network(lone(mean, **changes), 500, 10_000, dt=0.5)
    assert run.attrs["sampler"] == "stepped"
    assert run["A"][0, 1000:].mean() == pytest.approx(siegert(mean, NOISY | changes), rel=0.01)


def test_spikes_fall_anywhere_within_a_step():
    run = mp.simulate_network(lone(13), 300, 1000, dt=1, sample=1000)
    times = run["spike_time"].values
    assert (np.diff(times) >= 0).all()
    assert stats.kstest(times[times > 60] % 1, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "network",
    [with_conductance(), with_conductance(NMDA_BLOCK), variant("noisy_inhibitory", sd=0.7)],
    ids=["conductance", "gate", "spread"],
)
def test_many_neurons_follow_their_mean_field_through_a_pulse(network):
    stimulus = mp.Pulse("I", "current", 40, 0.33, onset=21.4), mp.Pulse("I", "GABA", 3, 0.02, 30)
    field = mp.simulate_mean_field(network, 45, stimulus, dt=0.02)
    run = mp.simulate_network(network, 45, 40_000, stimulus=stimulus, bin_width=0.5)
    counts = 0.02 * field["A"].values[0].cumsum()[24::25], 0.5 * run["A"].values[0].cumsum()
    assert np.abs(counts[0] - counts[1]).max() < 0.02
    assert run["step_error"] < 0.03


def test_the_spiking_prc_is_the_mean_fields_and_pairing_lessens_its_noise():
    cycle = mp.find_cycle(reference_network("noisy_inhibitory").with_parameters({"J": -900}), 1e-5)
    pulse = mp.Pulse("I", "current", 1.5, 1)
    paired, apart = (
        mp.spiking_prc(cycle, pulse, 2, 5000, 8, paired=each, threads=2) for each in (True, False)
    )
    gaps = np.abs(paired["phase_shift"] - mp.direct_prc(cycle, pulse, 2)["phase_shift"])
    assert (gaps < 4 * paired["uncertainty"]).all()
    assert paired["uncertainty"].mean() < 0.7 * apart["uncertainty"].mean()
    assert (paired["step_error"] < 2 * paired["uncertainty"]).all()


def test_the_phase_diffusion_is_the_adjoints():
    cycle = mp.find_cycle(reference_network("noisy_inhibitory").with_parameters({"J": -900}), 1e-5)
    noise = mp.measure_phase_noise(cycle, 1500, 24, threads=2)
    expected = mp.phase_noise(mp.solve_adjoint(cycle), 1500)["diffusion"]
    assert abs(noise["diffusion"] - expected) < 3 * noise["uncertainty"] < 0.6 * expected


def test_a_sparse_connection_from_another_kind_brings_its_noise():
    """Without that noise, these neurons would hardly fire."""
    senders = {"I_ext": -3, "tau_s": 4, "neuron": {"kind": "exp_recovery", "T_ref": 0, "tau": 0}}
    data = with_follower(senders, J=0, inputs=100).with_parameters({"I->I.J": 0}).to_dict()
    data["populations"]["I"]["I_ext"], data["populations"]["I"]["neuron"]["sigma"] = 12, 0.5
    data["populations"]["I"]["synapses"]["down"] = {"tau": 0}
    data["connections"][-1] |= {"J": 600, "inputs": 400}
    data["connections"].append(data["connections"][-1] | {"synapse": "down", "J": -600})
    network = mp.Network.from_dict(data)
    expected = mp.steady_states(network, 1)["A"].values[0, 0]
    run = mp.simulate_network(network, 300, {"I": 2000, "E": 20_000})
    assert expected > 0.01
    assert run["A"][0, 500:].mean() == pytest.approx(expected, rel=0.1)
    assert run["s"].sel(synapse="I.fast")[100:].mean() == pytest.approx(600 * np.exp(-3), rel=0.02)


def test_brunels_wired_network_is_near_its_mean_field_and_follows_its_seed():
    cycle, sizes = mp.find_cycle(BRUNEL, 1e-4), {"E": 10_000, "I": 2500}
    run = mp.simulate_network(BRUNEL, 500, sizes, start=cycle)
    # NEST at a step of 0.01 ms gives 61 Hz and 5.74 ms. The mean field has 58.5 Hz and 5.49 ms.
    assert rate_and_period(run, 5.7) == pytest.approx((0.0613, 5.72), rel=0.03)
    again, another = (mp.simulate_network(BRUNEL, 10, sizes, seed, start=cycle) for seed in (0, 1))
    np.testing.assert_array_equal(again["A"][:, :99], run["A"][:, :99])
    assert not np.array_equal(another["A"], again["A"])


def test_an_early_reading_finds_the_shift_of_a_wired_network_on_any_threads():
    cycle, pulse = mp.find_cycle(BRUNEL, 1e-4), mp.Pulse("I", "current", 20, 0.5)
    expected = mp.direct_prc(cycle, pulse, 2)["phase_shift"]
    found = mp.spiking_prc(cycle, pulse, 2, {"E": 6000, "I": 9000}, 8, threads=2, wait=0)
    assert found.attrs["cycles"] == 3
    assert (np.abs(found["phase_shift"] - expected) < 0.45 + 3 * found["uncertainty"]).all()
    assert found["phase_shift"][1] - found["phase_shift"][0] > 1
    one, two = (mp.spiking_prc(cycle, pulse, 1, 1500, 2, threads=k, wait=0) for k in (1, 2))
    np.testing.assert_array_equal(one["trial_shift"], two["trial_shift"])


def test_each_neuron_is_wired_to_its_number_of_inputs():
    starts, targets = np.full(51, 7), np.zeros(7 + 30 * 200, np.int32)
    wire(np.ones(1, kernel.GROUP), 30, 200, starts, targets)
    assert (np.bincount(targets[7:]) == 30).all()
    assert (starts[0], starts[-1]) == (7, len(targets))
    assert stats.chisquare(np.diff(starts)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({}, {"neurons": 1_000_000}, "2,500,000,000 synapses are past the limit of 200,000,000"),
        ({}, {"neurons": 500}, "1,000 inputs, but there are only 500 senders"),
        ({}, {"dt": 1}, "at most 0.75 ms, half the shortest delay"),
        ({}, {"sampler": "cohort"}, "density of ages"),
        ({"E->E.inputs": 99.5}, {}, "whole number"),
        ({"E->I.delay": 0}, {}, "single neurons need one"),
        ({"E->E.delay": 900}, {"neurons": 20_000, "dt": 0.01}, "counters"),
    ],
)
def test_what_cannot_be_wired_is_refused(changes, arguments, words):
    with pytest.raises(mp.NetworkError, match=words):
        mp.simulate_network(BRUNEL.with_parameters(changes), 10, **arguments)


def test_phase_noise_is_not_predicted_for_sparse_connections():
    with pytest.raises(mp.NetworkError, match="not a sum over independent"):
        mp.phase_noise(solved("brunel_fast")[1])


def test_shifts_that_scatter_round_the_circle_are_not_taken_for_a_measurement():
    rng = np.random.default_rng(0)
    tight, lost = rng.normal(1, 0.1, (16, 200)), rng.uniform(-np.pi, np.pi, (16, 200))
    np.testing.assert_allclose(standard_error_of_angles(tight), standard_error(tight), rtol=0.01)
    assert np.median(standard_error_of_angles(lost)) > 1.7 * np.median(standard_error(lost))
