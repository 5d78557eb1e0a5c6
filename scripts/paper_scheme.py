"""Solve the cycle and the adjoint by the paper's own scheme, at several steps."""

import numpy as np

from macroprc import network_of
from macroprc.numerics import fourier
from macroprc.paper.scheme import PaperScheme
from macroprc.results.datasets import Variable, make_result, phase_axis
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint,), settings = job.read(), job.config["convergence"]
    network, phases, exact = network_of(adjoint), adjoint["phase"].values, adjoint["Z_I"].values[0]
    periods, curves, errors = [], [], []
    for dt in settings["steps"]:
        scheme = PaperScheme(network, dt, settings["oldest"])
        cycle = scheme.cycle()
        Z_I = scheme.adjoint(cycle)[0]
        periods.append(cycle.period)
        curves.append(np.interp(phases, cycle.phase, Z_I, period=fourier.TWO_PI))
        errors.append(
            np.abs(Z_I - fourier.interpolate(exact, cycle.phase)).max() / np.abs(exact).max()
        )
    variables: dict[str, Variable] = {
        "period": ("dt", periods, "ms", "period by the paper's scheme"),
        "Z_I": (("dt", "phase"), curves, "rad", "adjoint by the paper's scheme"),
        "period_error": (
            "dt",
            np.abs(np.array(periods) - float(adjoint["period"])),
            "ms",
            "error of the period",
        ),
        "prc_error": ("dt", errors, "1", "largest error of Z_I over its peak"),
    }
    axes: dict[str, Variable] = {
        "dt": ("dt", settings["steps"], "ms", "step"),
        "phase": phase_axis(phases),
    }
    job.write(make_result("scheme", "The paper's scheme", network, variables, axes))
