"""Single neurons with state, and their cohorts in whole numbers."""

import mpmath
import numpy as np
import pytest
from conftest import reference_network, solved
from scipy import integrate, stats
from stateful_examples import LIF, rate_and_period, uncoupled, variant

import macroprc as mp
from macroprc.analyses.spiking import trials
from macroprc.neurons.kernels.relaxation import through_two_stages


def as_equations(lif):
    """The same neuron, which is then stepped."""
    state = {"V": {"reset": lif["V_reset"], "derivative": f"(h - V)/{lif['tau_m']}"}}
    for k, w in enumerate(lif.get("adaptation", ())):
        state[f"w{k}"] = {"reset": f"w{k} + {w['jump']}", "derivative": f"-w{k}/{w['tau']}"}
    rate = f"{lif['rate']}*exp(({' - '.join(state)} - {lif['threshold']})/{lif['softness']})"
    return {"kind": "equations", "T_ref": lif["T_ref"], "state": state, "rate": rate}


@pytest.mark.parametrize(
    "z", [(1, 1, 1), (1e-4, 2e-4, 3e-3), (0.01, 0.01, 0.031), (0.3, 40, 2), (5, 5, 0.1)]
)
def test_the_voltage_after_two_stages_is_the_matrix_exponential(z):
    rates = mpmath.matrix([[-z[0], 0, 0], [z[1], -z[1], 0], [0, z[2], -z[2]]])
    assert through_two_stages(*z) == pytest.approx(float(mpmath.expm(rates)[2, 0]), rel=1e-12)


@pytest.mark.parametrize("T_ref", [0, 2])
@pytest.mark.parametrize("stepped", [False, True])
def test_intervals_have_the_distribution_of_the_neuron(T_ref, stepped):
    lif = LIF | {"T_ref": T_ref}
    run = mp.simulate_network(
        uncoupled(as_equations(lif) if stepped else lif, 26), 1500, 300, sample=300
    )
    order = np.lexsort((run["spike_time"], run["spike_neuron"]))
    time, neuron = run["spike_time"].values[order], run["spike_neuron"].values[order]
    intervals = np.diff(time)[(np.diff(neuron) == 0) & (time[:-1] < 1400)] - T_ref
    x = np.linspace(0, 100, 20001)
    spent = integrate.cumulative_trapezoid(
        0.01 * np.exp((-26 * np.expm1(-x / 10) - 15) / 2), x, initial=0
    )
    assert run.attrs["sampler"] == ("stepped" if stepped else "exact")
    assert stats.kstest(np.interp(intervals, x, spent), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "neurons", "allowed"),
    [
        ("lif_instantaneous", 100_000, 2e-3),
        ("lif_ping", 20_000, 3e-3),
        ("adapting", 20_000, 0.01),
    ],
)
def test_spiking_neurons_keep_the_mean_fields_rhythm(name, neurons, allowed):
    cycle = solved(name)[0]
    T = float(cycle["period"])
    run = mp.simulate_network(reference_network(name), round(25 * T), neurons, start=cycle)
    rate, period = rate_and_period(run, T)
    assert period == pytest.approx(T, rel=allowed)
    assert rate == pytest.approx(float(cycle["A"][0].mean()), rel=2 * allowed)
    np.testing.assert_allclose(run["s"].mean("time"), cycle["s"].mean("phase"), rtol=0.03)


@pytest.mark.parametrize("route", ["current", "synapse"])
@pytest.mark.parametrize("tau", [0, 2])
def test_a_pulse_reaches_exact_and_stepped_neurons_as_it_does_the_mean_field(route, tau):
    lif, pulse = (
        LIF | {"adaptation": [{"jump": 0.5, "tau": 20}]},
        mp.Pulse("I", route, 15, 2.03, 3.01),
    )
    networks = [
        variant("lif_inhibitory", neuron=each, synapses={"GABA": {"tau": tau}})
        for each in (lif, as_equations(lif))
    ]
    field = mp.simulate_mean_field(networks[0], 16, pulse, dt=0.02)
    expected = field["A"].values[0].reshape(16, -1).mean(axis=1)
    for network in networks:
        run = mp.simulate_network(network, 16, 200_000, stimulus=pulse, bin_width=1)
        assert np.abs(run["A"][0] - expected).max() < 0.03 * expected.max()


def test_stepped_neurons_are_of_second_order_and_report_their_step():
    network = uncoupled(as_equations(LIF), 40)
    expected = mp.steady_states(network, 1)["A"].item()
    runs = [mp.simulate_network(network, 300, 40_000, dt=dt) for dt in (1.0, 0.25)]
    errors = [abs(run["A"].sel(time=slice(150, None)).mean() / expected - 1) for run in runs]
    assert errors[1] < max(errors[0] / 8, 5e-4)
    assert all(run["step_error"] > error for run, error in zip(runs, errors, strict=True))
    with pytest.raises(mp.NetworkError, match="no step"):
        mp.simulate_network(uncoupled(LIF, 40), 10, dt=0.1)


def test_the_spiking_prc_and_the_phase_diffusion_are_the_mean_fields():
    (cycle, adjoint), pulse = solved("lif_instantaneous"), mp.Pulse("I", "current", 4, 1)
    spiking, direct = mp.spiking_prc(cycle, pulse, 3, 20_000, 12), mp.direct_prc(cycle, pulse, 3)
    error = np.sqrt(np.square(spiking["uncertainty"]).mean())
    assert np.abs(spiking["phase_shift"] - direct["phase_shift"]).max() < 4 * error < 0.1
    noise = mp.measure_phase_noise(cycle, 3000, 30)
    assert (
        abs(noise["diffusion"] - adjoint["phase_diffusion"].item() / 3000)
        < 4 * noise["uncertainty"]
    )


def test_a_stepped_prc_measures_its_step(monkeypatch):
    """Steps that are far too long move the period by what the error of the step then says."""
    cycle, pulse = solved("potassium")[0], mp.Pulse("I", "current", 5, 1)
    monkeypatch.setattr(trials, "_LEAST_STEPS", 12)
    monkeypatch.setattr(trials.Snapshots, "steps", 12)
    prc = mp.spiking_prc(cycle, pulse, 1, 20_000, 4)
    error = abs(prc["period"] - cycle["period"]).item()
    assert prc.attrs["sampler"] == "stepped" and error > 5 * prc["period_uncertainty"]
    assert error / 2 < prc["period_step_error"] < 2 * error
    assert 0 < prc["step_error"].item() < abs(prc["phase_shift"].item())


def test_the_cohort_sampler_has_the_rhythm_and_its_phase_noise():
    cycle, adjoint = solved("lif_instantaneous")
    network, T = reference_network("lif_instantaneous"), float(cycle["period"])
    runs = [
        mp.simulate_network(network, 260, 10**6, seed, start=cycle, dt=0.1) for seed in range(24)
    ]
    periods = np.array([rate_and_period(run, T)[1] for run in runs])
    assert periods.mean() == pytest.approx(T, rel=5e-4)
    # The slope that is fitted to a random walk has the variance 6 D / (5 t).
    expected = T**2 / (2 * np.pi) * np.sqrt(1.2 * adjoint["phase_diffusion"].item() / 1e6 / 240)
    assert periods.std() == pytest.approx(expected, rel=0.45)
