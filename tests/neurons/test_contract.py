"""The contract of a population: the four ways to take a kind of neuron agree with each other.

Each kind has one network with a rhythm. A new kind adds one to `RHYTHMS`. Sampled neurons have only
one way, so their own tests hold them against closed forms and densities.
"""

import numpy as np
import poisson_kind
import pytest
from conftest import (
    NAMED_KINDS,
    NEURONS,
    at_phases,
    once_a_run,
    one_population,
    reference_network,
    relative_error,
    solved,
)
from stateful_examples import rate_and_period, variant

import macroprc as mp
from macroprc.execution import compiler
from macroprc.network.assembly import circuit_of
from macroprc.network.neurons import KINDS, ExpRecovery
from macroprc.neurons.abilities import SingleNeurons
from macroprc.numerics import fourier
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.solved import outputs_in


def inhibited(I_ext, hazard):
    return one_population(I_ext, -60, tau_s=5, delay=4, hazard=hazard | {"T_ref": 8})


def table():
    h, r = np.linspace(-12, 8, 61), np.linspace(8, 48, 41)
    S = np.outer(np.logaddexp(0, 2 * h), -np.expm1(-((r - 8) ** 2) / 18))
    return {"kind": "table", "h": h.tolist(), "r": r.tolist(), "S": S.tolist()}


def with_an_outsider():
    """The population `outsider` is of a kind that the package does not know."""
    data = inhibited(4, {"kind": "exp_recovery", "tau": 3}).to_dict()
    twin = {"kind": "exp_recovery", "T_ref": 0, "tau": 0}
    data["populations"] = {"outsider": {"I_ext": -3, "tau_s": 2, "neuron": twin}} | data[
        "populations"
    ]
    data["connections"] += [
        {"from": "outsider", "to": "E", "J": 9, "delay": 0.5},
        {"from": "E", "to": "outsider", "J": 6},
        {"from": "outsider", "to": "outsider", "J": -12, "delay": 1},
    ]
    return mp.Network.from_dict(data)


def with_a_rate_model():
    """It has a state and a conductance, sends with plasticity, and hears a hazard."""
    state = {"V": {"derivative": "(h - V) / 4"}}
    mass = {"kind": "rate_model", "state": state, "rate": "0.1 * sigmoid(V + 0.1*h)"}
    synapses = {"fast": {"tau": 2}, "shunt": {"tau": 3, "reversal": -2}}
    hazard = {"kind": "exp_recovery", "T_ref": 5, "tau": 3}
    plasticity = {"U": 0.6, "tau_rec": 10, "tau_fac": 20}
    return mp.Network.from_dict(
        {
            "populations": {
                "I": {"I_ext": -1, "synapses": synapses, "neuron": mass},
                "E": {"I_ext": 2, "tau_s": 3, "neuron": hazard},
            },
            "connections": [
                {"from": "E", "to": "I", "synapse": "fast", "J": 60, "delay": 2},
                {"from": "I", "to": "I", "synapse": "shunt", "J": 2, "delay": 1},
                {"from": "I", "to": "E", "J": -200, "delay": 2, "plasticity": plasticity},
            ],
        }
    )


RHYTHMS = {
    "exp_recovery": inhibited(4, {"kind": "exp_recovery", "tau": 3}),
    "gamma": inhibited(5, {"kind": "gamma", "shape": 2.5}),
    "spike_response": inhibited(4, {"kind": "spike_response", "reset": 2, "tau": 3}),
    "formula": inhibited(4, {"kind": "formula", "rate": "softplus(2*h) * tanh((r - T_ref)/2)"}),
    "table": inhibited(4, table()),
    "lif": variant("lif_inhibitory"),
    "equations": variant("potassium"),
    "noisy_lif": variant("noisy_inhibitory").with_parameters({"J": -900}),
    "rate_model": with_a_rate_model(),
    "qif": reference_network("qif_ping"),
    "a spread": variant("lif_inhibitory", sd=1.5),
    "an outsider": with_an_outsider(),
}
pytestmark = pytest.mark.parametrize("kind", RHYTHMS)


@pytest.fixture(autouse=True)
def outsider(kind, monkeypatch):
    if kind == "an outsider":
        usual = ExpRecovery.population

        def population(self, name, setting):
            return poisson_kind.Poisson(name) if name == "outsider" else usual(self, name, setting)

        monkeypatch.setattr(ExpRecovery, "population", population)
        monkeypatch.setattr(compiler, "cache_folder", lambda: None)  # it would not notice an edit


@once_a_run
def rhythm(kind):
    for name, case in NEURONS.items():
        if mp.Network.from_dict(case["network"]) == RHYTHMS[kind]:
            return solved(name)
    cycle = mp.find_cycle(RHYTHMS[kind], 1e-5 if kind != "table" else 1e-3)
    return cycle, mp.solve_adjoint(cycle)


