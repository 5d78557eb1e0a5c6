"""The cycle, the adjoint and the direct PRC against the paper's scheme, and sweeps."""

import time

import numpy as np
from matplotlib.figure import Figure
from timing import NETWORK, PULSE, ROOT, best_of, in_turns, report, row

import macroprc as mp
from macroprc.figures import style
from macroprc.numerics import fourier
from macroprc.paper.scheme import Euler, PaperScheme

STEP, OLDEST = 0.005, 20.0  # no neuron of this rhythm gets older, so the scheme wastes no ages


def by_the_paper(dt: float) -> tuple[np.ndarray, np.ndarray]:
    scheme = PaperScheme(NETWORK, dt, OLDEST)
    cycle = scheme.cycle()
    return cycle.phase, scheme.adjoint(cycle)[0]


def by_newton(tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    adjoint = mp.solve_adjoint(mp.find_cycle(NETWORK, tolerance))
    return adjoint["phase"].values, adjoint["Z_I"].values[0]


def cycle_and_adjoint() -> None:
    """The cycle and adjoint from nothing, against the paper's own scheme.

    That is compiled and vectorised, holds only the 20 ms of age that this rhythm needs, and stops
    once its change per cycle is under 1e-5.
    """
    times = in_turns(10, lambda: by_newton(1e-8), lambda: by_the_paper(STEP))
    report("To 1e-8, against the scheme at `Δt = 0.005`, which is good to 4e-3", *times, 10)


def shifts_by_the_paper(phases: np.ndarray) -> tuple[np.ndarray, float]:
    """Each shift, and only the time until it is within 5e-4 rad of its limit."""
    scheme = PaperScheme(NETWORK, STEP, OLDEST)
    cycle = scheme.cycle()
    steps = round(5 * cycle.period / STEP)

    def course(state: Euler) -> tuple[np.ndarray, np.ndarray]:
        angles, times, started = [], [], time.perf_counter()
        for _ in range(40):
            A, I_s, q = scheme.run(state, steps)
            state = Euler(q, I_s[-1])
            angles.append(-fourier.TWO_PI * scheme.peaks(A)[-1] * STEP / cycle.period)
            times.append(time.perf_counter() - started)
        return np.array(angles), np.array(times)

    def pulsed(onset: int, amplitude: float) -> Euler:
        state, length = Euler(cycle.q[0], cycle.I_s[0]), round(PULSE.duration / STEP)
        for count, kick in ((onset, 0.0), *[(1, amplitude)] * length, (len(cycle.A) - onset, 0.0)):
            _, I_s, q = scheme.run(state, count)
            state = Euler(q, I_s[-1] + kick * STEP / scheme.tau_s)
        return state

    control, seconds = course(pulsed(0, 0.0))[0], 0.0
    shifts = []
    for phase in phases:
        onset = round((phase - cycle.phase[0]) % fourier.TWO_PI / (cycle.phase[1] - cycle.phase[0]))
        angles, times = course(pulsed(onset, PULSE.amplitude))
        shift = fourier.wrap(angles - control)
        unsettled = np.flatnonzero(np.abs(shift - shift[-1]) > 5e-4)
        seconds += times[unsettled.max(initial=-1) + 1]
        shifts.append(shift[-1])
    return np.array(shifts), seconds


def direct_prc() -> None:
    """A direct PRC at 32 phases, to 5e-4 rad.

    The paper's scheme is charged only until its shift is that near to a limit that it is told.
    """
    cycle = mp.find_cycle(NETWORK)
    exact = mp.direct_prc(cycle, PULSE, 32, tolerance=2e-5)["phase_shift"].values
    times = []
    for _ in range(3):
        shifts, seconds = shifts_by_the_paper(fourier.phases(32))
        times.append((best_of(5, lambda: mp.direct_prc(cycle, PULSE, 32, tolerance=5e-4)), seconds))
    report("Time", *np.min(times, axis=0), 20)
    ours = mp.direct_prc(cycle, PULSE, 32, tolerance=5e-4)["phase_shift"].values
    errors = [np.abs(each - exact).max() for each in (ours, shifts)]
    row("True error", "{:.1e} rad against {:.1e} rad".format(*errors))


def sweep_point() -> None:
    """A sweep starts each point from those before it."""
    values = np.linspace(14, 16, 23)
    long, short, scratch = in_turns(
        10,
        lambda: mp.sweep_parameters(NETWORK, {"J": values}),
        lambda: mp.sweep_parameters(NETWORK, {"J": values[:3]}),
        lambda: by_newton(1e-8),
    )
    report(
        "One more point, 0.09 further in `J`, against a solve from scratch",
        (long - short) / 20,
        scratch,
        3,
    )


def error_against_time() -> None:
    """![The true error of both methods against their time](images/speed.png)"""
    exact = by_newton(1e-12)[1]
    methods = {
        "The paper's scheme, Δt = 0.04 to 0.0025 ms": (
            by_the_paper,
            [0.04, 0.02, 0.01, 0.005, 0.0025],
        ),
        "macroprc, tolerance 1e-2 to 1e-10": (by_newton, [1e-2, 1e-4, 1e-6, 1e-8, 1e-10]),
    }
    curves = {}
    for label, (method, settings) in methods.items():
        errors = [
            np.abs(Z - fourier.interpolate(exact, at)).max() / exact.max()
            for at, Z in map(method, settings)
        ]
        curves[label] = (
            [best_of(2, lambda m=method, s=setting: m(s)) for setting in settings],
            errors,
        )

    def draw() -> Figure:
        figure = Figure(figsize=(4.5, 3))
        axes = figure.subplots()
        for label, (seconds, errors) in curves.items():
            axes.loglog(seconds, errors, "o-", label=label)
        axes.set(
            xlabel="Time for the cycle and adjoint (s)", ylabel="True error of $Z_I$, over its peak"
        )
        figure.legend(loc="outside upper center")
        return figure

    (ROOT / "docs/images/speed.png").write_bytes(style.renderer(draw)("png", ""))
