import pickle
import warnings

import numpy as np
import pytest
from conftest import (
    DATA,
    REFERENCE,
    at_phases,
    once_a_run,
    one_population,
    reference_network,
    relative_error,
    solved,
)

import macroprc as mp
from macroprc.solve.cycle import refinement
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.solved import Cycle


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_cases_without_any_setting(name):
    expected, (cycle, adjoint) = REFERENCE[name], solved(name)
    assert float(cycle["period"]) == pytest.approx(expected["period"], abs=1e-9)
    for result, curve in ((cycle, "A"), (cycle, "I_s"), (adjoint, "Z_I"), (adjoint, "Z_h")):
        values = np.array(list(expected[curve].values()))
        error = relative_error(at_phases(result[curve]), values)
        reference_error = 1e-9 + 5e-11 / np.abs(values).max(axis=1).min()
        assert error <= result["error_estimate"] + reference_error
        assert result["error_estimate"] <= 1e-8


@once_a_run
def true_curves(name):
    return mp.solve_adjoint(solved(name)[0], 1e-11)[["A", "I_s", "Z_I", "Z_h"]]


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, None])
def test_error_estimate_bounds_the_true_error(name, tolerance):
    (cycle, adjoint), truth = solved(name), true_curves(name)
    if tolerance:
        adjoint = mp.solve_adjoint(cycle := mp.find_cycle(reference_network(name), tolerance))
    for result, curve in ((cycle, "A"), (cycle, "I_s"), (adjoint, "Z_I"), (adjoint, "Z_h")):
        error = relative_error(at_phases(result[curve], 97), at_phases(truth[curve], 97))
        assert error <= result["error_estimate"] <= (tolerance or 1e-8)


@pytest.mark.parametrize(
    ("tau", "period"), [(2, 10.3274232719), (7, 10.6144821250), (15, 10.9117033614)]
)
def test_period_against_recovery_time(tau, period):
    assert float(mp.find_cycle(one_population(tau=tau))["period"]) == pytest.approx(
        period, abs=1e-9
    )


def test_density_starts_at_the_activity_and_holds_every_neuron(cycle):
    assert cycle["q"].dims == ("population", "phase", "age")
    assert cycle["q"].min() >= 0
    np.testing.assert_allclose(cycle["q"].isel(age=0), cycle["A"], atol=1e-10)
    np.testing.assert_allclose(cycle["q"].integrate("age"), 1, atol=1e-3)


def test_floquet_multipliers_of_the_paper(cycle):
    found = mp.floquet_multipliers(cycle)
    values = (found["modulus"] * np.exp(1j * found["argument"])).values[:5]
    expected = [0.96348, 0.92781, 0.89911, 0.84894 + 0.01665j, 0.84894 - 0.01665j]
    np.testing.assert_allclose(values, expected, atol=1e-5, rtol=0)
    assert float(cycle["leading_multiplier"]) == pytest.approx(0.96348, abs=1e-4)


def test_two_halves_are_the_whole(adjoint):
    half = REFERENCE["excitatory"]["network"]["populations"]["E"]
    links = [{"from": b, "to": a, "J": 7.5} for a in "AB" for b in "AB"]
    split = mp.solve_adjoint(
        mp.find_cycle(
            mp.Network.from_dict({"populations": {"A": half, "B": half}, "connections": links})
        )
    )
    assert float(split["period"]) == pytest.approx(float(adjoint["period"]), abs=1e-9)
    for name in ("Z_I", "Z_h"):
        assert (
            relative_error(at_phases(split[name]).sum(axis=0), at_phases(adjoint[name])[0]) < 1e-8
        )


def test_reordering_populations_moves_only_the_origin():
    data = REFERENCE["ei"]["network"]
    swapped = data | {"populations": dict(reversed(data["populations"].items()))}
    adjoint, other = solved("ei")[1], mp.solve_adjoint(mp.find_cycle(mp.Network.from_dict(swapped)))
    assert other["A"].sel(population="I").argmax("phase") == 0
    assert float(other["period"]) == pytest.approx(float(adjoint["period"]), abs=1e-9)
    first, second = (
        np.fft.rfft(at_phases(a["Z_I"].sel(population=["E", "I"]), 256))[:, :20]
        for a in (adjoint, other)
    )
    shift = np.angle(second[0, 1] / first[0, 1])
    assert relative_error(second, first * np.exp(1j * shift * np.arange(20))) < 1e-8


@pytest.mark.parametrize(
    ("I_ext", "J", "tau", "omega"),
    [
        (0, 8.439589278, 0, 0.601764883),
        (2, 2.166985968, 0, 0.621561186),
        (2, 7.718352476, 5, 0.584967899),
    ],
)
def test_either_side_of_a_supercritical_hopf_point(I_ext, J, tau, omega):
    small = mp.find_cycle(one_population(I_ext, 1.01 * J, tau))
    assert 2 * np.pi / float(small["period"]) == pytest.approx(omega, rel=1e-3)
    assert 0.1 < float(small["A"].std() / small["A"].mean()) < 0.4
    with pytest.raises(mp.NoRhythmError, match=r"steady rate of 0\.09.* kHz.*ringing.*decays at"):
        mp.find_cycle(one_population(I_ext, 0.99 * J, tau))


