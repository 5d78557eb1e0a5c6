import math
from unittest.mock import patch

import numpy as np
import pytest
from conftest import DATA, one_population, reference_network, solved
from hypothesis import given, settings
from hypothesis import strategies as st

import macroprc as mp
from macroprc.network.assembly import circuit_of
from macroprc.numerics import fourier
from macroprc.simulate.mean_field.stepper import Stepper

START = mp.GaussianAges(7, 1.5)


def spikes_and_current(network, dt, stimulus=None):
    run = mp.simulate_mean_field(network, 40, stimulus, dt=dt, start=START)
    return np.array(
        [run[name].values.reshape(len(network.names), 20, -1).mean(axis=2) for name in ("A", "I_s")]
    )


@pytest.mark.parametrize(
    ("network", "stimulus"),
    [
        (one_population(), None),
        (one_population(I_ext=0, T_ref=9.8713, tau=0, delay=1.2345), None),
        (one_population(I_ext=-1, J=1, T_ref=0, tau=2), None),
        (reference_network("ei"), mp.Pulse("I", "current", 2, 0.777, onset=12.3456)),
        (one_population(), mp.Pulse("E", "synapse", 8, 0.8, onset=3.3333)),
        (one_population(), mp.Stimulus("E", "current", lambda t: math.sin(t) if t > 5 else 0, [5])),
    ],
)
def test_second_order(network, stimulus):
    steps = np.array([0.08, 0.04, 0.02, 0.01])
    exact = spikes_and_current(network, 0.00125, stimulus)
    errors = [np.abs(spikes_and_current(network, dt, stimulus) - exact).max() for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)


def dead_time_step_response(t, before=0.1, after=0.5, dead=10):
    t = t + dead
    renewal = sum(
        after**k
        * (t - k * dead) ** (k - 1)
        * math.exp(-after * (t - k * dead))
        / math.factorial(k - 1)
        for k in range(1, math.ceil(t / dead))
    )
    return before / (1 + before * dead) * (1 + (1 / before - 1 / after) * renewal)


def test_step_response_of_a_dead_time_process():
    step = mp.Pulse("E", "current", math.log(5), 100, onset=400)
    run = mp.simulate_mean_field(one_population(math.log(0.1), 0, 0), 445, step, dt=0.004)
    assert dead_time_step_response(12) == pytest.approx(0.124072, abs=1e-6)
    for t in (2, 12, 27, 41):
        assert run["A"].interp(time=400 + t).item() == pytest.approx(
            dead_time_step_response(t), abs=3e-7
        )


@pytest.mark.parametrize("name", ["excitatory", "inhibitory_delay", "ei"])
def test_a_run_from_the_cycle_stays_on_it(name):
    cycle = solved(name)[0]
    run = mp.simulate_mean_field(reference_network(name), 5 * float(cycle["period"]), start=cycle)
    phase = 2 * np.pi * run["time"].values / float(cycle["period"])
    expected = fourier.interpolate(cycle["A"].values, phase)
    error = np.abs(run["A"] - expected).max() / expected.max()
    assert error <= run["error_estimate"] <= 2e-3


@pytest.mark.parametrize("J", [7, 10])
def test_growth_rate_is_the_eigenvalue(cycle, J):
    network = one_population(0, J, 0)
    state = mp.steady_states(network).isel(state=0, mode=0)
    mode = complex(state["growth_rate"], state["angular_frequency"])
    period = 2 * np.pi / mode.imag
    # A start a hair off the steady state: the form of a cycle, with a nearly constant activity.
    flat = state["A"].item() * (1 + 1e-4 * np.cos(cycle["phase"].values))
    start = cycle.assign(A=(cycle["A"].dims, flat[None]), period=period)
    start.attrs["network"] = network.dynamics()
    run = mp.simulate_mean_field(network, 200 * period, dt=period / 1000, start=start)
    harmonic = run["A"].values.reshape(200, -1) @ np.exp(-2j * np.pi * np.arange(1000) / 1000)
    fitted = np.polyfit(period * np.arange(100), np.log(np.abs(harmonic[100:])), 1)[0]
    assert fitted == pytest.approx(mode.real, rel=2e-3)
    assert (fitted > 0) == (J > 8.44)


networks = st.builds(
    one_population,
    I_ext=st.floats(-3, 4),
    J=st.floats(-80, 30),
    tau=st.sampled_from([0, 0.3, 6]),
    T_ref=st.floats(0.5, 12),
    tau_s=st.floats(0.2, 20),
    delay=st.sampled_from([0, 0.07, 0.13, 3.21, 25]),
)


