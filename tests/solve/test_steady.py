import math

import numpy as np
import pytest
from conftest import REFERENCE, ROOT, one_population, reference_network
from scipy.special import lambertw

import macroprc as mp
from macroprc.paper import brunel


def modes(states, index=0):
    state = states.isel(state=index)
    return (state["growth_rate"] + 1j * state["angular_frequency"]).values[
        : int(state["mode_count"])
    ]


@pytest.mark.parametrize(
    ("I_ext", "J", "tau", "rates", "eigenvalues"),
    [
        (
            2,
            15,
            0,
            [0.099697570577],
            [
                0.0004251263 + 0.6264808194j,
                0.0003791765 + 1.2528573350j,
                0.0002901814 + 1.8792594130j,
            ],
        ),
        (0, 1, 0, [0.091638576758], [-0.0108338479 + 0.5790668520j, -0.0361916849 + 1.1726487520j]),
        (2, 15, 5, [0.095089708638], [0.0022844435 + 0.5976397444j, -0.0016365478 + 1.1946502257j]),
        (0, 5, 5, [0.079690762561], [-0.0171171056 + 0.5022682108j]),
        (-7, 100, 0, [0.000997481729, 0.044945364870, 0.099478197625], []),
        (-7, 100, 5, [0.000992008941, 0.054077429894, 0.090485545980], []),
    ],
)
def test_reference_states(I_ext, J, tau, rates, eigenvalues):
    states = mp.steady_states(one_population(I_ext, J, tau))
    np.testing.assert_allclose(states["A"].values[:, 0], rates, atol=2e-12, rtol=0)
    np.testing.assert_allclose(modes(states)[: len(eigenvalues)], eigenvalues, atol=1e-9, rtol=0)
    if len(rates) == 3:
        assert list(states["stable"].values) == [True, False, False]
        assert modes(states, 1)[0].imag == 0 < modes(states, 1)[0].real


def test_dead_time_modes_are_lamberts():
    expected = [lambertw(1.5 * math.exp(1.5), n) / 5 - 0.3 for n in range(1, 7)]
    np.testing.assert_allclose(
        modes(mp.steady_states(one_population(math.log(0.3), 0, 0, 5))), expected, atol=1e-9
    )


@pytest.mark.parametrize("shape", [10, 7.5])
def test_gamma_closed_form(shape):
    states = mp.steady_states(
        one_population(0, 0, hazard={"kind": "gamma", "shape": shape, "rate": 0.1})
    )
    assert states["A"].item() == pytest.approx(0.1 / shape, abs=1e-13)
    assert modes(states)[0] == pytest.approx(0.1 * (np.exp(2j * np.pi / shape) - 1), abs=1e-9)


@pytest.mark.parametrize(
    "network",
    [*map(reference_network, REFERENCE), one_population(3, 0.92, 0), one_population(2, 40, 0)],
)
def test_verdicts_hold_at_twice_the_resolution(network):
    usual, doubled = (mp.steady_states(network, 1, resolution) for resolution in (1, 2))
    assert list(usual["unstable_modes"].values) == list(doubled["unstable_modes"].values)
    assert np.abs(modes(usual)).min() > 1e-3  # never the trivial root


def test_every_unstable_mode_is_listed():
    """Newton's method on the closed form, from each harmonic, finds the same ones."""
    states = mp.steady_states(one_population(2, 40, 0))
    A = states["A"].item()
    nu, z = math.exp(2 + 40 * A), 2j * np.pi * A * np.arange(1, 200)
    for _ in range(50):
        value = z + nu * (1 - np.exp(-10 * z)) - z * 40 * A / (1 + 10 * z)
        z = z - value / (1 + 10 * nu * np.exp(-10 * z) - 40 * A / (1 + 10 * z) ** 2)
    assert states["unstable_modes"].item() == (z.real > 0).sum() > 20


def test_equal_populations_have_repeated_modes():
    one = {"I_ext": 0, "tau_s": 10, "hazard": {"kind": "exp_recovery", "T_ref": 10, "tau": 0}}
    links = [{"from": a, "to": b, "J": 4} for a in "ABC" for b in "ABC"]
    found = modes(
        mp.steady_states(
            mp.Network.from_dict({"populations": dict.fromkeys("ABC", one), "connections": links})
        )
    )
    whole = mp.steady_states(one_population(0, 12, 0))
    apart = modes(mp.steady_states(one_population(whole["h"].item(), 0, 0)))[0]
    assert found[0] == pytest.approx(modes(whole)[0], abs=1e-9)
    assert (np.abs(found - apart) < 1e-7).sum() == 2


