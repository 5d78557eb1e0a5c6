"""Named synapses with rise times, through every analysis."""

import csv

import mpmath
import numpy as np
import pytest
from conftest import (
    NEURONS,
    ROOT,
    at_phases,
    period_slope,
    reference_network,
    relative_error,
    solved,
)
from scipy import stats

import macroprc as mp
from macroprc.cli import main
from macroprc.network.synapses import Synapses

KINETICS = NEURONS["kinetics"]
ROUTES = [label.split(".") for label in KINETICS["Z_p"]]
NEURON = {"kind": "exp_recovery", "T_ref": 8, "tau": 3}


def inhibitory(synapses, weights, neuron=NEURON, I_ext=4, delay=4):
    """One population, with a connection to each synapse that has a weight."""
    links = [
        {"from": "I", "to": "I", "synapse": name, "J": J, "delay": delay}
        for name, J in weights.items()
    ]
    population = {"I_ext": I_ext, "neuron": neuron, "synapses": synapses}
    return mp.Network.from_dict({"populations": {"I": population}, "connections": links})


def one_synapse(tau, tau_rise):
    return inhibitory({"GABA": {"tau": tau, "tau_rise": tau_rise}}, {"GABA": -60})


FAST_AND_SLOW = inhibitory(
    {"slow": {"tau": 12, "tau_rise": 12}, "fast": {"tau": 4, "tau_rise": 0.7}},
    {"slow": 8, "fast": -60},
)


def modes(network):
    state = mp.steady_states(network, 3).isel(state=0)
    return (state["growth_rate"] + 1j * state["angular_frequency"]).values


@pytest.mark.parametrize("tau_rise", [0, 1e-4, 0.5, 3 - 1e-9, 3, 3 + 1e-13, 40])
@pytest.mark.parametrize("dt", [1e-5, 2e-3, 0.3, 50])
def test_the_step_is_the_matrix_exponential(tau_rise, dt):
    found = Synapses(np.array([3.0]), np.array([float(tau_rise)])).step(dt)[0]
    if tau_rise:  # of x, s and the running mean of s
        rates = [[-1 / 3, 0, 0], [1 / tau_rise, -1 / tau_rise, 0], [0, 1 / dt, 0]]
        expected = np.array(mpmath.expm(dt * mpmath.matrix(rates)).tolist(), float)[:, :2]
    else:
        expected = [[np.exp(-dt / 3), 0], [np.exp(-dt / 3), 0], [-np.expm1(-dt / 3) * 3 / dt, 0]]
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_a_synapse_without_either_time_passes_its_drive_on():
    instant = Synapses(np.zeros(1), np.zeros(1))
    assert not instant.step(0.1).any() and not instant.poles([0])
    assert instant.transfer(np.array([3j])).item() == 1


def test_the_bound_holds_and_is_reached():
    synapses, depth = Synapses(np.array([2.0, 30, 5]), np.array([0.5, 30, 0])), 0.1
    exponents = np.add.outer(np.linspace(-depth, 1, 3301), 1j * np.array([0.4, 0.5, 3])).ravel()
    largest = np.abs(synapses.transfer(exponents)).max(axis=0)
    np.testing.assert_allclose(synapses.bound(np.array([0.4]), depth)[0], largest, rtol=1e-6)


def test_the_reference_without_any_setting():
    cycle, adjoint = solved("kinetics")
    assert float(cycle["period"]) == pytest.approx(KINETICS["period"], abs=1e-8)
    assert list(cycle["synapse"].values) == list(KINETICS["s"])
    for result, name in ((cycle, "A"), (cycle, "s"), (adjoint, "Z_h"), (adjoint, "Z_p")):
        error = relative_error(at_phases(result[name]), list(KINETICS[name].values()))
        assert error <= result["error_estimate"] <= 1e-8
    np.testing.assert_allclose(adjoint["normalisation"], 2 * np.pi / adjoint["period"], rtol=1e-8)
    sums = [cycle["s"][:3].sum("synapse"), cycle["s"][3:].sum("synapse")]
    np.testing.assert_allclose(cycle["I_s"], sums, atol=1e-12)
    firsts = adjoint["Z_p"].sel(synapse=["E.AMPA", "I.AMPA"]).values
    np.testing.assert_allclose(adjoint["Z_I"], [[2], [1.5]] * firsts, rtol=1e-12)