def without_a_long_check(test):
    """These steps are far too long for some networks, and measuring by how much takes most time."""
    quick = patch("macroprc.analyses.direct.checked_runs._CHECKING_WORK", 0)
    return pytest.mark.filterwarnings("ignore:the error of this dt")(quick(test))


@without_a_long_check
@given(networks, st.floats(0.02, 0.4))
def test_neurons_are_conserved_and_never_negative(network, dt):
    run = mp.simulate_mean_field(network, 60, mp.Pulse("E", "current", 5, 1, 20), dt=dt)
    assert run["A"].min() >= 0
    assert run["mass"].item() == pytest.approx(1, abs=1e-11)


@without_a_long_check
@settings(max_examples=10)
@given(networks, st.floats(0.3, 4))
def test_time_can_be_rescaled(network, factor):
    values = {name: factor * value for name, value in network.parameters().items()}
    values["E.I_ext"] = network.parameters()["E.I_ext"] - math.log(factor)
    slow = mp.simulate_mean_field(
        network.with_parameters(values),
        30 * factor,
        dt=0.05 * factor,
        start=mp.GaussianAges(7 * factor, 1.5 * factor),
    )
    fast = mp.simulate_mean_field(network, 30, dt=0.05, start=START)
    np.testing.assert_allclose(
        factor * slow["A"].values, fast["A"].values, atol=1e-6 * float(fast["A"].max())
    )


@pytest.mark.parametrize(
    "hazard",
    [
        {"kind": "exp_recovery", "T_ref": 3, "tau": 40},
        {"kind": "gamma", "T_ref": 3, "shape": 4.5, "rate": 0.5},
        {"kind": "formula", "T_ref": 3, "rate": "exp(h) * min(r / 60, 1)"},
        {"kind": "formula", "T_ref": 3, "rate": "exp(h) * (1 + 3 * exp(-((r - 70) / 2)^2))"},
    ],
)
def test_old_cohorts_on_a_coarse_grid_fire_as_on_an_even_one(hazard):
    circuit = circuit_of(one_population(-2.5, -20, delay=2, hazard=hazard))
    steppers = [Stepper(circuit, 0.05, even=even) for even in (False, True)]
    graded, even = (each.run(START.state(each), 8000) for each in steppers)
    assert np.abs(graded.A - even.A).max() < 1e-6 * even.A.max()
    assert steppers[0].neurons(graded.state) == pytest.approx(1, abs=1e-11)
    if hazard["kind"] != "formula":
        assert len(graded.state.densities[0]) < len(even.state.densities[0]) / 10


def test_old_cohorts_are_gathered_alike_in_batches(monkeypatch):
    network = one_population(-3, 1, tau=200)
    run = mp.simulate_mean_field(network, 600, dt=0.2)
    whole = mp.simulate_mean_field(network, 20, dt=0.05, start=run)
    monkeypatch.setattr("macroprc.neurons.renewal.cohort_ages._AT_ONCE", 700)
    batched = mp.simulate_mean_field(network, 20, dt=0.05, start=run)
    np.testing.assert_allclose(batched["A"], whole["A"], rtol=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("I_ext", [-10, 0])
def test_a_silent_follower_costs_no_shorter_step(I_ext):
    data = mp.read_network(DATA / "faults/silent_follower.yaml").to_dict()
    data["populations"]["X"]["I_ext"] = I_ext
    alone = {"populations": {"I": data["populations"]["I"]}, "connections": data["connections"][:1]}
    both, one = (mp.simulate_mean_field(mp.Network.from_dict(each), 60) for each in (data, alone))
    assert both.attrs["dt"] > one.attrs["dt"] / 2.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("J", [15, 8])
def test_a_long_run_keeps_the_step_of_a_short_one(J):
    short, long = (mp.simulate_mean_field(one_population(J=J), each) for each in (1000, 6000))
    assert long.attrs["dt"] >= 0.99 * short.attrs["dt"]


def test_a_long_list_of_pulses_is_taken_as_a_train():
    pulse = mp.Pulse("E", "current", 1, 0.06)
    pulses = [mp.Pulse("E", "current", 1, 0.06, onset) for onset in 8.0 * np.arange(25)]
    listed, train = (
        mp.simulate_mean_field(one_population(), 200, each)
        for each in (pulses, mp.Train(pulse, 125, 199))
    )
    np.testing.assert_allclose(listed["A"], train["A"], atol=1e-6)
