"""Rate models, quadratic neurons and plasticity, against published values and closed forms."""

import numpy as np
import pytest
from conftest import RATES, ROOT, at_phases, period_slope, reference_network, relative_error, solved
from scipy.optimize import root

import macroprc as mp


def population(state, rate, I_ext=0, tau=0, **parameters):
    """Each variable is its start and its derivative."""
    state = {name: {"start": start, "derivative": f} for name, (start, f) in state.items()}
    neuron = {"kind": "rate_model", "state": state, "rate": rate, "parameters": parameters}
    return {"I_ext": I_ext, "synapses": {"in": {"tau": tau}}, "neuron": neuron}


def network(*connections, **populations):
    keys = "from", "to", "J", "delay", "plasticity"
    links = [dict(zip(keys, each, strict=False)) for each in connections]
    return mp.Network.from_dict({"populations": populations, "connections": links})


def planar(pace=1.0, start=0.5, **more):
    """On its unit circle it turns at w + q, and its phase is the angle less q/mu log(radius)."""
    square = "z" if more else "(x^2 + y^2)"
    state = {
        "x": (start, f"mu*x*(1 - {square}) - (w + q*{square})*y + h"),
        "y": (0, f"mu*y*(1 - {square}) + (w + q*{square})*x"),
    }
    return network(O=population(state | more, "x", mu=0.1 * pace, w=0.25 * pace, q=0.05 * pace))


@pytest.mark.parametrize("name", RATES)
def test_the_reference_and_its_shipped_file(name):
    cycle, adjoint = solved(name)
    assert float(cycle["period"]) == pytest.approx(RATES[name]["period"], rel=1e-9)
    for curve in ("A", "Z_h", "Z_p"):
        assert relative_error(at_phases(adjoint[curve]), list(RATES[name][curve].values())) < 1e-8
    shipped = mp.find_cycle(mp.read_network(ROOT / f"config/networks/{name}.yaml"))
    assert float(shipped["period"]) == pytest.approx(RATES[name]["period"], rel=1e-9)


def test_reyner_parra_and_huguets_kick_to_the_voltage():
    adjoint = solved("qif_ping")[1]
    advance = at_phases(adjoint["Z_y"].sel(variable="E.V"), 8000) * 24.234968878 / (2 * np.pi)
    assert (advance.min(), advance.max()) == pytest.approx((-0.201319, 3.168249), abs=3e-6)


def test_quadratic_neurons_have_the_prc_of_their_mean_field():
    cycle, pulse = solved("qif_ping")[0], mp.Pulse("E", "current", 1, 0.5)
    found = mp.spiking_prc(cycle, pulse, [1, 4, 5], 2000, 6)
    expected = mp.direct_prc(cycle, pulse, [1, 4, 5])["phase_shift"]
    assert np.abs(found["phase_shift"] - expected).max() < 0.15 * expected.max()


@pytest.mark.parametrize(("pace", "start"), [(1, 0.5), (1, 0), (1e-3, 1), (200, 1)])
def test_a_planar_oscillator_alone_has_its_closed_form(pace, start):
    cycle = mp.find_cycle(planar(pace, start))
    adjoint, theta = mp.solve_adjoint(cycle), cycle["phase"].values
    assert float(cycle["period"]) == pytest.approx(2 * np.pi / (0.3 * pace), rel=1e-9)
    np.testing.assert_allclose(cycle["y"], [np.cos(theta), np.sin(theta)], atol=1e-8)
    theta = adjoint["phase"].values
    Z = [0.5 * np.cos(theta) - np.sin(theta), 0.5 * np.sin(theta) + np.cos(theta)]
    np.testing.assert_allclose(adjoint["Z_y"], Z, atol=1e-8)
    np.testing.assert_allclose(adjoint["Z_h"][0], Z[0], atol=1e-8)
    modulus = mp.floquet_multipliers(cycle)["modulus"]
    assert float(modulus[0]) == pytest.approx(np.exp(-0.4 * np.pi / 0.3), abs=2e-6)


