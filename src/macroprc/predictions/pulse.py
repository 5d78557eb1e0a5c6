"""The phase shift after a weak pulse, predicted by the adjoint."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.numerics import fourier, periodic
from macroprc.predictions.phase_response import PhaseResponse
from macroprc.results.datasets import Variable, make_result
from macroprc.stimuli.prc_pulse import onset_axis, onsets, pulse_attributes
from macroprc.stimuli.signals import Pulse

if TYPE_CHECKING:
    from xarray import Dataset


def predict_prc(adjoint: "Dataset", pulse: Pulse, phases: int | ArrayLike = 32) -> "Dataset":
    """The `phase_shift` in rad that the adjoint predicts for a pulse that starts at each phase.

    `phases` is the onsets in rad, or a number of equally spaced ones.
    """
    response, at, attributes = PhaseResponse.read(adjoint), onsets(phases), pulse_attributes(pulse)
    curve = response.to(pulse.population, pulse.route)
    angles = response.omega * pulse.duration * fourier.harmonics(len(curve))
    window = pulse.duration * np.exp(0.5j * angles) * np.sinc(angles / fourier.TWO_PI)
    shift = pulse.amplitude * periodic.series(fourier.analyse(curve) * window, at)
    variables: dict[str, Variable] = {
        "phase_shift": ("phase", shift, "rad", "predicted phase advance")
    }
    return make_result(
        "predicted_prc",
        "Linear prediction of a PRC",
        response.network,
        variables,
        onset_axis(at),
        **attributes,
    )
