"""Locking between two weakly coupled copies of a rhythm."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.network.populations import Connection
from macroprc.network.two_copies import Links, link_attributes, read_delays, read_links
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.predictions.phase_response import PhaseResponse
from macroprc.results.datasets import Variable, make_result

if TYPE_CHECKING:
    from xarray import Dataset


def _interaction(response: PhaseResponse, links: tuple[Connection, ...]) -> Floats:
    circuit, H = response.circuit, np.zeros(response.A.shape[1])
    for link in links:
        Z, A = response.to_link(link), response.A[circuit.index(link.source)]
        product = fourier.synthesise(fourier.analyse(Z).conj() * fourier.analyse(A))
        H += periodic.shift(product, -response.omega * link.delay)
    return H


def _described(H: Floats) -> tuple[dict[str, Variable], dict[str, Variable]]:
    return (
        {"H": ("phase", H, "rad ms-1", "interaction function")},
        {"phase": ("phase", fourier.phases(len(H)), "rad", "phase by which the sender leads")},
    )


def interaction_function(adjoint: "Dataset", links: Links) -> "Dataset":
    """`H` in θ₁' = 2π/T + H(θ₂ - θ₁), for weak links from copy 2 to copy 1.

    Links are written like connections: `{"from": "E", "to": "E", "J": 0.1, "delay": 2}`, with a
    `"synapse"` if the target has several.
    """
    response = PhaseResponse.read(adjoint)
    checked = read_links(response.network, links)
    variables, coordinates = _described(_interaction(response, checked))
    return make_result(
        "interaction",
        "Interaction function",
        response.network,
        variables,
        coordinates,
        **link_attributes(checked),
    )


def locked_states(adjoint: "Dataset", links: Links, delays: ArrayLike = 0.0) -> "Dataset":
    """The zeros of φ' = H(-φ) - H(φ), for the same links both ways with each delay added.

    Each `state` has its `delay`, its `phase_difference` φ = θ₂ - θ₁ in [0, 2π), its `growth_rate`,
    whether it is `stable`, and the pair's `frequency`. `H` is that without an added delay.
    """
    response = PhaseResponse.read(adjoint)
    checked = read_links(response.network, links)
    H, rows = _interaction(response, checked), []
    for delay in read_delays(delays):
        delayed = periodic.shift(H, -response.omega * delay)
        at, slopes = periodic.zeros(np.roll(delayed[::-1], 1) - delayed)
        frequency = response.omega + fourier.interpolate(delayed, at)
        rows.append(np.array([np.full(len(at), delay), at, slopes, frequency])[:, np.argsort(at)])
    delay, at, slopes, frequency = np.hstack(rows)
    variables, coordinates = _described(H)
    variables |= {
        "delay": ("state", delay, "ms", "delay added to each link"),
        "phase_difference": ("state", at, "rad", "phase by which the second copy leads"),
        "growth_rate": ("state", slopes, "ms-1", "growth rate of a disturbance of the difference"),
        "stable": ("state", slopes < 0, "1", "the locked state attracts"),
        "frequency": ("state", frequency, "rad ms-1", "angular frequency of the locked pair"),
    }
    return make_result(
        "locking",
        "Locked states of two copies",
        response.network,
        variables,
        coordinates,
        **link_attributes(checked),
    )