def test_no_rhythm_gives_the_rate_and_the_decay():
    with pytest.raises(mp.NoRhythmError, match=r"0\.0916386 kHz.*0\.01083 per ms") as caught:
        mp.find_cycle(one_population(0, 1, 0))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.behaviour is mp.Behaviour.REST
    assert error.rates == pytest.approx((0.091638576758,), abs=1e-12)


def two_apart(second_T_ref):
    one = REFERENCE["inhibitory_delay"]["network"]["populations"]["I"]
    other = one | {"hazard": one["hazard"] | {"T_ref": second_T_ref}}
    links = [
        {"from": name, "to": name, "J": -60, "delay": delay}
        for name, delay in (("A", 4), ("B", second_T_ref / 2))
    ]
    return mp.Network.from_dict({"populations": {"A": one, "B": other}, "connections": links})


def test_quasi_periodic_activity_is_named():
    evidence = "activity is quasi-periodic.*Lyapunov.*half the step"
    with pytest.raises(mp.NoRhythmError, match=evidence) as caught:
        mp.find_cycle(two_apart(10.7))
    assert caught.value.behaviour is mp.Behaviour.QUASI_PERIODIC


def test_uncoupled_twins_have_no_single_phase():
    with pytest.raises(mp.NoRhythmError, match="neutral") as caught:
        mp.find_cycle(two_apart(8))
    assert caught.value.behaviour is mp.Behaviour.NEUTRAL


def test_least_period_of_an_orbit_found_twice_over(cycle):
    orbit = Cycle.read(cycle).orbit
    twice = Orbit(orbit.circuit, np.tile(orbit.A, 2), orbit.omega / 2).with_least_period()
    assert twice.period == pytest.approx(orbit.period)
    assert orbit.distance(twice) < 1e-10


def test_a_tolerance_under_rounding_is_refused():
    with pytest.raises(mp.ConvergenceError, match="lost in rounding"):
        mp.find_cycle(one_population(), tolerance=1e-16)


def test_with_too_few_phases_a_tolerance_fails_and_the_default_states_its_error(monkeypatch, cycle):
    monkeypatch.setattr(refinement, "most_phases", lambda _: 112)
    with pytest.raises(mp.ConvergenceError, match="reached a relative error of .*, not 1e-08"):
        mp.find_cycle(one_population(), tolerance=1e-8)
    with warnings.catch_warnings(action="error", category=mp.AccuracyWarning):
        coarse = mp.find_cycle(one_population())
    error = relative_error(at_phases(coarse["A"], 97), at_phases(cycle["A"], 97))
    assert 1e-8 < error < coarse["error_estimate"] < 1e-4


def test_a_single_grid_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(refinement, "most_phases", lambda _: 64)
    with pytest.raises(mp.ConvergenceError, match="too sharp to resolve"):
        mp.find_cycle(one_population(), 1e-6)


def test_a_selection_or_another_result_is_refused(cycle, adjoint):
    with pytest.raises(mp.NetworkError, match="selection"):
        mp.solve_adjoint(cycle.isel(phase=slice(0, 40)))
    with pytest.raises(mp.NetworkError, match="find_cycle"):
        mp.solve_adjoint(adjoint)


def clustering(delay, I_ext=3, tau=2, **sections):
    return one_population(I_ext, -20, tau, tau_s=3, delay=delay, **sections)


def test_two_clusters_have_the_period_of_the_activity():
    cycle = mp.find_cycle(clustering(2.3))
    assert float(cycle["period"]) < 6  # though no neuron can fire within 10 ms
    assert float(cycle["A"].mean() * cycle["period"]) == pytest.approx(0.5, abs=0.02)


def test_a_rhythm_beside_a_stable_rest_state():
    network = clustering(3.5)
    assert mp.steady_states(network)["stable"].item()
    assert mp.find_cycle(network).attrs["start"] == "a synchronous start"


def test_a_rhythm_that_only_an_unstable_mode_leads_to():
    network = one_population(-5, 52, 0)
    first, *later = mp.find_rhythms(network)["behaviour"].values
    assert first == mp.Behaviour.REST and mp.Behaviour.RHYTHM in later
    assert mp.find_cycle(network).attrs["start"].startswith("the mode")


def test_the_file_chooses_among_rhythms_of_one_and_two_clusters():
    rhythms = mp.find_rhythms(clustering(3.15, 3.5, 1.5))
    one, two = rhythms["period"].values
    assert list(rhythms["chosen"].values) == [True, False]
    assert one > 10 > 6 > two
    chosen = mp.find_cycle(clustering(3.15, 3.5, 1.5, rhythm={"period": 5.5}))
    assert float(chosen["period"]) == pytest.approx(two, rel=1e-4)
    with pytest.raises(mp.NetworkError, match="no rhythm is near 30 ms; choose among"):
        mp.find_cycle(clustering(3.15, 3.5, 1.5, rhythm={"period": 30}))


@pytest.mark.filterwarnings("ignore::macroprc.AccuracyWarning")
@pytest.mark.parametrize(
    ("name", "period"),
    [
        ("weak_third_harmonic", 3.812),
        ("unheard_population", 7.7333),
        ("beats_of_seven_cycles", 4.1597),
    ],
)
def test_networks_that_the_survey_found_hard(name, period):
    cycle = mp.find_cycle(mp.read_network(DATA / f"{name}.json"))
    assert float(cycle["period"]) == pytest.approx(period, abs=1e-3)
    if name == "unheard_population":
        assert np.abs(mp.solve_adjoint(cycle)["Z_I"][1]).max() < 1e-10