@pytest.mark.parametrize(
    "times", [{"tau": 9, "tau_rise": 1}, {"tau": 5, "tau_rise": 5}, {"tau": 9}]
)
def test_a_synapse_split_in_two_changes_nothing(times):
    """Their difference would be the slowest mode here, but no neuron hears it."""
    networks = (
        inhibitory({"a": times}, {"a": -90}),
        inhibitory({"a": times, "b": times}, {"a": -45, "b": -45}),
    )
    cycles = [mp.find_cycle(network) for network in networks]
    whole, split = (mp.solve_adjoint(cycle) for cycle in cycles)
    for name in ("A", "I_s", "Z_h", "Z_I", "Z_p"):
        assert relative_error(at_phases(split[name]), at_phases(whole[name])) < 1e-9
    assert relative_error(2 * at_phases(split["s"]), at_phases(whole["s"])) < 1e-9
    np.testing.assert_allclose(*map(modes, networks), atol=1e-9)
    one, two = map(mp.floquet_multipliers, cycles)
    allowed = float(one["error_estimate"] + two["error_estimate"])
    np.testing.assert_allclose(one["modulus"], two["modulus"], atol=allowed)
    np.testing.assert_allclose(*(each["leading_multiplier"] for each in cycles), atol=1e-4)


def test_a_rise_time_equal_to_the_decay_is_no_special_case():
    def results(tau_rise):
        network = one_synapse(3, tau_rise)
        cycle = mp.find_cycle(network)
        run = mp.simulate_mean_field(network, 30, dt=0.02)
        spiking = mp.simulate_network(network, 8, 50)
        values = (
            at_phases(mp.solve_adjoint(cycle)["Z_p"]),
            modes(network)[:1],
            run["s"],
            spiking["s"],
        )
        return np.concatenate(
            [[cycle["period"], cycle["leading_multiplier"]], *map(np.ravel, values)]
        )

    equal = results(3)
    for near in (3 - 1e-9, 3 + 4e-16):
        np.testing.assert_allclose(results(near), equal, atol=1e-6, rtol=1e-6)


def test_tau_s_is_short_for_one_synapse():
    named, short = mp.solve_adjoint(mp.find_cycle(one_synapse(5, 0))), solved("inhibitory_delay")[1]
    assert (named["synapse"].item(), short["synapse"].item()) == ("I.GABA", "I.synapse")
    assert named.drop_vars("synapse").equals(short.drop_vars("synapse"))


def test_modes_solve_the_closed_form_of_a_dead_time():
    neuron = {"kind": "exp_recovery", "T_ref": 8, "tau": 0}
    synapses = {
        "a": {"tau": 60, "tau_rise": 2},
        "b": {"tau": 2, "tau_rise": 2},
        "idle": {"tau": 90},
    }
    states = mp.steady_states(inhibitory(synapses, {"a": 20, "b": -40}, neuron, I_ext=0), 4)
    z = (states["growth_rate"] + 1j * states["angular_frequency"]).values[0]
    A, nu = states["A"].item(), np.exp(states["h"].item())
    coupling = np.exp(-4 * z) / (1 + 2 * z) * (20 / (1 + 60 * z) - 40 / (1 + 2 * z))
    np.testing.assert_allclose(1 + nu * (1 - np.exp(-8 * z)) / z, A * coupling, atol=1e-8)
    assert len(z) == 4 and z[0].real > 0
    assert (z.imag == 0).sum() == 1  # from the slow synapse, and none from the idle one


def test_a_rise_time_can_end_the_rhythm_at_a_hopf_point():
    network = inhibitory({"GABA": {"tau": 5, "tau_rise": 1}}, {"GABA": -5})
    point = mp.bifurcation_points(network, "GABA.tau_rise", 0, 6, samples=4).isel(point=0)
    at_point = modes(network.with_parameters({"tau_rise": float(point["value"])}))[0]
    assert at_point == pytest.approx(1j * float(point["angular_frequency"]), abs=1e-9)
    assert point["value"].attrs == {"long_name": "I.synapses.GABA.tau_rise", "units": "ms"}


