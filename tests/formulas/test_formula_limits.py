"""Formulas where floating point fails: past its range, and at 0/0."""

import mpmath
import numpy as np
import pytest
from conftest import one_population

import macroprc as mp
from macroprc.network.neurons import Formula

NAMES = vars(mpmath) | {"exprel": lambda u: mpmath.expm1(u) / u}


def hazard(text):
    return Formula(kind="formula", rate=text).compiled()


def exact(text, h, r):
    """The value and the slope in h, with so many digits that neither fault matters."""
    with mpmath.workdps(600):
        h, r, step = (
            mpmath.mpf(h) + mpmath.mpf("1e-40"),
            mpmath.mpf(r) + mpmath.mpf("1e-41"),
            mpmath.mpf("1e-60"),
        )
        low, high = (
            eval(text.replace("^", "**"), NAMES | {"h": at, "r": r}) for at in (h, h + step)
        )
        return float(low), float((high - low) / step)


def assert_exact(text, points, precision):
    compiled = hazard(text)
    for h, r in points:
        value, slope = exact(text, h, r)
        assert compiled.rate(h, r) == pytest.approx(value, rel=precision, abs=1e-30), (h, r)
        assert compiled.slope(h, r) == pytest.approx(
            slope, rel=100 * precision, abs=100 * precision * max(abs(value), 1e-3)
        ), (h, r)


@pytest.mark.parametrize(
    "text",
    [
        "log1p(exp(h))",
        "log(2 + 3*exp(h))",
        "log1p(r * exp(h))",
        "log(1 + 10^h)",
        "log(cosh(h)) + 1",
        "log(exp(h) + exp(-r))",
        "log(exp(h))",
        "log(max(exp(h), 2))",
        "log(1 + exprel(h))",
        "exp(h) / (1 + exp(h))",
        "exp(h) / (exp(h) + exp(h - r))",
        "(exp(h) - 1) / (exp(h) + 2)",
        "exp(h) * exp(1 - h)",
        "sqrt(exp(h)) / exp(h / 2.01)",
        "(1 + exp(h))^0.01",
        "sinh(h) / cosh(h + 1)",
        "exp(h^2) * erfc(abs(h))",
        "exp(h^2) * (1 + erf(-abs(h)))",
    ],
)
def test_no_step_on_the_way_overflows(text):
    reach = 30 if "erf" in text else 900
    assert_exact(text, [(h, 3) for h in (-reach, -20, -0.7, 0.4, 20, reach)], 1e-11)


@pytest.mark.parametrize(
    ("text", "at"),
    [
        ("h / (1 - exp(-h))", 0),
        ("exprel(h)", 0),
        ("1 / exprel(-h / 0.01)", 0),
        ("0.01 * (h + 55) / (1 - exp(-(h + 55) / 10))", -55),
        ("(2.5 - 0.125*h) / (exp(2.5 - 0.125*h) - 1)", 20),
        ("(1 - exp(-r / 5)) * (h - 4) / (1 - exp(2 - h / 2))", 4),
        ("1 / (1 - exp(-h)) * r * h", 0),
        ("h * (1 - exp(-h))^-1", 0),
        ("(h - r / 2) / (1 - exp(r / 2 - h))", 1.5),
        ("exprel(exp(h) - 1)", 0),
        ("sin(h) / h + 1", 0),
        ("tanh(h) / h", 0),
        ("h / sinh(h)", 0),
        ("(1 - cos(h)) / h^2", 0),
        ("(h^2 - 1) / (h - 1) + 9", 1),
        ("sin(h^2 - 1) / ((h - 1) * (h + 1))", -1),
        ("1 / h - 1 / expm1(h)", 0),
        ("h^3 / h", 0),
        ("(h - 1) / log(h)", 1),
    ],
)
def test_a_removable_singularity_is_removed(text, at):
    offsets = [0, 1e-15, 1e-9, 1e-5, 0.003, 0.02, 0.07, 0.13, 0.25, 0.5, 0.9]
    assert_exact(text, [(at + sign * offset, 3) for offset in offsets for sign in (1, -1)], 1e-11)
    assert hazard(text).smooth


def test_a_singularity_in_age_is_removed_too():
    points = [(1, r) for r in (0, 4, 5 - 1e-12, 5, 5.1, 900)]
    assert_exact("exp(h) * (r - 5) / (1 - exp(5 - r))", points, 1e-12)


def test_an_ordinary_formula_is_left_as_it_is():
    assert len(hazard("exp(h) * (1 - exp(-r / 5)) / (1 + r)").program.steps) <= 14


def formula_network(rate, **more):
    return one_population(hazard={"kind": "formula", "T_ref": 8, "rate": rate}, **more)


@pytest.mark.parametrize(
    ("rate", "I_ext", "J", "expected"),
    [("0.0001*log1p(exp(h))", 900, 0, 0.05232558), ("log1p(exp(300*h))/300", 4, -5, 0.12056383)],
)
def test_steady_rates_past_the_range_of_exp(rate, I_ext, J, expected):
    steady = mp.steady_states(formula_network(rate, I_ext=I_ext, J=J))
    assert steady["A"].item() == pytest.approx(expected, abs=1e-8)


def test_a_rhythm_and_its_spikes_through_a_singularity():
    network = formula_network("h/(1-exp(-h))", I_ext=0, J=40)
    assert float(mp.find_cycle(network)["period"]) == pytest.approx(8.202820477, abs=1e-8)
    resting = formula_network("0.1 / exprel(-h)", I_ext=0.6, J=-10.8)  # its input hovers at 0
    rate = mp.simulate_network(resting, 500, neurons=2000)["A"].sel(time=slice(100, None)).mean()
    assert float(rate) == pytest.approx(1 / 18, rel=0.01)


def test_comparisons_and_clip():
    rates = hazard("(r > 2) + 2*(r ≥ 2) + 4*(1 < r <= 2) + 8*(r < 2)").rate(0, [1, 2, 3])
    assert rates.tolist() == [8, 6, 3]
    h = np.array([-1, 0.5, 3])
    for text in ("clip(h, 0, 2)", "(0 < h < 2) * h + 2 * (h >= 2)"):
        assert hazard(text).rate(h, 1).tolist() == [0, 0.5, 2]
        assert hazard(text).slope(h, 1).tolist() == [0, 1, 0]
        assert hazard(text).kinked
        formula_network(text)


def test_a_parameter_may_be_named_like_a_newer_function():
    kind = Formula(kind="formula", rate="clip(h, 0, clip)", parameters={"clip": 2})
    assert kind.compiled().rate(5, 0) == 2