def test_two_bistable_populations_have_nine_states():
    one = {"I_ext": -7, "tau_s": 10, "hazard": {"kind": "exp_recovery", "T_ref": 10, "tau": 5}}
    links = [{"from": a, "to": b, "J": 100 if a == b else -1} for a in "AB" for b in "AB"]
    states = mp.steady_states(
        mp.Network.from_dict({"populations": dict.fromkeys("AB", one), "connections": links}), 1
    )
    assert states.sizes["state"] == 9
    assert int(states["stable"].sum()) == 1


@pytest.mark.parametrize(
    ("I_ext", "tau", "expected"),
    [
        (-1, 0, [(13.830543021, 0.584646372)]),
        (0, 0, [(8.439589278, 0.601764883), (16.065080753, 1.231110757)]),
        (1, 0, [(4.575680873, 0.613991481)]),
        (2, 0, [(2.166985968, 0.621561186), (5.907409213, 1.247267084)]),
        (3, 0, [(0.912273340, 0.625480843)]),
        (0, 5, [(15.378778859, 0.544032941)]),
        (1, 5, [(11.031215214, 0.566935437)]),
        (2, 5, [(7.718352476, 0.584967899)]),
    ],
)
def test_hopf_points(I_ext, tau, expected):
    points = mp.bifurcation_points(
        one_population(I_ext, 1, tau), "J", 0, 1.1 * expected[-1][0], samples=5
    )
    np.testing.assert_allclose(
        np.transpose([points["value"], points["angular_frequency"]]), expected, atol=1e-8, rtol=0
    )
    assert points["kind"].values[0] == "supercritical Hopf"
    assert list(points["on_border"].values) == [True, False][: len(expected)]


def test_fold_and_hopf_lines_satisfy_the_closed_forms():
    lines = mp.bifurcation_lines(
        one_population(tau=0), {"I_ext": (-5.2, -4.8), "J": (49, 53)}, scans=2, step=0.1
    )
    I_ext, J, A, omega = (
        lines[name].values.ravel() for name in ("x", "y", "A", "angular_frequency")
    )
    nu, z, fold = np.exp(I_ext + J * A), 1j * omega, (lines["kind"] == "fold").values
    np.testing.assert_allclose(A, 1 / (10 + 1 / nu), atol=1e-11)
    np.testing.assert_allclose(z + nu * (1 - np.exp(-10 * z)), z * J * A / (1 + 10 * z), atol=1e-9)
    np.testing.assert_allclose((J * A**2 / nu)[fold], 1, atol=1e-9)
    assert fold.any() and not fold.all()


def test_at_a_subcritical_hopf_point_an_oscillation_grows_with_its_amplitude_squared(cycle):
    network = one_population(-2, 14, 5, T_ref=10, tau_s=1, delay=13)
    point = mp.bifurcation_points(network, "J", 13.5, 14.5, samples=2).isel(point=0)
    assert point["kind"] == "subcritical Hopf" and point["on_border"]
    critical = network.with_parameters({"J": float(point["value"])})
    period, rate = 2 * np.pi / float(point["angular_frequency"]), point["A"].item()
    wave = rate * (1 + 0.03 * np.cos(cycle["phase"].values))
    start = cycle.assign(A=(cycle["A"].dims, wave[None]), period=period)
    start.attrs["network"] = critical.dynamics()
    run = mp.simulate_mean_field(critical, 600 * period, dt=period / 1000, start=start)
    amplitude = np.abs(np.fft.rfft(run["A"].values.reshape(600, -1))[300:, 1]) / (1000 * rate)
    # a' = c a³ makes 1/a² fall at the rate 2c.
    fitted = -np.polyfit(period * np.arange(300), amplitude**-2.0, 1)[0] / 2
    assert fitted == pytest.approx(float(point["cubic_coefficient"]), rel=0.05)
    assert fitted > 0


@pytest.mark.parametrize(("drive_of_I", "populations"), [(80, 1), (80.001, 2)])
def test_brunels_populations_count_as_one_only_if_they_are_alike(drive_of_I, populations):
    network = mp.read_network(ROOT / "config/networks/brunel.yaml")
    merged = brunel._as_one(network.with_parameters({"I.I_ext": drive_of_I}))
    assert len(merged.names) == populations
    leading = [modes(mp.steady_states(each))[0] for each in (network, merged)]
    assert leading[1] == pytest.approx(leading[0], rel=1e-9 if populations == 1 else 1e-3)
