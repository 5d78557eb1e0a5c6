"""Rhythms of neurons with diffusive noise, in the mean field."""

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
from noisy_examples import NMDA_BLOCK, NOISY, with_conductance, with_follower
from stateful_examples import rate_and_period, variant

import macroprc as mp
from macroprc.network.assembly import circuit_of
from macroprc.neurons.diffusion.at_threshold import density as at_threshold
from macroprc.neurons.diffusion.on_grid import density as on_grid
from macroprc.numerics import fourier
from macroprc.results.datasets import network_of
from macroprc.simulate.mean_field.starts import synchronous
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.echoes import echo_modulus
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle


def changed(**changes):
    return reference_network("noisy_inhibitory").with_parameters(changes)


HAZARD = {"I_ext": -2, "tau_s": 4, "neuron": {"kind": "exp_recovery", "T_ref": 4, "tau": 5}}
OTHERS = {
    "weak noise": changed(sigma=0.9, J=-450),
    "a reset near the threshold": changed(V_reset=14.95, J=-2000),
    "no refractory period": changed(T_ref=0),
    "320 Hz": changed(I_ext=300, J=-700, T_ref=1),
    "a quarter of a hertz": changed(I_ext=17, J=-60000),
    "a conductance": with_conductance(),
    "a gate": with_conductance(NMDA_BLOCK),
    "a spread": variant("noisy_inhibitory", sd=0.7),
    "sparse input from a hazard": with_follower(HAZARD, J=-30, inputs=20),
}


@once_a_run
def other(name):
    cycle = mp.find_cycle(OTHERS[name], 1e-6)
    return cycle, mp.solve_adjoint(cycle)


@pytest.mark.parametrize("name", OTHERS)
def test_the_stepper_keeps_the_cycle_and_a_weak_pulse_shifts_it_as_predicted(name):
    cycle, adjoint = other(name)
    T = float(cycle["period"])
    run = mp.simulate_mean_field(OTHERS[name], 6 * T, dt=T / 400, start=cycle)
    expected = float(cycle["A"][0].mean()), T
    assert rate_and_period(run, T) == pytest.approx(expected, rel=1e-3)
    assert np.abs(adjoint["normalisation"] * T / (2 * np.pi) - 1).max() < 1e-5
    pulse = mp.Pulse("I", "current", 0.01, T / 10)
    direct = mp.direct_prc(cycle, pulse, 3, tolerance=1e-3)["phase_shift"]
    peak = np.abs(mp.predict_prc(adjoint, pulse, 32)["phase_shift"]).max()
    assert np.abs(direct - mp.predict_prc(adjoint, pulse, 3)["phase_shift"]).max() < 0.02 * peak


@pytest.mark.parametrize(("omega", "current"), [(0.6, 28), (2.0, 16), (0.2, 40)])
def test_the_equation_at_the_threshold_agrees_with_a_grid_of_voltages(omega, current):
    """The two methods share only the neuron, and here all three inputs vary."""
    neuron, at = circuit_of(with_conductance()).populations[0].neuron, fourier.phases(48)
    inputs = np.array(
        [current + 5 * np.cos(at), 0.6 + 0.4 * np.sin(at + 1), 1 + 0.7 * np.cos(2 * at)]
    )
    change = fourier.analyse(np.outer([1, 0.1, -0.5], 1 + np.sin(2 * at)))
    V, found = np.linspace(0, 15, 61), []
    for method in (on_grid, at_threshold):
        single = method.resolved(neuron, inputs, omega, 1e-12)[1]
        costate = single.costate(0.3 + np.cos(at) + np.sin(3 * at))
        curves = single.A, single.vary(change, 0.3), costate.in_activity, costate.of_motion()
        precise = [*(fourier.resample(each, 32) for each in (*curves, costate.in_inputs))]
        found.append(
            ([*precise, costate.diffusion()], [single.density(at, V), costate.gradient(at, V)])
        )
    for allowed, one, another in zip((1e-9, 2e-5), *found, strict=True):
        for a, b in zip(one, another, strict=True):
            assert np.abs(a - b).max() < allowed * np.abs(a).max()


@pytest.mark.parametrize("name", ["noisy_inhibitory", "brunel_fast", "a gate", "a spread"])
def test_the_stored_density_and_its_gradient_give_the_mass_and_the_prc(name):
    cycle, adjoint = solved(name) if name in NEURONS else other(name)
    T_ref, tau_m = (network_of(cycle).parameters()[key] for key in ("T_ref", "tau_m"))
    refractory = fourier.recent(cycle["A"].values[0], 2 * np.pi / float(cycle["period"]), T_ref)
    np.testing.assert_allclose(cycle["P"][0].integrate("voltage") + refractory, 1, atol=1e-4)
    if name != "a spread":  # a product of two means over the inputs is not the mean product
        V, P = adjoint["voltage"].values, cycle["P"][0].interp(voltage=adjoint["voltage"])
        slope = np.gradient(adjoint["Z_P"].values[0], V, axis=1)
        Z_h = np.trapezoid(at_phases(P.fillna(0).T).T * at_phases(slope.T).T, V) / tau_m
        assert relative_error(Z_h, at_phases(adjoint["Z_h"])[0]) < 2e-3


