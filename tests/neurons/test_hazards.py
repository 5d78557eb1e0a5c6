import numpy as np
import pytest
import sympy
import xarray as xr
from conftest import at_phases, one_population, relative_error
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import macroprc as mp
from macroprc.formulas.parser import FUNCTIONS
from macroprc.network.assembly import circuit_of
from macroprc.network.neurons import Formula
from macroprc.simulate.mean_field.starts import synchronous
from macroprc.simulate.mean_field.stepper import Stepper


def compiled(text):
    return Formula(**formula(text, T_ref=2, parameters={"k": 1.5, "lambda": 0.5})).compiled()


def formula(rate, **more):
    return {"kind": "formula", "rate": rate, **more}


CALLS = [
    f"{name}(h * r / 9{', k' * (name in ('max', 'min', 'pow'))})"
    for name in FUNCTIONS
    if name not in ("heaviside", "clip")
]


@pytest.mark.parametrize(
    "text",
    [
        *CALLS,
        "k^h / (1 + exp(-h)) - h^r",
        "log(1 + exp(40*h))",
        "-h^2 * 2^-r",
        "(1 - exp(T_ref - r)) / h",
    ],
)
def test_values_and_derivatives_are_sympys(text):
    h, r = sympy.symbols("h r", positive=True)
    known = {
        "h": h,
        "r": r,
        "k": 1.5,
        "T_ref": 2,
        "max": sympy.Max,
        "min": sympy.Min,
        "pow": sympy.Pow,
        "abs": sympy.Abs,
    }
    known |= {
        "expm1": lambda u: sympy.exp(u) - 1,
        "exprel": lambda u: (sympy.exp(u) - 1) / u,
        "log1p": lambda u: sympy.log(1 + u),
        "softplus": lambda u: sympy.log(1 + sympy.exp(u)),
        "sigmoid": lambda u: 1 / (1 + sympy.exp(-u)),
    }
    exact, hazard = sympy.sympify(text, known), compiled(text)
    for at in ({h: 0.3, r: 2.5}, {h: 2.2, r: 9.0}, {h: 19.0, r: 4.0}):
        assert hazard.rate(at[h], at[r] - 2) == pytest.approx(
            float(exact.evalf(30, subs=at)), rel=1e-12
        )
        assert hazard.slope(at[h], at[r] - 2) == pytest.approx(
            float(exact.diff(h).evalf(30, subs=at)), rel=1e-9, abs=1e-15
        )


def test_typeset_signs_and_any_parameter_name():
    assert compiled("2×h² − lambda·07").rate(3, 0) == 14.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "no meaning"),
        ("h.real", "no meaning"),
        ("exq(h)", "did you mean 'exp'"),
        ("exp(H)", "unknown name 'H'"),
        ("2 h", "product with"),
        ("exp(h", "bracket"),
        ("max(h)", "takes 2"),
        ("9**9**9**9", "not finite"),
        ("1/0", "not finite"),
        ("sqrt(-1)", "not finite"),
        ("(" * 200 + "h" + ")" * 200, "nested"),
        ("-" * 1500 + "h", "nested"),
        ("h+" * 1500 + "h", "limit"),
        ("heaviside(h)", "jumps"),
        ("1 + (h > 3) * h", "jumps"),
        ("0.1 + 1e-6 * (h >= exp(-r))", "jumps"),
        ("0.1 + (abs(h - 3) < 0.01)", "jumps"),
        ("h == 1", "no meaning"),
        ("clip(h, 1)", "takes 3"),
        ("1 / (h - 2)^2", "not finite at h = 2"),
        ("abs(h - 2) / (h - 2) + 2", "not finite at h = 2"),
        ("", "malformed"),
        ("r - 5", r"negative .* at h = 2, r = 0"),
        ("5 - r", r"negative .* at h = 2, r = 5\."),
        ("log(-h)", "not finite at h = 2"),
        ("1 / r", "not finite at h = 2, r = 0"),
        ("0", "never fire"),
        ("exp(h - r)", "never fire"),
    ],
)
def test_bad_formulas_are_refused(text, message):
    with pytest.raises(mp.NetworkError, match=message):
        one_population(hazard=formula(text))


@pytest.mark.parametrize(
    "call",
    [mp.find_cycle, lambda n: mp.simulate_mean_field(n, 99), lambda n: mp.simulate_network(n, 99)],
)
def test_a_rate_that_turns_negative_on_the_way_is_refused(call):
    with pytest.raises(mp.NetworkError, match=r"negative .* at h = -"):
        call(one_population(1, -80, delay=3, hazard=formula("h", T_ref=5)))


WORDS = [
    *FUNCTIONS,
    *[
        "h",
        "r",
        "T_ref",
        "k",
        "0",
        "1",
        "2",
        "9",
        "1e308",
        "1e-320",
        ".5",
        "(",
        ")",
        "(",
        ")",
        ",",
        "+",
        "-",
        "*",
        "/",
        "^",
        "**",
        "//",
        "=",
        "[",
        "]",
        "é",
        "٣",
    ],
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join) | st.text(max_size=20))
@example("0 ^ - 1")
@example("h / 1e-320")
@example("exp ( * h )")
@example("max ( h , ** r )")
@example("( )")
def test_any_text_is_a_hazard_or_a_clear_error(text):
    try:
        network = one_population(hazard=formula(text, parameters={"k": 2}))
    except mp.NetworkError as error:
        assert "hazard.rate" in str(error)
    else:
        assert network.populations["E"].hazard.compiled().rate(2, 1e-3) >= 0