def test_the_network_has_its_kind_and_every_kind_has_a_network(kind):
    kinds = {each.neuron.kind for each in RHYTHMS[kind].populations.values()}
    assert set(KINDS) <= {*RHYTHMS, *NAMED_KINDS} and (kind in kinds or kind not in KINDS)


def test_a_simulation_settles_to_the_steady_state_and_follows_a_weak_drive(kind):
    """With a twentieth of its weights, and a drive of 50 Hz that shows the linear response."""
    weights = {k: v / 20 for k, v in RHYTHMS[kind].parameters().items() if k.endswith(".J")}
    weights |= {"E.I_ext": -2} if "E" in RHYTHMS[kind].names else {}  # or its cells ring alone
    network, omega, found = RHYTHMS[kind].with_parameters(weights), np.pi / 10, []
    rest = mp.steady_states(network, 1).isel(state=0)
    drive = mp.Stimulus(network.names[0], "current", lambda t: 1e-3 * np.cos(omega * t))
    for steps in (100, 200):
        run = mp.simulate_mean_field(network, 400, drive, dt=20 / steps, start=rest)
        A, time = run["A"].values[:, -steps:], run["time"].values[-steps:]
        found.append(np.array([A.mean(axis=1), 2e3 * A @ np.exp(-1j * omega * time) / steps]))
    mean, swing = (4 * found[1] - found[0]) / 3
    response = mp.linear_response(network, 50).isel(population=0, frequency=0)
    np.testing.assert_allclose(mean.real, rest["A"], rtol=2e-4)
    np.testing.assert_allclose(
        swing, response["gain"] * np.exp(-1j * response["phase_lag"]), rtol=0.01
    )


def test_the_variation_is_the_equations_slope_and_the_costate_its_transpose(kind):
    """This holds on any periodic activity, whether or not that is a cycle."""
    circuit, rng = circuit_of(RHYTHMS[kind]), np.random.default_rng(0)

    def smooth():
        return fourier.resample(rng.standard_normal((len(circuit.sender), 8)), 96)

    means = outputs_in(rhythm(kind)[0]).mean(axis=1, keepdims=True)
    orbit = Orbit(circuit, means * (1 + 0.1 * smooth()), 0.55)
    equations = Equations(orbit, grids := orbit.grids(1e-10, 16))
    none = np.zeros(len(orbit.A))
    v, w = equations.pack(change := smooth(), none, 0.7), equations.pack(smooth(), none + 1, -1.3)
    allowed = 1e-4 if kind == "table" else 1e-8
    assert equations.apply(v) @ w == pytest.approx(v @ equations.apply_transposed(w), rel=allowed)

    def spikes(step):
        A = orbit.A + step * change * equations.scale
        parts = Orbit(circuit, A, orbit.omega * (1 + 0.7 * step)).responses(grids)
        return (circuit.by_output([part.spikes for part in parts]) - A) / equations.scale

    slope = (spikes(1e-5) - spikes(-1e-5)) / 2e-5
    assert relative_error(equations.unpack(equations.apply(v))[0], slope) < 100 * allowed


def test_the_stepper_keeps_the_cycle_to_second_order(kind):
    cycle, errors = rhythm(kind)[0], []
    T = float(cycle["period"])
    for steps in (128, 384):
        run = mp.simulate_mean_field(RHYTHMS[kind], 2 * T, dt=T / steps, start=cycle)
        errors.append(
            relative_error(run["A"][:, steps:], at_phases(cycle["A"], 2 * steps)[:, 1::2])
        )
        np.testing.assert_allclose(run["mass"], 1, atol=1e-10)
    assert errors[1] < min(errors[0] / 5, 0.01)


def test_a_weak_pulse_shifts_the_rhythm_as_the_adjoint_predicts(kind):
    cycle, adjoint = rhythm(kind)
    turns = adjoint["normalisation"] * adjoint["period"] / (2 * np.pi)
    assert np.abs(turns - 1).max() < 30 * adjoint["error_estimate"]
    name = RHYTHMS[kind].names[0]
    pulse = [mp.Pulse(name, "current", 0.003, 1), mp.Pulse(name, "synapse", 0.003, 1, onset=2)]
    direct = mp.direct_prc(cycle, pulse, 3, tolerance=3e-3)["phase_shift"]
    assert (
        relative_error(direct, mp.predict_prc(adjoint, pulse, 3, check=False)["phase_shift"]) < 0.02
    )


def test_single_neurons_keep_the_mean_fields_rhythm(kind):
    network, cycle = RHYTHMS[kind], rhythm(kind)[0]
    if not circuit_of(network).all_have(SingleNeurons):
        with pytest.raises(mp.NetworkError, match="has no single neurons"):
            mp.simulate_network(network, 10)
        return
    T = float(cycle["period"])
    run = mp.simulate_network(network, round(20 * T), 20_000, start=cycle)
    assert rate_and_period(run, T) == pytest.approx((float(cycle["A"][0].mean()), T), rel=0.01)
    np.testing.assert_allclose(run["s"].mean("time"), cycle["s"].mean("phase"), rtol=0.03)
