"""Locking between two weakly coupled copies of a rhythm."""

from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.predictions.links import WeakLinks
from macroprc.analyses.predictions.phase_response import PhaseResponse
from macroprc.analyses.predictions.validity import Linearity
from macroprc.execution.blas import serial_algebra
from macroprc.network.joining import (
    COPIES,
    Links,
    both_ways,
    link_attributes,
    read_delays,
    read_links,
)
from macroprc.network.populations import Connection
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result

_CHECKS = 8  # delays at which the nonlinearity is measured


def _interaction(response: PhaseResponse, links: tuple[Connection, ...]) -> Floats:
    orbit = response.orbit
    return np.sum([response.interaction(orbit, link, orbit.size) for link in links], axis=0)


def _described(H: Floats) -> tuple[dict[str, Variable], dict[str, Variable]]:
    return (
        {"H": ("phase", H, "rad ms-1", "interaction function")},
        {"phase": ("phase", fourier.phases(len(H)), "rad", "phase by which the sender leads")},
    )


def interaction_function(adjoint: Dataset, links: Links) -> Dataset:
    """`H` in θ₁' = 2π/T + H(θ₂ - θ₁), for weak links from copy 2 to copy 1.

    Links are written like connections: `{"from": "E", "to": "E", "J": 0.1, "delay": 2}`, with a
    `"synapse"` if the target has several.
    """
    response = PhaseResponse.read(adjoint)
    checked = read_links(response.network, links)
    variables, coordinates = _described(_interaction(response, checked))
    if both := WeakLinks(dict.fromkeys(COPIES, response), both_ways(checked, 0.0)).sampling:
        variables["uncertainty"] = (), both / 2, "rad ms-1", "error of H from the sampling"
    return make_result(
        "interaction",
        "Interaction function",
        response.network,
        variables,
        coordinates,
        **link_attributes(checked),
    )


@serial_algebra
def locked_states(
    adjoint: Dataset, links: Links, delays: ArrayLike = 0.0, *, check: bool = True
) -> Dataset:
    """The zeros of φ' = H(-φ) - H(φ), for the same links both ways with each delay added.

    Each `state` has its `delay`, its `phase_difference` φ = θ₂ - θ₁ in [0, 2π) with its
    `phase_uncertainty`, its `growth_rate`, whether it is `stable`, and the pair's `frequency`. `H`
    is that without an added delay.

    The `check` measures the `nonlinearity` at each `added_delay` in short simulations; of more than
    eight delays, it takes the worse of two measured neighbours. Past a tenth, it warns and lists no
    state for that delay.
    """
    response, added = PhaseResponse.read(adjoint), read_delays(delays)
    checked = read_links(response.network, links)
    H, measured = _interaction(response, checked), np.unique(added)
    measured = measured[
        np.linspace(0, len(measured) - 1, min(len(measured), _CHECKS)).round().astype(int)
    ]
    copies = dict.fromkeys(COPIES, response)
    gap_at = cache(lambda delay: WeakLinks(copies, both_ways(checked, delay)).gap())

    def nonlinearity(delay: float, size: float) -> float:
        around = measured[measured <= delay][-1], measured[measured >= delay][0]
        return max(map(gap_at, around)) / size

    rows, checks, sampling = [], [], WeakLinks(copies, both_ways(checked, 0.0)).sampling
    for delay in added:
        delayed = periodic.shift(H, -response.omega * delay)
        speed = np.roll(delayed[::-1], 1) - delayed
        size = float(np.abs(speed).max()) + 1e-300
        own = Linearity.measured(partial(nonlinearity, delay, size), check)
        checks.append(own := own.with_sampling(sampling))
        at, slopes = periodic.zeros(speed) if own.holds else np.zeros((2, 0))
        frequency = response.omega + fourier.interpolate(delayed, at)
        # In phase and in anti-phase, symmetry holds a state in its place.
        errors = own.error(size) * (np.abs(np.sin(at)) > 1e-6) / np.abs(slopes)
        columns = [np.full(len(at), delay), at, slopes, frequency, errors]
        rows.append(np.array(columns)[:, np.argsort(at)])
    (delay, at, slopes, frequency, errors), linearity = np.hstack(rows), Linearity.along(checks)
    doubted = f" at {np.sum(~linearity.holds)} of {len(added)} delays" * (check and len(added) > 1)
    variables, coordinates = _described(H)
    variables |= {
        "delay": ("state", delay, "ms", "delay added to each link"),
        "phase_difference": ("state", at, "rad", "phase by which the second copy leads"),
        "growth_rate": ("state", slopes, "ms-1", "growth rate of a disturbance of the difference"),
        "stable": ("state", slopes < 0, "1", "the locked state attracts"),
        "frequency": ("state", frequency, "rad ms-1", "angular frequency of the locked pair"),
        **linearity.variables(("added_delay",)),
    }
    if check or sampling:
        variables["phase_uncertainty"] = "state", errors, "rad", "error of the phase difference"
    if check:
        coordinates["added_delay"] = "added_delay", added, "ms", "delay added to each link"
    return make_result(
        "locking",
        "Locked states of two copies",
        response.network,
        variables,
        coordinates,
        **linearity.caveat(f"this coupling{doubted}", "simulate_locking", "locked state there"),
        **link_attributes(checked),
    )
