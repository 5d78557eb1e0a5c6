"""Each erratum that a number can show: the printed form, and the right one."""

import numpy as np
import pytest
from conftest import at_phases, one_population, relative_error, solved
from scipy.optimize import newton

import macroprc as mp
from macroprc.paper.scheme import PaperScheme

I_EXT, J = 0.5, 1  # at tau = 0 this network rests, and rings for long enough to be measured


@pytest.fixture(scope="module")
def ringing():
    """The steady rate and the slowest mode, read off a simulation that knows neither formula."""
    run = mp.simulate_mean_field(one_population(I_EXT, J, tau=0), 2500, dt=0.02)
    A = np.interp(np.arange(1200, 2500, 2.0), run["time"], run["A"][0])
    # A damped wave about a level obeys A[k + 2] = a A[k + 1] + b A[k] + c.
    a, b, c = np.linalg.lstsq(np.transpose([A[1:-1], A[:-2], np.ones(len(A) - 2)]), A[2:])[0]
    return c / (1 - a - b), np.log(max(np.roots([1, -a, -b]), key=np.imag)) / 2


def characteristic(z, A, pole=np.exp, copies=1, I_ext=I_EXT, J=J):
    """The closed form at tau = 0. `copies` is how often λ enters the equation of the mode."""
    gain, z, h = J * A / (1 + 10 * z), copies * z, I_ext + J * A
    return 1 - gain - (np.exp(h - 10 * z) - gain * np.exp(h)) / (z + pole(h))


def test_1_the_characteristic_function_divides_by_the_rate(ringing):
    A, mode = ringing
    right, printed = (newton(characteristic, mode, args=(A, pole)) for pole in (np.exp, float))
    steady = mp.steady_states(one_population(I_EXT, J, tau=0))
    solved_mode = complex(steady["growth_rate"][0, 0], steady["angular_frequency"][0, 0])
    assert abs(right - mode) < 1e-4 and abs(right - solved_mode) < 1e-6
    assert abs(printed - mode) > 1e-2
    A = mp.steady_states(one_population(tau=0))["A"].item()
    assert abs(characteristic(0, A, I_ext=2, J=15)) < 1e-14
    assert characteristic(0, A, float, I_ext=2, J=15) == pytest.approx(4.18, abs=0.005)


def test_2_lambda_enters_the_mode_once(ringing):
    A, mode = ringing
    once, twice = (newton(characteristic, mode / n, args=(A, np.exp, n)) for n in (1, 2))
    assert once.imag == pytest.approx(mode.imag, rel=1e-3)
    assert twice.imag == pytest.approx(mode.imag / 2, rel=1e-2)


def test_3_the_e_i_adjoint_takes_the_outgoing_weights():
    adjoint = solved("ei")[1].sel(population=["E", "I"])
    Z_E, Z_I = adjoint["Z_I"].values
    needed = (adjoint["R"] - adjoint["Z_q"].isel(age=0)).values
    right = [(15 * Z_E + 20 * Z_I) / 10, (-10 * Z_E - 5 * Z_I) / 10]
    printed = [(15 * Z_E - 10 * Z_I) / 10, (20 * Z_E - 5 * Z_I) / 10]
    assert relative_error(right, needed) < 1e-7
    assert relative_error(printed, needed) > 0.5


def test_4_the_printed_adjoint_drifts(adjoint):
    scheme = PaperScheme(one_population(), 0.01, 20)
    drift = scheme.adjoint(scheme.cycle())[1]
    right = adjoint["mu"].item() * float(adjoint["period"])
    assert right == pytest.approx(0.218, abs=1e-3)
    assert -drift == pytest.approx(right, rel=0.02)


def test_5_forward_euler_turns_negative():
    network = one_population(tau=0)
    scheme = PaperScheme(network, 0.1)
    assert scheme.run(scheme.start(5, 2), 300, keep=True)[2].min() < -0.01
    assert mp.simulate_mean_field(network, 30, dt=0.1, start=mp.GaussianAges(5, 2))["A"].min() >= 0


def test_6_a_current_is_predicted_by_Z_h(cycle, adjoint):
    current = mp.Pulse("E", "current", 0.01, 0.2)
    direct = mp.direct_prc(cycle, current, 8)["phase_shift"].values
    assert relative_error(mp.predict_prc(adjoint, current, 8)["phase_shift"], direct) < 0.01
    Z_I = at_phases(adjoint["Z_I"], 8)[0]
    assert relative_error(Z_I * (Z_I @ direct) / (Z_I @ Z_I), direct) > 0.5  # at its best scale


@pytest.mark.parametrize(("amplitude", "low", "high"), [(8, 0.07, 0.13), (0.8, 0.007, 0.015)])
def test_7_the_pulse_is_not_small(cycle, adjoint, amplitude, low, high):
    pulse = mp.Pulse("E", "synapse", amplitude, 0.8)
    gap = relative_error(
        mp.direct_prc(cycle, pulse, 16)["phase_shift"],
        mp.predict_prc(adjoint, pulse, 16, check=False)["phase_shift"],
    )
    assert low < gap < high


def test_8_the_steady_rate_has_I_ext(ringing):
    A = ringing[0]

    def rate(I):  # noqa: E741
        return 1 / (10 + np.exp(-I - J * A))

    assert rate(I_EXT) == pytest.approx(A, abs=1e-6)
    assert abs(rate(J * A) - A) > 1e-4  # the steady synaptic current
    assert abs(rate(I_EXT + J * A) - A) > 1e-4  # the steady input
    A = mp.steady_states(one_population(I_EXT, J, tau=0))["A"].item()
    assert rate(I_EXT) == pytest.approx(A, abs=1e-14)


def test_the_papers_scheme_is_first_order(adjoint):
    periods = [PaperScheme(one_population(), dt, 20).cycle().period for dt in (0.04, 0.02, 0.01)]
    errors = np.abs(np.array(periods) - float(adjoint["period"]))
    np.testing.assert_allclose(errors[:-1] / errors[1:], 2, rtol=0.1)


def test_the_papers_spiking_follows_its_mean_field():
    scheme = PaperScheme(one_population(), 0.02)
    start = scheme.start(5, 2)
    counts = [
        A[:2000].reshape(40, -1).mean(axis=1)
        for A in (scheme.spiking(start, 2000, 20_000, 0), scheme.run(start, 2000)[0])
    ]
    assert relative_error(*counts) < 0.06
