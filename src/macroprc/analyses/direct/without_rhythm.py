"""What the picture of a network without a rhythm shows."""

import warnings

import numpy as np

from macroprc.analyses.direct.simulation import simulate_mean_field
from macroprc.errors import AccuracyWarning, MacroPRCError, RunawayError
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.results.datasets import Dataset, make_result, with_variables
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.solve.steady.ringing import LINEAR_SWING, linear_response, power_spectrum

_HERTZ = np.arange(1.0, 251.0)  # the frequencies of a spectrum, which span the bands of the EEG
_NEURONS = 5000  # or more by powers of ten, until the spectrum is linear


def activity(network: Network) -> Dataset:
    """From a synchronous start. If it runs away, then on the way there."""
    scale = time_scale(circuit_of(network))
    duration, step = 60 * scale, scale / 512
    while True:
        try:
            return simulate_mean_field(network, duration, dt=step)
        except RunawayError:
            duration, step = 0.8 * duration, min(step, duration / 1000)
            if duration < 1e-30:
                raise


def ringing(network: Network) -> Dataset:
    """Each population's gain for a current into it, and its spectrum; or why one is left out."""
    found = make_result("ringing", "How a steady state rings", network, {})
    try:
        response = linear_response(network, _HERTZ)
        gain = np.einsum("aaf->af", response["gain"].values)
        meaning = "swing of the activity per unit current into it"
        found = with_variables(found, gain=(("population", "frequency"), gain, "kHz", meaning))
        found.coords["frequency"] = response["frequency"]
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            spectrum = power_spectrum(network, _NEURONS, _HERTZ)
        if (excess := (float(spectrum["swing"].max()) / LINEAR_SWING) ** 2) > 1:
            neurons = _NEURONS * 10 ** np.ceil(np.log10(excess))
            spectrum = power_spectrum(network, neurons, _HERTZ)
        return found.assign(spectrum.data_vars)
    except MacroPRCError as error:
        return found.assign_attrs(left_out=str(error))