@pytest.mark.parametrize("name", ["brunel_fast"])
def test_the_stepper_is_of_second_order_conserves_neurons_and_is_never_negative(name):
    cycle = Cycle.read(solved(name)[0])
    orbit, snapshots, errors = cycle.orbit, Snapshots(cycle.orbit), []
    for steps in (64, 128, 256):
        stepper = Stepper(orbit.circuit, orbit.period / steps)
        means = fourier.recent(orbit.A[0], orbit.omega, stepper.dt) / stepper.dt
        expected = fourier.interpolate(means, fourier.phases(steps) + 2 * np.pi / steps)
        run = stepper.run(snapshots.state(stepper), 3 * steps)
        errors.append(np.abs(run.A[0, -steps:] - expected).max())
        kick = mp.Pulse("I", "current", -800, 0.5, onset=6), mp.Pulse("I", "current", 900, 1, 9)
        run = stepper.run(synchronous(orbit.circuit).state(stepper), 3 * steps, kick)
        assert min(run.A.min(), run.state.densities[0].min()) >= 0
        assert stepper.neurons(run.state).item() == pytest.approx(1, abs=1e-10)
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.25)


def test_brunels_two_populations_are_the_reference_and_their_multipliers_accumulate():
    cycle = mp.find_cycle(mp.read_network(ROOT / "config/networks/brunel.yaml"))
    one, T = solved("brunel_fast")[1], float(cycle["period"])
    assert cycle["period"] == pytest.approx(NEURONS["brunel_fast"]["period"], rel=1e-9)
    both = mp.solve_adjoint(cycle)["Z_h"].sum("population")
    assert relative_error(at_phases(both), at_phases(one["Z_h"])[0]) < 1e-8
    # An echo comes back with the share of the variance that the connections give.
    noise = 1000 * one["A"].values[0]
    expected = np.exp(T / 1.5 * np.log(noise / (4 + noise)).mean())
    multipliers = mp.floquet_multipliers(cycle)
    assert abs(multipliers["modulus"].item() - expected) < multipliers["error_estimate"] < 2e-6
    assert cycle["leading_multiplier"] == pytest.approx(expected, abs=1e-3)


def test_echoes_die_in_the_silence_between_sharp_bursts():
    circuit = circuit_of(mp.read_network(ROOT / "config/networks/brunel.yaml"))
    burst = 2 * np.exp(60 * (np.cos(fourier.phases(256)) - 1))
    assert echo_modulus(Orbit(circuit, np.array([burst, burst]), 2 * np.pi / 36)) == 0


def test_the_multiplier_of_a_rhythm_with_a_long_silence_is_its_own():
    cycle = other("a quarter of a hertz")[0]
    precise = mp.floquet_multipliers(cycle, 1, 1e-4)["modulus"].item()
    assert cycle["leading_multiplier"] == pytest.approx(precise, abs=0.014)


@pytest.mark.parametrize("I_ext", [5, -40])
def test_a_silent_population_leaves_the_rhythm_as_it_is(I_ext):
    cycle = mp.find_cycle(with_follower({"I_ext": I_ext, "tau_s": 5, "neuron": NOISY}))
    assert cycle["period"] == pytest.approx(NEURONS["noisy_inhibitory"]["period"], rel=1e-9)


def test_the_sensitivity_counts_the_noise_of_sparse_connections():
    network, names = reference_network("brunel_fast"), ["I.neuron.tau_m", "I->I.in.inputs"]
    slopes = mp.period_sensitivity(solved("brunel_fast")[1])["sensitivity"]
    for name in names:
        value = network.parameters()[name]
        ends = [network.with_parameters({name: value * f}) for f in (0.9999, 1.0001)]
        change = np.diff([float(mp.find_cycle(each)["period"]) for each in ends]).item()
        assert slopes.sel(parameter=name) == pytest.approx(change / (2e-4 * value), rel=1e-4)


def test_sparse_links_lock_two_copies_through_their_noise_too():
    cycle, adjoint = solved("brunel_fast")
    link = {"from": "I", "to": "I", "synapse": "ex", "J": 2, "delay": 3}
    plain, sparse = (
        mp.locked_states(adjoint, link | more, check=False) for more in ({}, {"inputs": 1})
    )
    settled = mp.simulate_locking(cycle, link | {"inputs": 1}, starts=1.0)["phase_difference"]
    gaps = [
        np.abs(each["phase_difference"][each["stable"]] - settled.item()).min()
        for each in (plain, sparse)
    ]
    assert gaps[1] < 0.1 < gaps[0]


def test_a_sweep_and_a_tongue_of_a_sparse_network():
    cycle, adjoint = solved("brunel_fast")
    sweep = mp.sweep_parameters(reference_network("brunel_fast"), {"I_ext": [78, 79, 80]})
    assert sweep["period"][-1] == pytest.approx(float(cycle["period"]), rel=1e-8)
    assert sweep["phase_diffusion"].isnull().all()
    drive, omega = mp.Drive("I", "current", "sine"), 2 * np.pi / float(cycle["period"])
    predicted, simulated = (
        each["upper"].item() - omega
        for each in (
            mp.entrainment(adjoint, drive, 0.2),
            mp.simulate_entrainment(cycle, drive, 0.2),
        )
    )
    assert simulated == pytest.approx(predicted, rel=0.05)
