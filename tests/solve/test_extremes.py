"""Extreme but legal networks get a right answer or an error that says why. So do large requests."""

import numpy as np
import pytest
from conftest import REFERENCE, one_population

import macroprc as mp

CALLS = {
    "cycle": mp.find_cycle,
    "mean field": lambda network: mp.simulate_mean_field(network, 50),
    "spiking": lambda network: mp.simulate_network(network, 50, 500),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("changes", [{"I_ext": 50}, {"J": 1000}], ids=str)
def test_noiseless_firing_gets_a_verdict_or_is_refused(changes, call):
    error = mp.NoRhythmError if call == "cycle" else mp.ConvergenceError
    with pytest.raises(error, match="too sharp|too high|as soon as its refractory period ends"):
        CALLS[call](one_population(**changes))


@pytest.mark.parametrize("call", [*CALLS.values(), mp.steady_states])
def test_a_rate_that_runs_away_is_reported(call):
    with pytest.raises(mp.RunawayError, match="runs away"):
        call(one_population(T_ref=0))


@pytest.mark.parametrize(
    ("network", "rate"),
    [
        (one_population(I_ext=-50), np.exp(-50)),
        (one_population(tau_s=1e4), 0.095089708638),
        (one_population(delay=25), 0.095089708638),
        (
            mp.Network.from_dict({"populations": one_population(tau=0).to_dict()["populations"]}),
            1 / (10 + np.exp(-2)),
        ),
    ],
)
def test_networks_that_rest(network, rate):
    states = mp.steady_states(network)
    assert states["A"].item() == pytest.approx(rate, rel=1e-10)
    assert states["stable"].item()
    with pytest.raises(mp.NoRhythmError, match=f"{rate:.6g} kHz"):
        mp.find_cycle(network)


def test_a_brief_recovery_is_a_longer_dead_time():
    longer = mp.find_cycle(one_population(0, 12, 0, T_ref=10 + 1e-6))["period"]
    brief = mp.find_cycle(one_population(0, 12, 1e-6))["period"]
    assert float(brief) == pytest.approx(float(longer), abs=1e-9)
    assert brief - REFERENCE["dead_time"]["period"] > 1e-6


def test_a_delay_longer_by_a_period_keeps_the_cycle():
    period = REFERENCE["inhibitory_delay"]["period"]
    network = one_population(4, -60, 3, 8, 5, delay=4 + period, rhythm={"period": period})
    adjoint = mp.solve_adjoint(mp.find_cycle(network))
    assert float(adjoint["period"]) == pytest.approx(period, abs=1e-8)
    np.testing.assert_allclose(adjoint["normalisation"], 2 * np.pi / period, rtol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda n: mp.simulate_mean_field(n, 1e12),
        lambda n: mp.simulate_mean_field(n, 100, dt=1e-9),
        lambda n: mp.simulate_network(n, 1e7),
        lambda n: mp.simulate_network(n, 10, 10**15),
        lambda n: mp.simulate_network(n, 10, 10**9, sampler="exact"),
        lambda n: mp.simulate_network(n, 1e6, 10**7, sampler="exact"),
    ],
)
def test_a_request_past_a_limit_is_refused(call):
    with pytest.raises(mp.NetworkError, match="past the limit"):
        call(one_population())
