"""The phase shift after a weak pulse, predicted by the adjoint."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.linearity import nonlinearity
from macroprc.analyses.predictions.phase_response import PhaseResponse
from macroprc.analyses.predictions.validity import Linearity
from macroprc.execution.blas import serial_algebra
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, make_result
from macroprc.stimuli.pattern import Pattern, stimulus_name
from macroprc.stimuli.prc_pulse import onset_axis, onsets
from macroprc.stimuli.shapes import Shape

if TYPE_CHECKING:
    from xarray import Dataset


@serial_algebra
def predict_prc(
    adjoint: "Dataset", pulse: Shape, phases: int | ArrayLike = 32, *, check: bool = True
) -> "Dataset":
    """The `phase_shift` in rad that the adjoint predicts for a pulse that starts at each phase.

    `pulse` and `phases` are as for `direct_prc`. The prediction is linear in the pulse. A short
    simulation measures roughly how far that is from true, as `nonlinearity`, which sets the
    `uncertainty`. Past a tenth of the peak it warns. Turning that `check` off saves its time, about
    that of one direct phase.
    """
    response, at = PhaseResponse.read(adjoint), onsets(phases)
    pattern = Pattern.read(pulse, response.orbit.circuit)
    shift = response.summed_over(pattern, at)
    every = response.summed_over(pattern, fourier.phases(response.orbit.size))
    linearity = Linearity.measured(lambda: nonlinearity(response.snapshots, pattern), check)
    variables: dict[str, Variable] = {
        "phase_shift": ("phase", shift, "rad", "predicted phase advance"),
        **linearity.variables(uncertainty=(np.abs(every).max(), "rad", "the phase advance")),
    }
    return make_result(
        "predicted_prc",
        "Linear prediction of a PRC",
        response.network,
        variables,
        onset_axis(at),
        **pattern.attributes,
        **linearity.caveat(stimulus_name(pattern.attributes), "direct_prc"),
    )
