"""The amplitude response, and the size of a rhythm after a pulse."""

import numpy as np
import pytest
from conftest import NEURONS, at_phases, beta_loop, one_population, relative_error, solved

import macroprc as mp
from macroprc.results.datasets import network_of
from macroprc.solve.adjoint import amplitude
from macroprc.solve.cycle.solved import Cycle


@pytest.mark.parametrize("name", NEURONS)
def test_the_reference(name):
    cycle, expected = solved(name)[0], NEURONS[name]
    found = mp.amplitude_response(cycle, observed=cycle["population"].values[0]).isel(observed=0)
    allowed = max(1e-6, expected["checks"]["curve_change_on_refining"] / 50)
    assert found["error_estimate"] <= 1e-8
    for curve, owners in (("Y_h", "population"), ("Y_p", "synapse")):
        reference = [expected[curve][owner] for owner in found[owners].values]
        assert relative_error(at_phases(found[curve]), reference) < allowed


def test_its_mean_is_the_slope_of_each_size_in_each_input():
    cycle, _, response = beta_loop()
    network, step = network_of(cycle), 1e-3
    for name in network.names:
        value = network.parameters()[f"{name}.I_ext"]
        above, below = (
            mp.find_cycle(network.with_parameters({f"{name}.I_ext": value + d}), start=cycle)[
                "A"
            ].std("phase")
            for d in (step, -step)
        )
        found = response["Y_h"].sel(population=name).mean("phase")
        np.testing.assert_allclose(found, np.log(above / below) / (2 * step), rtol=2e-4)


def test_a_population_at_rest_has_no_size():
    data = one_population().to_dict()
    data["populations"] = {"calm": data["populations"]["E"] | {"I_ext": -3}, **data["populations"]}
    cycle = mp.find_cycle(mp.Network.from_dict(data))
    assert list(mp.amplitude_response(cycle)["observed"].values) == ["E"]
    with pytest.raises(mp.NetworkError, match="'calm' does not oscillate"):
        mp.amplitude_response(cycle, observed="calm")
    with pytest.raises(mp.NetworkError, match="'calm' hardly oscillates"):
        mp.ClosedLoop(cycle, mp.Pulse("E", "current", 1, 1), 0)
    with pytest.raises(mp.NetworkError, match="no balanced stimulus to 'calm'"):
        mp.least_power_suppression(mp.amplitude_response(cycle), "calm", "current", 0.01)


def test_a_failure_does_not_cost_the_summary(monkeypatch, cycle):
    def fail(*_):
        raise mp.ConvergenceError("too sharp")

    monkeypatch.setattr(amplitude, "refine_gradients", fail)
    with pytest.warns(mp.AccuracyWarning, match="left out: too sharp"):
        assert "Y_h" not in amplitude.amplitude_beside_prc(Cycle.read(cycle))


def test_the_sizes_after_a_pulse_are_those_of_a_simulation():
    cycle, steps = beta_loop()[0], 4000
    T = float(cycle["period"])
    pulse = mp.Pulse("GPe", "current", 1, T / 20, onset=T / 4)
    found = mp.direct_prc(cycle, pulse, [np.pi / 2], cycles=4).isel(phase=0)
    run = mp.simulate_mean_field(network_of(cycle), 4.3 * T, pulse, dt=T / steps, start=cycle)
    expected = run["A"].values[:, -4 * steps :].reshape(2, 4, steps).std(axis=2)
    errors, effects = (
        np.abs(found["size"] - expected),
        np.abs(found["size"] - found["unperturbed_size"]),
    )
    assert (errors < found["size_uncertainty"]).all()
    assert (found["size_uncertainty"] < 0.1 * effects.max("cycle")).all()
