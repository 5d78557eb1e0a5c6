"""Branches of cycles, with each bifurcation confirmed by simulation on both of its sides."""

import numpy as np
import pytest
from conftest import DATA, ROOT, at_phases, one_population, relative_error
from studies import snakemake

import macroprc as mp
from macroprc.solve.branches.continuation import Box
from macroprc.study.folder import create_study

BISTABLE = ROOT / "config/networks/bistable_inhibition.yaml"


@pytest.fixture(scope="module")
def folded():
    return mp.follow_cycle(mp.find_cycle(mp.read_network(BISTABLE)), "delay", 3.3, 3.7, step=0.15)


def value_of(branch, kind):
    return branch["bifurcation_value"].values[branch["kind"].values == kind].item()


def test_a_fold_ends_the_rhythm_of_a_simulation(folded):
    network, fold = mp.read_network(BISTABLE), value_of(folded, "fold")
    assert folded["uncertainty"].max() < 1e-5 and "incomplete" not in folded.attrs
    last = folded.isel(point=int(folded["value"].where(folded["stable"]).argmin("point")))
    for offset, lasts in ((0.003, True), (-0.003, False)):
        moved = network.with_parameters({"delay": fold + offset})
        A = mp.simulate_mean_field(moved, 12_000, dt=0.04, start=last)["A"].values[0, -1000:]
        assert (np.ptp(A) > 0.3 * A.mean()) if lasts else (np.ptp(A) < 0.02 * A.mean())


def test_the_unstable_stretch_runs_from_the_fold_to_the_hopf_point(folded):
    hopf = mp.bifurcation_points(mp.read_network(BISTABLE), "delay", 3.3, 3.7)
    assert value_of(folded, "Hopf") == pytest.approx(hopf["value"].values.max(), abs=1e-7)
    stable, values = folded["stable"].values, folded["value"].values
    assert np.abs(np.diff(stable.astype(int))).sum() == 1
    assert value_of(folded, "fold") < values[~stable].min() < 3.42 < 3.59 < values[~stable].max()
    assert np.isnan(folded["Z_h"][~stable]).all() and np.isfinite(folded["Z_h"][stable]).all()


def test_a_point_has_the_cycle_and_the_prc_of_its_network(folded):
    point = folded.isel(point=int(folded["value"].argmax("point")))
    adjoint = mp.solve_adjoint(
        mp.find_cycle(mp.read_network(BISTABLE).with_parameters({"delay": 3.7}))
    )
    assert point["error_estimate"] < 2e-6
    assert float(point["period"]) == pytest.approx(float(adjoint["period"]), rel=1e-6)
    error = relative_error(at_phases(point["Z_h"]), at_phases(adjoint["Z_h"]))
    assert error < point["error_estimate"]


def test_a_period_doubling_makes_the_volleys_of_a_simulation_alternate():
    network = mp.read_network(DATA / "paced_inhibition.yaml").with_parameters({"I->I.J": -48.8})
    cycle = mp.find_cycle(network)
    branch = mp.follow_cycle(cycle, "I->I.J", -49, -48.8, step=0.3)
    doubling, child = value_of(branch, "period doubling"), branch["branch"].values == 1
    assert branch["stable"][child].all() and (branch["value"][child] < doubling).all()
    np.testing.assert_allclose(branch["period"][child], 2 * cycle["period"], rtol=1e-4)
    period, nudge = float(cycle["period"]), mp.Pulse("I", "current", 0.2, 2)
    for offset, alternates in ((0.4, False), (-0.4, True)):
        moved = network.with_parameters({"I->I.J": doubling + offset})
        run = mp.simulate_mean_field(moved, 600 * period, nudge, dt=period / 400, start=cycle)
        one, other = run["A"].values[0, -800:].reshape(2, -1)
        gap = np.abs(one - other).max() / one.max()
        assert (gap > 0.3) if alternates else (gap < 1e-3)