def test_the_stepper_is_of_second_order():
    stimulus = [mp.Pulse("I", "slow", 9, 0.777, 3.333), mp.Pulse("I", "fast", -4, 1.234, 11.11)]

    def run(dt):
        found = mp.simulate_mean_field(
            FAST_AND_SLOW, 40, stimulus, dt=dt, start=mp.GaussianAges(7, 1.5)
        )
        return np.vstack([found["A"], found["s"]]).reshape(3, 20, -1).mean(axis=2)

    steps, exact = np.array([0.08, 0.04, 0.02, 0.01]), run(0.00125)
    errors = [np.abs(run(dt) - exact).max() for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)


def test_the_leading_multiplier_is_how_a_disturbance_fades():
    cycle = mp.find_cycle(FAST_AND_SLOW)
    period, pulse = float(cycle["period"]), mp.Pulse("I", "slow", 0.5, 1)
    run = mp.simulate_mean_field(FAST_AND_SLOW, 24 * period, pulse, dt=period / 2000, start=cycle)
    slow = run["s"].values[0].reshape(24, -1).mean(axis=1)
    changes = np.diff(slow[4:14])
    fitted = np.linalg.lstsq(np.column_stack([changes[1:-1], changes[:-2]]), changes[2:])[0]
    expected = mp.floquet_multipliers(cycle, 1)["modulus"][0]
    assert np.abs(np.roots([1, *-fitted])).max() == pytest.approx(float(expected), abs=5e-3)


@pytest.mark.parametrize(("population", "route"), ROUTES)
def test_weak_pulses_through_each_synapse_follow_Z_p(population, route):
    (cycle, adjoint), pulse = solved("kinetics"), mp.Pulse(population, route, 0.01, 0.5)
    predicted = mp.predict_prc(adjoint, pulse, 4)["phase_shift"]
    assert relative_error(mp.direct_prc(cycle, pulse, 4)["phase_shift"], predicted) < 4e-3
    brief = mp.predict_prc(adjoint, mp.Pulse(population, route, 1e6, 1e-6), 16, check=False)[
        "phase_shift"
    ]
    assert relative_error(brief, KINETICS["Z_p"][f"{population}.{route}"]) < 1e-5


@pytest.mark.parametrize("route", ["slow", "fast"])
def test_the_spiking_network_follows_Z_p(route):
    cycle, pulse, phases = mp.find_cycle(FAST_AND_SLOW), mp.Pulse("I", route, 0.5, 1), [1.5, 4.5]
    found = mp.spiking_prc(cycle, pulse, phases, 20_000, trials=24)
    expected = mp.predict_prc(mp.solve_adjoint(cycle), pulse, phases)["phase_shift"]
    assert (found["uncertainty"] < 0.1 * abs(expected)).all()
    assert (abs(found["phase_shift"] - expected) < 3.5 * found["uncertainty"]).all()


@pytest.mark.parametrize("sampler", ["exact", "cohort"])
def test_a_large_network_follows_the_mean_field(sampler):
    network, start = reference_network("kinetics"), solved("kinetics")[0]
    stimulus = [mp.Pulse("E", "NMDA", 3, 5, 2), mp.Stimulus("I", "GABA", lambda t: np.sin(t / 2))]
    field = mp.simulate_mean_field(network, 40, stimulus, dt=0.01, start=start)
    run = mp.simulate_network(
        network, 40, 900_000, stimulus=stimulus, start=start, bin_width=0.25, sampler=sampler
    )
    for name in ("A", "s", "I_s"):
        assert relative_error(run[name], field[name].coarsen(time=25).mean()) < 0.05


def test_spiking_stays_exact_where_each_spike_moves_the_input_far():
    """By time rescaling: the integrals of a lone neuron's rate between spikes are exponential."""
    synapses = {"up": {"tau": 1.5, "tau_rise": 1.5}, "down": {"tau": 4, "tau_rise": 0.3}}
    neuron = {"kind": "exp_recovery", "T_ref": 1, "tau": 0}
    network = inhibitory(synapses, {"up": 9, "down": -12}, neuron, I_ext=-0.5, delay=0.4)
    times = mp.simulate_network(network, 20_000, 1)["spike_time"].values
    spent = []
    for k in range(60, len(times)):
        t = np.linspace(times[k - 1] + 1, times[k], 300)
        lag = t[:, None] - times[k - 60 : k] - 0.4
        up, down = lag * np.exp(-lag / 1.5) / 1.5**2, (np.exp(-lag / 4) - np.exp(-lag / 0.3)) / 3.7
        spent.append(np.trapezoid(np.exp(-0.5 + (9 * up - 12 * down).sum(axis=1)), t))
    assert len(spent) > 4000
    assert stats.kstest(spent, "expon").pvalue > 0.005


