"""The phase noise of a finite network, predicted by the adjoint."""

from typing import TYPE_CHECKING

from macroprc.errors import NetworkError
from macroprc.network.assembly import circuit_of
from macroprc.network.checks import SPARSE_NOISE
from macroprc.network.circuit import Sizes
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, make_result, network_of, size_variable

if TYPE_CHECKING:
    from xarray import Dataset


def phase_noise(adjoint: "Dataset", neurons: Sizes = 5000) -> "Dataset":
    """The `diffusion` D = Σ D_a / N_a in Var θ = D t, and what follows from it.

    The rhythm's autocorrelation fades as e^{-Dt/2}, so `coherence_time` is 2/D ms, and its spectral
    line is a Lorentzian whose full width at half maximum, `line_width`, is D/2π kHz. A network
    with `inputs` is refused.
    """
    if any(link.inputs for link in network_of(adjoint, "adjoint").connections):
        raise NetworkError(SPARSE_NOISE)
    network = network_of(adjoint, "adjoint", "phase_diffusion", "period")
    sizes = circuit_of(network).sizes(neurons)
    D = float((adjoint["phase_diffusion"].values / sizes).sum())
    variables: dict[str, Variable] = {
        "neurons": size_variable(sizes),
        "diffusion": ((), D, "rad2 ms-1", "growth rate of the variance of the phase"),
        "coherence_time": (
            (),
            2 / D,
            "ms",
            "time in which the autocorrelation falls by a factor e",
        ),
        "line_width": (
            (),
            D / fourier.TWO_PI,
            "kHz",
            "full width of the spectral line at half maximum",
        ),
        "quality": (
            (),
            fourier.TWO_PI / D / float(adjoint["period"]),
            "1",
            "frequency over line width",
        ),
    }
    return make_result("phase_noise", "Predicted phase noise", network, variables)