def test_a_variable_that_is_ten_thousand_times_faster_changes_neither_cycle_nor_modes():
    stiff = planar(z=(1, "1000*(x^2 + y^2 - z)"))
    assert float(mp.find_cycle(stiff)["period"]) == pytest.approx(2 * np.pi / 0.3, rel=1e-8)
    rest = mp.steady_states(stiff).isel(state=0, mode=0)
    assert (rest["growth_rate"], rest["angular_frequency"]) == pytest.approx((0.1, 0.25))


def test_duchets_tremor_model_is_a_rest_that_rings():
    state = {"r": (0, "(1/(1 + exp(-1.1853*(h - 1))) - r) / 75.8")}
    links = ("E", "E", 6.7541), ("I", "E", -9.4014), ("E", "I", 9.6306)
    tremor = network(*links, E=population(state, "r", 1.424), I=population(state, "r", -3.2345))
    with pytest.raises(mp.NoRhythmError, match=r"ringing at 5\.195 Hz") as verdict:
        mp.find_cycle(tremor)
    assert verdict.value.rates == pytest.approx((0.39154, 0.36595), abs=1e-5)
    gain = mp.linear_response(tremor, hertz := np.arange(4, 6, 0.05))["gain"][0, 0]
    assert hertz[int(gain.argmax("frequency"))] == pytest.approx(5.2)


@pytest.mark.parametrize("seed", range(6))
def test_every_steady_state_that_a_root_finder_meets_is_listed_with_its_stability(seed):
    rng = np.random.default_rng(seed)
    J, bias = rng.normal(0, 3, (2, 2)) + 5 * np.eye(2), rng.normal(0, 0.5, 2)
    links = [("AB"[b], "AB"[a], J[a, b]) for a in (0, 1) for b in (0, 1)]
    state = {"v": (0, "(tanh(h) - v^3 - w) / 4"), "w": (0, "(0.3*v - w) / 30")}
    found = mp.steady_states(
        network(*links, A=population(state, "v", bias[0]), B=population(state, "v", bias[1])), 1
    )

    def flow(y):
        v, w = y[::2], y[1::2]
        return np.ravel([(np.tanh(bias + J @ v) - v**3 - w) / 4, (0.3 * v - w) / 30], "F")

    for each in (root(flow, start, tol=1e-12) for start in rng.uniform(-1, 1, (40, 4))):
        if np.abs(each.fun).max() < 1e-12:
            state = found.isel(state=int(np.abs(found["y"].values - each.x).max(axis=1).argmin()))
            slopes = [flow(each.x + 1e-20j * unit).imag / 1e-20 for unit in np.eye(4)]
            np.testing.assert_allclose(state["y"], each.x, atol=1e-8)
            fastest = np.linalg.eigvals(slopes).real.max()  # two that nearly meet count as double
            assert float(state["growth_rate"][0]) == pytest.approx(fastest, abs=1e-5)


def test_a_corner_behind_an_instantaneous_synapse_gets_an_honest_estimate():
    def loop(I_ext):
        return network(
            ("E", "E", -8, 5), E=population({"r": (0.1, "(max(h, 0) - r)/10")}, "r", I_ext)
        )

    with pytest.warns(mp.AccuracyWarning, match="not smooth"):
        adjoint = mp.solve_adjoint(mp.find_cycle(loop(1)))
    # The current only scales this model, so it cannot change the frequency.
    assert abs(adjoint["Z_h"].mean()) < adjoint["error_estimate"] * np.abs(adjoint["Z_h"]).max()


def test_a_weak_pulse_shifts_the_depressing_population_as_predicted():
    """Its longest step would be unstable, and must not pass for a rhythm that has ended."""
    (cycle, adjoint), pulse = solved("depressing"), mp.Pulse("E", "current", 5e-4, 10)
    direct, predicted = mp.direct_prc(cycle, pulse, 4), mp.predict_prc(adjoint, pulse, 4)
    assert relative_error(direct["phase_shift"], predicted["phase_shift"]) < 0.01


