"""Random neurons of the kind `equations`, and their steady rates by a plain ODE solve."""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

_FUNCTIONS = {
    "exp": lambda x: math.exp(min(x, 600)),
    "tanh": math.tanh,
    "sigmoid": lambda x: (1 + math.tanh(x / 2)) / 2,
}


class Drawn(NamedTuple):
    """In mV. A variable has a reset, a derivative and a value at rest."""

    state: dict
    rate: str
    T_ref: float
    I_ext: float


def draw(rng):
    """A membrane with any of an upswing, a carried voltage, adaptation and stiff gates."""

    def between(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    state, currents, threshold = {}, "-70 - V + h", "-50"
    upswing, slope = rng.integers(5), between(1, 4)
    if upswing < 3:
        rise = ("exp((min(V, -30) + 50)/{0})", "40*tanh(exp((V + 50)/{0})/40)", "exp((V + 50)/{0})")
        currents, threshold = f"{currents} + {slope}*{rise[upswing].format(slope)}", "-45"
    if rng.random() < 0.5:
        coupling = f"{between(0.05, 0.5)}*(V + 70)" if rng.random() < 0.5 else "0"
        state["w"] = f"w + {between(0.2, 8)}", f"({coupling} - w)/{between(10, 600)}", 0
        currents += " - w"
    if rng.random() < 0.3:
        state["theta"] = f"theta + {between(0.5, 6)}", f"({threshold} - theta)/{between(5, 200)}"
        state["theta"], threshold = (*state["theta"], float(threshold)), "theta"
    if rng.random() < 0.5:
        reset = f"m + {between(0.1, 0.6)}*(1 - m)" if rng.random() < 0.5 else between(0.1, 0.9)
        state["m"] = reset, f"(sigmoid((V + 35)/{between(3, 9)}) - m)/{between(0.005, 10)}", 0
        currents += f" + {between(0.2, 2)}*m*(-85 - V)"
    is_carried = rng.random() < 0.4
    reset = f"V - {between(16 if upswing < 3 else 5, 30)}" if is_carried else -between(56, 75)
    state["V"] = reset, f"({currents})/{between(5, 30)}", -70
    rate = f"{between(0.3, 2) if upswing < 3 else between(0.005, 0.5)}"
    rate += f"*exp((V - ({threshold}))/{slope * between(0.3, 0.9) if upswing < 3 else slope})"
    return Drawn(state, rate, float(rng.choice([0, 0.5, 2])), between(12, 45))


def as_typed(drawn, rng):
    """Its section of a file, with each variable in a unit and from an origin of its own."""
    units = {name: float(rng.choice([1, 1, -1, 1e-3, 1e-9, 1e4])) for name in drawn.state}
    shifts = {name: float(rng.choice([0, 0, 70, -300, 1000])) for name in drawn.state}

    def formula(text):
        return re.sub(
            rf"\b({'|'.join(units)})\b",
            lambda name: f"({name[0]}/({units[name[0]]}) - ({shifts[name[0]]}))",
            text,
        )

    state = {
        name: {
            "reset": f"({formula(reset)} + ({shifts[name]}))*({units[name]})"
            if isinstance(reset, str)
            else (reset + shifts[name]) * units[name],
            "derivative": f"({formula(derivative)})*({units[name]})",
        }
        for name, (reset, derivative, _) in drawn.state.items()
    }
    return {"kind": "equations", "T_ref": drawn.T_ref, "state": state, "rate": formula(drawn.rate)}


def plain_rate(drawn):
    """In kHz. Generation follows generation from rest, until a root finder can finish."""
    resets, derivatives, rest = zip(*drawn.state.values(), strict=True)
    carried = np.array([isinstance(each, str) for each in resets])
    texts = ", ".join([drawn.rate, *derivatives, *map(str, resets)])
    outputs = eval(f"lambda {', '.join(drawn.state)}: ({texts})", _FUNCTIONS | {"h": drawn.I_ext})
    size = len(resets)

    def refractory(_, y):
        return carried * outputs(*y)[1 : 1 + size]

    def free(_, u):
        """The state, the survivors, the wait, and the mean resets."""
        rate, *others = outputs(*u[:size].tolist())
        flux = rate * u[size]
        return [*others[:size], -flux, u[size], *(flux * each for each in others[size:])]

    def all_fired(_, u):
        return u[size] - 1e-10

    all_fired.terminal = True

    def generation(values, tolerance=1e-10):
        options = {"method": "LSODA", "rtol": tolerance, "atol": tolerance / 1000}
        y = np.array([0 if isinstance(each, str) else each for each in resets], float)
        y[carried] = values
        if drawn.T_ref:
            y = solve_ivp(refractory, (0, drawn.T_ref), y, **options).y[:, -1]
        start = [*y, 1, 0, *np.zeros(size)]
        u = solve_ivp(free, (0, 1e13), start, events=all_fired, **options).y[:, -1]
        return drawn.T_ref + u[size + 1], u[size + 2 :][carried] / (1 - u[size])

    values = np.array(rest, float)[carried]
    for _ in range(6 if len(values) else 0):
        values = (values + generation(values, 1e-6)[1]) / 2
    if len(values):
        found = root(lambda c: generation(c)[1] - c, values, options={"eps": 1e-12, "xtol": 1e-9})
        values = found.x
        assert np.abs(found.fun).max() < 1e-6, "the plain solve has no steady state"
    return 1 / generation(values)[0]