def test_exp_recovery_as_a_formula(adjoint):
    hazard = formula(
        "exp(h) * (1 - exp(-(r - T_ref) / recovery))", T_ref=10, parameters={"recovery": 5}
    )
    same = mp.solve_adjoint(mp.find_cycle(one_population(hazard=hazard)))
    assert relative_error(at_phases(same["Z_I"]), at_phases(adjoint["Z_I"])) < 1e-10


@pytest.mark.parametrize("shape", [1, 1.01, 2, 7.3, 32, 40, 300.5])
def test_gamma_hazard(shape):
    hazard = (
        one_population(hazard={"kind": "gamma", "shape": shape, "rate": 0.5})
        .populations["E"]
        .hazard.compiled()
    )
    x = shape * np.geomspace(0.6, 3 if shape > 50 else 20, 200)

    def exact(h):
        intervals = stats.gamma(shape, scale=2 / np.exp(h))
        return intervals.pdf(x) / intervals.sf(x)

    np.testing.assert_allclose(hazard.rate(0.1, x), exact(0.1), rtol=1e-11)
    np.testing.assert_allclose(
        hazard.slope(0.1, x), (exact(0.1 + 1e-6) - exact(0.1 - 1e-6)) / 2e-6, rtol=1e-5
    )


def test_spike_response_model():
    model = {
        "kind": "Spike Response",
        "T_ref": 2,
        "reset": 4,
        "tau": 3,
        "rate": "50 Hz",
        "threshold": 1,
        "softness": 2,
    }
    hazard = one_population(hazard=model).populations["E"].hazard.compiled()
    assert hazard.rate(3, 6) == pytest.approx(0.05 * np.exp((3 - 4 * np.exp(-2) - 1) / 2))


@pytest.mark.parametrize(
    "rate",
    ["2 * max(h - 2, 0) * (1 - exp(-(r - T_ref) / 3))", "max(2*h - 6*exp(-(r - T_ref)/4), 0)"],
)
def test_a_kink_gets_an_honest_estimate(rate):
    network = one_population(4, -30, tau_s=5, delay=4, hazard=formula(rate, T_ref=8))
    with pytest.warns(mp.AccuracyWarning, match="not smooth"):
        adjoint = mp.solve_adjoint(mp.find_cycle(network))
    assert 1e-8 < adjoint["error_estimate"] < 0.05
    pulse = mp.Pulse("E", "synapse", 0.01, 1)
    with pytest.warns(mp.AccuracyWarning):
        direct = mp.direct_prc(mp.find_cycle(network), pulse, 4)
    predicted = mp.predict_prc(adjoint, pulse, 4)["phase_shift"]
    allowed = adjoint["error_estimate"] * abs(predicted).max() + direct["uncertainty"]
    assert (abs(predicted - direct["phase_shift"]) <= allowed).all()
    with pytest.raises(mp.ConvergenceError):
        mp.find_cycle(network, tolerance=1e-11)


def test_a_kink_in_age_alone_costs_no_accuracy():
    cycle = mp.find_cycle(
        one_population(hazard=formula("exp(h) * min((r - T_ref) / 0.7, 1) / 8", T_ref=10))
    )
    adjoint = mp.solve_adjoint(cycle)
    np.testing.assert_allclose(adjoint["normalisation"], 2 * np.pi / cycle["period"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::macroprc.AccuracyWarning")
@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_a_table_of_the_papers_hazard(tmp_path, adjoint, suffix):
    h, r = np.arange(1.5, 5.1, 0.5), np.arange(0, 30.1, 0.25)
    table = xr.DataArray(
        np.outer(np.exp(h), -np.expm1(-(r - 10).clip(0) / 5)), {"h": h, "r": r}, name="S"
    )
    file = tmp_path / f"rates{suffix}"
    table.T.to_netcdf(file) if suffix == ".nc" else table.to_dataframe().to_csv(file)
    network = one_population(hazard={"kind": "table", "file": str(file)})
    assert network.populations["E"].hazard.T_ref == 10
    cycle = mp.find_cycle(network)
    file.unlink()  # the result carries the table
    assert (
        relative_error(at_phases(mp.solve_adjoint(cycle)["Z_I"]), at_phases(adjoint["Z_I"])) < 1e-4
    )
    with pytest.raises(mp.NetworkError, match="table covers only 1.5 to 5"):
        mp.find_cycle(network.with_parameters({"I_ext": 3.5}))


@pytest.mark.parametrize("shape", [1.01, 4.5, 33, 1000])
def test_gamma_hazard_along_a_row_in_any_order(shape):
    x = np.r_[0, shape + 4, shape * np.geomspace(1e-3, 1e3, 40)]
    np.random.default_rng(0).shuffle(x)
    k, points = sympy.Float(shape, 40), [sympy.Float(v, 40) for v in x]
    exact = [float(v ** (k - 1) * sympy.exp(-v) / sympy.uppergamma(k, v)) for v in points]
    hazard = one_population(hazard={"kind": "gamma", "shape": shape}).populations["E"].hazard
    np.testing.assert_allclose(hazard.compiled().rate(0.0, x), exact, rtol=2e-11, atol=1e-300)


def test_a_costly_formula_uses_up_the_budget_of_work_sooner():
    def work(copies):
        terms = " + ".join(f"erf({k + 1} + (r - T_ref) * exp(h))" for k in range(copies))
        hazard = {"kind": "formula", "T_ref": 5, "rate": f"({terms}) / {copies}"}
        circuit = circuit_of(one_population(hazard=hazard))
        stepper = Stepper(circuit, 0.1, even=True)
        return stepper.run(synchronous(circuit).state(stepper), 2000).work

    assert work(3) == pytest.approx(work(1), rel=0.3)
    assert work(30) > 5 * work(3)