@pytest.mark.parametrize(
    ("name", "key"), [("depressing", "U"), ("basal_ganglia", "STN.tau"), ("qif_ping", "I.tau_m")]
)
def test_a_sensitivity_is_the_slope_of_the_period(name, key):
    own = reference_network(name)
    found = mp.period_sensitivity(solved(name)[1]).sel(parameter=own.parameter(key).name)
    assert float(found["sensitivity"]) == pytest.approx(period_slope(own, key, 1e-4), rel=1e-5)


def test_each_plastic_connection_has_a_resource_of_its_own():
    one, other = {"U": 0.5, "tau_rec": 100}, {"U": 0.2, "tau_rec": 50, "tau_fac": 200}
    links = ("S", "T", 1, 0, one), ("S", "T", 10, 0, other), ("S", "T", 100)
    rest = mp.steady_states(network(*links, S=population({}, 0.02), T=population({}, "h")))
    u = 0.2 * (1 + 200 * 0.02) / (1 + 0.2 * 200 * 0.02)
    assert list(rest["variable"].values) == ["S.x to T", "S.x to T#2", "S.u to T#2"]
    np.testing.assert_allclose(rest["y"][0], [0.5, 1 / (1 + u), u])
    assert rest["A"][0, 1] == pytest.approx(0.02 * (0.25 + 10 * u / (1 + u) + 100))


def test_an_activity_may_be_negative_unless_it_feeds_a_conductance():
    data = planar().to_dict()
    data["populations"]["T"] = population({"V": (0, "(h - V)/5")}, "V", tau=2)
    data["connections"] = [{"from": "O", "to": "T", "J": 0.1}]
    assert mp.find_cycle(mp.Network.from_dict(data))["A"].min() == pytest.approx(-1)
    data["populations"]["T"]["synapses"]["in"]["reversal"] = 1
    with pytest.raises(mp.NetworkError, match="'O' falls to -1 kHz, but it feeds a conductance"):
        mp.find_cycle(mp.Network.from_dict(data))


def test_a_stored_cycle_opens_and_gives_the_same_adjoint():
    adjoint = mp.solve_adjoint(mp.read_result(ROOT / "tests/data/rate_model_cycle.nc"))
    assert relative_error(at_phases(adjoint["Z_h"]), [RATES["depressing"]["Z_h"]["E"]]) < 1e-8


SIGMOID, PLASTIC = population({}, "sigmoid(h)"), {"U": 0.5, "tau_rec": 100}
HAZARD = {"I_ext": 0, "tau_s": 2, "neuron": {"kind": "gamma", "shape": 2}}
QIF = {"I_ext": 1, "tau_s": 2, "neuron": {"kind": "qif", "tau_m": 10, "half_width": 1}}


@pytest.mark.parametrize(
    ("links", "A", "message"),
    [
        ([("A", "B", 1), ("B", "A", -1)], SIGMOID, "the loop . -> . -> . has no lag at all"),
        ([("A", "B", 1, 0, PLASTIC | {"U": 2})], QIF, "U: is 2"),
        ([], population({"x": (0, "y - x")}, "x"), "state.x.derivative: unknown name 'y'"),
        ([], population({}, "h > 0"), "rate: a comparison"),
        ([], population({"x": (0, "-x")}, "x", x=1), "both a variable and a parameter"),
        ([], SIGMOID | {"I_ext": {"mean": 0, "sd": 1}}, "no single neurons to differ"),
        ([], QIF | {"I_ext": {"mean": 0, "sd": 1}}, "is its `half_width`"),
        ([], QIF | {"neuron": QIF["neuron"] | {"T_ref": 1}}, "T_ref: unknown key"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(links, A, message):
    with pytest.raises(mp.NetworkError, match=message):
        network(*links, A=A, B=SIGMOID)


def test_a_model_that_runs_away_says_where():
    with pytest.raises(mp.RunawayError, match=r"'E' runs away.* x = "):
        mp.find_cycle(network(E=population({"x": (1, "x^2 + 1")}, "x")))


def test_plasticity_from_a_hazard_needs_its_single_spikes():
    assert "plasticity" in network(("A", "B", 1, 0, PLASTIC), A=HAZARD, B=SIGMOID).sampled["A"]
