"""Where a density cannot be solved, it is simulated or its neurons are sampled."""

import numpy as np
import pytest
from conftest import DATA, at_phases, reference_network, relative_error, solved

import macroprc as mp
from macroprc.solve.cycle import orbit, refinement
from macroprc.solve.search import attractors, fallback


def fail(*_, **__):
    raise mp.ConvergenceError("it is too hard")


@pytest.mark.parametrize("name", ["lif_inhibitory", "potassium"])
def test_a_cycle_without_room_is_simulated_within_its_stated_error(monkeypatch, tmp_path, name):
    exact_cycle, exact = solved(name)
    monkeypatch.setattr(orbit, "MOST_BYTES", 10_000)
    mp.write_result(mp.find_cycle(reference_network(name)), tmp_path / "cycle.nc")
    adjoint = mp.solve_adjoint(cycle := mp.read_result(tmp_path / "cycle.nc"))
    assert "simulated at steps" in adjoint.attrs["stepped"]
    assert abs(cycle["period"] / exact_cycle["period"] - 1) < cycle["error_estimate"]
    for curve in ("A", "Z_h", "Z_p"):
        gap = relative_error(at_phases(adjoint[curve]), at_phases(exact[curve]))
        assert gap < adjoint["error_estimate"] <= 0.05
    with pytest.raises(mp.ConvergenceError, match="too sharp"):
        mp.amplitude_response(cycle)


@pytest.mark.parametrize("failing", ["search", "refinement"])
def test_neurons_are_sampled_where_their_density_fails(monkeypatch, failing):
    exact = solved("noisy_inhibitory")[0]
    if failing == "search":
        monkeypatch.setattr(attractors.Search, "attempts", fail)
    else:
        monkeypatch.setattr(refinement, "converge", fail)
        monkeypatch.setattr(fallback, "stepped_cycle", fail)
    cycle = mp.find_cycle(network := reference_network("noisy_inhibitory"), 0.15)
    assert (cycle.attrs["method"], cycle.attrs["fallback"]) == ("sampled", "it is too hard")
    assert abs(cycle["period"] - exact["period"]) < 5 * cycle["period_error"]
    for tolerance, method in ((1e-6, None), (0.15, "density")):
        with pytest.raises(mp.ConvergenceError, match="too hard$"):
            mp.find_cycle(network, tolerance, method)


def test_a_failure_of_both_ways_names_both(monkeypatch):
    monkeypatch.setattr(attractors.Search, "attempts", fail)
    monkeypatch.setattr(attractors.SampledSearch, "attempts", fail)
    with pytest.raises(mp.ConvergenceError, match="too hard\nNor could its neurons be sampled"):
        mp.find_cycle(reference_network("noisy_inhibitory"))


def test_strong_adaptation_settles():
    cycle = mp.find_cycle(network := mp.read_network(DATA / "faults/unsettled_adaptation.yaml"))
    assert cycle["error_estimate"] < 1e-4 and "stepped" not in cycle.attrs
    later = mp.simulate_mean_field(network, float(cycle["period"]), start=cycle)
    np.testing.assert_allclose(later["A"].mean("time"), cycle["A"].mean("phase"), rtol=0.01)


def test_brunels_first_regime_has_volleys_without_a_width():
    """NEST's network fires at about 320 Hz, in volleys one delay apart."""
    with pytest.raises(mp.NoRhythmError, match=r"every 1\.5 ms, at about 3[12]\d Hz") as caught:
        mp.find_cycle(mp.read_network(DATA / "faults/brunel_volleys.yaml"), method="sampled")
    assert caught.value.behaviour is mp.Behaviour.VOLLEYS