def test_entrainment_through_a_second_synapse():
    cycle, drive = mp.find_cycle(FAST_AND_SLOW), mp.Drive("I", "fast")
    adjoint = mp.solve_adjoint(cycle)
    predicted, found = (
        mp.entrainment(adjoint, drive, 0.02),
        mp.simulate_entrainment(cycle, drive, 0.02),
    )
    for edge in ("lower", "upper"):
        assert abs(found[edge] - predicted[edge]) < 0.02 * (predicted["upper"] - predicted["lower"])
    powers = [
        mp.least_power_waveform(adjoint, "I", route, 0.6, zero_mean=True)["power"]
        for route in ("fast", "slow", "synapse")
    ]
    assert powers[0] < powers[1] == powers[2]


def test_locking_through_a_second_synapse():
    cycle, link = (
        mp.find_cycle(FAST_AND_SLOW),
        {"from": "I", "to": "I", "synapse": "fast", "J": -0.5},
    )
    adjoint = mp.solve_adjoint(cycle)
    for delay in (0, 5):
        states = mp.locked_states(adjoint, link, delay)
        stable = states["phase_difference"].values[states["stable"].values]
        found = mp.simulate_locking(cycle, link, delay, [2.0])["phase_difference"].item()
        assert np.abs(stable - found).min() < 0.02
    with pytest.raises(mp.NetworkError, match="one of slow, fast"):
        mp.locked_states(adjoint, {"from": "I", "to": "I", "J": -0.5})


def test_phase_noise():
    cycle, adjoint = solved("kinetics")
    found = mp.measure_phase_noise(cycle, 4000, 40)
    assert (
        abs(found["diffusion"] - mp.phase_noise(adjoint, 4000)["diffusion"])
        < 3 * found["uncertainty"]
    )
    assert found["uncertainty"] < 0.1 * found["diffusion"]


def test_sensitivities_are_finite_differences():
    network = reference_network("kinetics")
    found = mp.period_sensitivity(solved("kinetics")[1])
    assert list(found["parameter"].values) == list(network.parameters())
    for name in (
        "I.synapses.AMPA.tau_rise",
        "I.synapses.GABA.tau_rise",
        "E->E.NMDA.J",
        "E.neuron.tau",
    ):
        expected = period_slope(network, name)
        assert float(found["sensitivity"].sel(parameter=name)) == pytest.approx(expected, abs=1e-7)


def test_a_sweep_of_a_rise_time_through_its_decay():
    sweep = mp.sweep_parameters(one_synapse(2, 0), {"GABA.tau_rise": [1.9, 2, 2.1]})
    scratch = mp.solve_adjoint(mp.find_cycle(one_synapse(2, 2.1)))
    assert relative_error(at_phases(sweep["Z_p"][-1]), at_phases(scratch["Z_p"])) < 1e-8


def test_a_wrong_route_start_or_selection_is_refused():
    cycle, adjoint = solved("kinetics")
    with pytest.raises(mp.NetworkError, match="route 'NMDA' to population 'I'.*AMPA, GABA"):
        mp.direct_prc(cycle, mp.Pulse("I", "NMDA", 1, 1))
    with pytest.raises(mp.NetworkError, match="other populations or synapses"):
        mp.simulate_mean_field(reference_network("ei"), 10, start=cycle)
    for part in (adjoint.isel(synapse=[1, 0, 2, 3, 4]), adjoint.drop_vars("Z_p")):
        with pytest.raises(mp.NetworkError, match="pass the whole result"):
            mp.predict_prc(part, mp.Pulse("E", "AMPA", 1, 1))


def test_the_ping_example_has_cortical_rates(tmp_path, capsys):
    assert (
        main(["prc", str(ROOT / "config/networks/ping.yaml"), "-o", str(tmp_path / "prc.csv")]) == 0
    )
    assert "Z_p GABA_A (rad/ms)" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "prc.csv").read_text().splitlines()))
    E, I = (  # noqa: E741
        1e3 * np.mean([float(row["A"]) for row in rows if row["population"] == name])
        for name in "EI"
    )
    assert 2 < E < 8 and 20 < I < 40 and 38 < 1e3 / float(rows[0]["period"]) < 42
    assert float(rows[0]["Z_I"]) == pytest.approx(3 * float(rows[0]["Z_p AMPA"]))