def test_a_doubled_cycle_ends_where_its_period_halves():
    network = mp.read_network(DATA / "paced_inhibition.yaml").with_parameters({"I->I.J": -49.5})
    branch = mp.follow_cycle(mp.find_cycle(network), "I->I.J", -49.5, -48.5, step=0.3)
    assert value_of(branch, "period halving") == pytest.approx(-48.9405, abs=2e-3)


def test_past_a_torus_point_a_beat_grows():
    changes = {"I->I.delay": 4.5, "E->I.J": 15, "I.I_ext": -1.5, "I->I.J": -145}
    network = mp.read_network(DATA / "paced_inhibition.yaml").with_parameters(changes)
    cycle = mp.find_cycle(network)
    torus = value_of(mp.follow_cycle(cycle, "I->I.J", -150, -145, step=0.3), "torus")
    period, nudge = float(cycle["period"]), mp.Pulse("I", "current", 0.01, 2)
    for offset, grows in ((3, False), (-3, True)):
        moved = network.with_parameters({"I->I.J": torus + offset})
        run = mp.simulate_mean_field(moved, 200 * period, nudge, dt=period / 400, start=cycle)
        beats = np.abs(np.diff(run["A"].values[0].reshape(200, -1).sum(axis=1)))
        assert (beats[-20:].max() > beats[60:80].max()) == grows


def test_neutral_cycles_are_neither_stable_nor_bifurcations():
    clusters = one_population(6, -20, 2, tau_s=3, delay=2.3)  # no neuron changes its cluster
    near = mp.find_cycle(clusters.with_parameters({"I_ext": 5}))
    with pytest.warns(mp.AccuracyWarning, match="too near to neutral"):
        branch = mp.follow_cycle(near, "I_ext", 5, 6.5, step=0.3)
    assert not branch.sizes["bifurcation"]
    assert not branch["stable"][branch["value"] > 5.7].any()


def test_a_range_without_the_cycle_is_refused(cycle):
    with pytest.raises(mp.NetworkError, match="outside the range"):
        mp.follow_cycle(cycle, "J", 20, 30)
    with pytest.raises(mp.NetworkError, match="branch"):
        one_population(branch={"parameter": "J", "from": 20, "to": 30})


def test_a_closed_line_is_followed_once_around(monkeypatch):
    def circle(_, point, hopf):
        x, y, h, omega = point
        return np.array([h, np.hypot(x - 0.5, y - 0.5) - 0.3, omega - 1])

    monkeypatch.setattr(Box, "residual", circle)
    box = Box(one_population(), {"I_ext": (0, 1), "J": (0, 1)})
    x, y = box.follow(np.array([0.8, 0.5, 0, 1]), 0.2)[:, :2].T - 0.5
    np.testing.assert_allclose(np.hypot(x, y), 0.3, atol=1e-10)
    assert abs(np.unwrap(np.arctan2(y, x))[-1]) == pytest.approx(2 * np.pi)


def test_one_hard_value_does_not_end_a_scan(monkeypatch):
    states = Box.states

    def failing(box, place):
        if place[0] == 0.5:
            raise mp.ConvergenceError("too many modes")
        return states(box, place)

    monkeypatch.setattr(Box, "states", failing)
    with pytest.warns(mp.AccuracyWarning, match="too many modes"):
        found = mp.steady_branch(one_population(), "J", 0, 20, samples=5)
    assert list(found["value"]) == [0, 5, 15, 20] and "too many" in found.attrs["incomplete"]
    assert list(found["stable"]) == [True, True, False, False]


def test_the_study_draws_the_branch_that_a_file_asks_for(tmp_path):
    create_study(tmp_path, bare=True)
    text = BISTABLE.read_text("utf-8").replace("to: 3.9", "to: 3.55, step: 0.3")
    (tmp_path / "config/networks/own.yaml").write_text(text, "utf-8")
    snakemake(tmp_path, "--", "results/networks/own/branch.png")
    branch = mp.read_result(tmp_path / "results/networks/own/branch.nc")
    assert list(branch["kind"].values) == ["fold"]
    assert "period" in (tmp_path / "results/networks/own/branch.csv").read_text("utf-8")
