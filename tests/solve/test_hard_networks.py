"""Ordinary networks with sparse cells, long tails or sharp bursts get a true answer."""

import numpy as np
import pytest
from conftest import DATA, at_phases, one_population, period_slope, relative_error

import macroprc as mp
from macroprc.errors import ConvergenceError
from macroprc.neurons.renewal import fields
from macroprc.numerics import fourier
from macroprc.solve.cycle import equations, orbit


def hard(name, **sections):
    network = mp.read_network(next((DATA / "hard").glob(f"{name}.*")))
    return mp.Network.from_dict(network.to_dict() | sections)


@pytest.mark.parametrize(
    ("name", "period", "digits"),
    [
        ("gamma_cells", 93.938, 3),
        ("rhythm_beside_rest", 13.736, 3),
        ("bursting_interneurons", 34.564, 3),
        ("slow_sparse_ping", 43.65678, 5),
    ],
)
def test_the_period(name, period, digits):
    cycle = mp.find_cycle(hard(name))
    assert round(float(cycle["period"]), digits) == period
    assert cycle["error_estimate"] <= 1e-4 and np.isfinite(cycle["q"]).all()


def test_the_prc_of_cells_with_long_tails():
    network = hard("long_tails")
    adjoint = mp.solve_adjoint(mp.find_cycle(network))
    slope = period_slope(network, f"{network.names[0]}.I_ext", 1e-2)
    expected = -2 * np.pi * slope / float(adjoint["period"]) ** 2
    assert float(adjoint["Z_h"][0].mean()) == pytest.approx(expected, rel=1e-5)


def test_cells_at_one_hertz_get_a_verdict_and_a_mode():
    state = mp.steady_states(hard("sparse_rest")).isel(state=0)
    np.testing.assert_allclose(1e3 * state["A"], [1.041, 7.572], atol=5e-4)
    assert state["stable"] and -np.inf < state["growth_rate"][0] < 0


def test_saturated_neurons_are_neutral_clocks():
    state = mp.steady_states(one_population(60, 0, 0)).isel(state=0)
    assert not state["stable"] and state["growth_rate"][0] == 0
    assert float(state["angular_frequency"][0]) == pytest.approx(2 * np.pi / 10)


def test_bursts_that_are_too_sharp_say_what_spiking_neurons_do():
    network = hard("sharp_bursts", rhythm={"start": {}})
    with pytest.raises(mp.NoRhythmError, match=r"'I' fires as soon as .* a spiking") as caught:
        mp.find_cycle(network)
    assert caught.value.behaviour is mp.Behaviour.SATURATED


def test_densities_that_do_not_fit_in_memory_are_refused(monkeypatch, cycle):
    monkeypatch.setattr(orbit, "MOST_BYTES", 10_000)
    with pytest.raises(mp.ConvergenceError, match="MB, most of which the ages of population 'E'"):
        mp.solve_adjoint(cycle, 1e-6)


def test_a_cycle_is_the_same_if_it_is_first_tried_without_factors(monkeypatch, adjoint):
    monkeypatch.setattr(equations, "_SHARP", 0)
    found = mp.solve_adjoint(mp.find_cycle(one_population()))
    assert relative_error(at_phases(found["Z_h"]), at_phases(adjoint["Z_h"])) < 2e-8


def test_only_a_spectrum_that_rises_again_is_cut():
    phase = fourier.phases(512)
    smooth = np.exp(20 * (np.cos(phase) - 1))
    kinked = np.abs(np.sin(phase / 2))
    cleaned = fourier.without_aliases(np.array([smooth + 1e-5 * np.cos(250 * phase), kinked]))
    np.testing.assert_allclose(cleaned, [smooth, kinked], rtol=0, atol=1e-13)


def test_a_cycle_outlives_a_failure_of_its_fields(monkeypatch):
    def fail(*_, **__):
        raise ConvergenceError("too many ages")

    monkeypatch.setattr(fields, "_Steps", fail)
    with pytest.warns(mp.AccuracyWarning, match="left out: too many ages"):
        cycle = mp.find_cycle(one_population())
        adjoint = mp.solve_adjoint(cycle)
    assert "q" not in cycle and "too many ages" in cycle.attrs["left_out"]
    assert float(adjoint["period"]) == pytest.approx(10.5178, abs=1e-4)


def test_a_verdict_of_rest_lists_what_was_tried():
    with pytest.raises(mp.NoRhythmError) as caught:
        mp.find_cycle(one_population(0, 1, 0))
    text = str(caught.value)
    assert text.count("a pulse of") == 4 and "No other start was tried" in text


def test_a_named_start_decides_between_rest_and_rhythm():
    network, kick = hard("rhythm_beside_rest"), mp.Pulse("E", "current", 8, 3)
    rest = mp.steady_states(network, modes=1).isel(state=0)
    with pytest.raises(mp.NoRhythmError, match="from a steady state, the network settles"):
        mp.find_cycle(network, start=rest)
    cycle = mp.find_cycle(network, start=mp.simulate_mean_field(network, 60, kick, start=rest))
    assert round(float(cycle["period"]), 3) == 13.736
    pulse = {"population": "E", "route": "current", "amplitude": 8, "duration": 3}
    named = hard("rhythm_beside_rest", rhythm={"start": {"steady_state": 1, "pulse": pulse}})
    assert float(mp.find_cycle(named)["period"]) == pytest.approx(float(cycle["period"]), abs=1e-7)
    moved = mp.find_cycle(network.with_parameters({"I_ext": -5.9}), start=cycle)
    assert moved.attrs["start"].startswith("a cycle of 13.7")
    with pytest.raises(mp.NetworkError, match="steady_state: is 9, but the network has"):
        mp.find_cycle(hard("rhythm_beside_rest", rhythm={"start": {"steady_state": 9}}))


def test_irregular_activity_has_an_exponent_that_holds_at_half_the_step():
    with pytest.raises(mp.NoRhythmError, match=r"Lyapunov exponent .* at half the step") as caught:
        mp.find_cycle(hard("irregular", rhythm={"start": {}}))
    assert caught.value.behaviour is mp.Behaviour.IRREGULAR
