import numpy as np
import pytest
from conftest import (
    REFERENCE,
    lopsided,
    one_population,
    period_slope,
    reference_network,
    relative_error,
    solved,
)

import macroprc as mp


@pytest.mark.parametrize("name", REFERENCE)
def test_normalisation_at_every_phase(name):
    adjoint = solved(name)[1]
    np.testing.assert_allclose(adjoint["normalisation"], 2 * np.pi / adjoint["period"], rtol=1e-8)


@pytest.mark.parametrize("name", ["excitatory", "dead_time", "inhibitory_delay"])
def test_mean_of_Z_h_is_the_slope_of_the_frequency(name):
    adjoint = solved(name)[1]
    slope = (
        -2
        * np.pi
        / float(adjoint["period"]) ** 2
        * period_slope(reference_network(name), f"{adjoint['population'].item()}.I_ext")
    )
    assert float(adjoint["Z_h"].mean()) == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("excitatory", None),
        ("inhibitory_delay", None),
        ("dead_time", ["E.hazard.tau"]),
        ("ei", ["I->E.J", "I.hazard.T_ref", "E->I.delay"]),
    ],
)
def test_sensitivities_are_finite_differences(name, chosen):
    network, found = reference_network(name), mp.period_sensitivity(solved(name)[1])
    assert list(found["parameter"].values) == list(network.parameters())
    for parameter in chosen or network.parameters():
        expected = period_slope(network, parameter)
        assert float(found["sensitivity"].sel(parameter=parameter)) == pytest.approx(
            expected, abs=1e-7
        )


@pytest.mark.parametrize("name", ["excitatory", "ei"])
def test_Z_q_solves_its_equation(name):
    """(∂t + ∂r) Z_q = S B + μ, by differences along the characteristics of the output grid."""
    cycle, adjoint = solved(name)
    np.testing.assert_allclose(adjoint["Z_q"].isel(age=0).mean("phase"), 0, atol=1e-12)
    step = float(adjoint["age"][1])
    assert step == pytest.approx(float(adjoint["period"]) / adjoint.sizes["phase"])
    for population, model in reference_network(name).populations.items():
        own = adjoint.sel(population=population)
        Z, x = own["Z_q"].values, adjoint["age"].values[2:-2] - model.hazard.T_ref
        ahead = [np.roll(Z, (-k, -k), (0, 1))[:, 2:-2] for k in (-2, -1, 1, 2)]
        slope = (ahead[0] - 8 * ahead[1] + 8 * ahead[2] - ahead[3]) / (12 * step)
        S = np.exp(model.I_ext + own["I_s"].values)[:, None] * -np.expm1(
            -x.clip(0) / model.hazard.tau
        )
        residual = slope - S * (Z[:, 2:-2] - own["R"].values[:, None]) - float(own["mu"])
        assert np.abs(residual[:, np.abs(x) > 2 * step]).max() < 2e-3 * np.abs(slope).max()


def test_mu_and_phase_diffusion_of_the_paper(adjoint):
    assert adjoint["mu"].item() == pytest.approx(0.0207267, abs=1e-7)
    assert adjoint["phase_diffusion"].item() == pytest.approx(0.003375, abs=1e-6)
    noise = mp.phase_noise(adjoint, 1000)
    assert float(noise["coherence_time"]) == pytest.approx(2 / 3.375e-6, rel=1e-3)
    assert float(noise["line_width"]) == pytest.approx(3.375e-6 / (2 * np.pi), rel=1e-3)


def test_a_population_that_nothing_hears_has_no_prc(adjoint):
    data = one_population().to_dict()
    data["populations"]["listener"] = {
        "I_ext": -6,
        "tau_s": 4,
        "hazard": {"kind": "exp_recovery", "T_ref": 3, "tau": 2},
    }
    data["connections"].append({"from": "E", "to": "listener", "J": 5})
    both = mp.solve_adjoint(mp.find_cycle(mp.Network.from_dict(data)))
    assert float(both["A"][1].max()) < 0.01  # it skips most cycles, so its ages have a long tail
    assert float(both["period"]) == pytest.approx(float(adjoint["period"]), abs=1e-9)
    assert np.abs(both["Z_I"][1]).max() < 1e-10


def test_unequal_synapses_and_delays_agree_with_direct_pulses():
    cycle = mp.find_cycle(lopsided())
    adjoint = mp.solve_adjoint(cycle)
    np.testing.assert_allclose(adjoint["normalisation"], 2 * np.pi / adjoint["period"], rtol=1e-7)
    for population in ("E", "I"):
        pulse = mp.Pulse(population, "synapse", 0.02, 0.5)
        predicted = mp.predict_prc(adjoint, pulse, 6)["phase_shift"]
        assert np.abs(predicted).max() > 1e-5
        assert relative_error(mp.direct_prc(cycle, pulse, 6)["phase_shift"], predicted) < 5e-3
    found = mp.period_sensitivity(adjoint)["sensitivity"]
    for name in ("I.tau_s", "E->I.delay", "I->E.J"):
        expected = period_slope(lopsided(), name)
        assert float(found.sel(parameter=name)) == pytest.approx(expected, abs=1e-7)
