"""What the picture of a network without a rhythm shows."""

import math
import warnings

import numpy as np

from macroprc.analyses.direct.simulation import simulate_mean_field, time_series
from macroprc.errors import AccuracyWarning, MacroPRCError, RunawayError
from macroprc.network.assembly import any_circuit
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.neurons.in_time import with_stable_step
from macroprc.results.datasets import Dataset, make_result, with_variables
from macroprc.simulate.mean_field.starts import synchronous, time_scale, with_neurons
from macroprc.simulate.mean_field.stepper import Stepper, Trace, run_in_bins
from macroprc.solve.steady.ringing import LINEAR_SWING, linear_response, power_spectrum

_HERTZ = np.arange(1.0, 251.0)  # the frequencies of a spectrum, which span the bands of the EEG
_BINS = 1000
_NEURONS = 5000  # or more by powers of ten, until the spectrum is linear


def activity(network: Network) -> Dataset:
    """From a synchronous start. If it runs away, then on the way there."""
    scale = time_scale(circuit := any_circuit(network))
    if circuit.sampled:
        return _of_sampled(network, circuit, 60 * scale)
    duration, step = 60 * scale, scale / 512
    while True:
        try:
            return simulate_mean_field(network, duration, dt=step)
        except RunawayError:
            duration, step = 0.8 * duration, min(step, duration / 1000)
            if duration < 1e-30:
                raise


def _of_sampled(network: Network, circuit: Circuit, duration: float) -> Dataset:
    """Of independent neurons, as the search runs them."""

    def run(step: float) -> Trace:
        stepper, rng = Stepper(circuit, step), np.random.default_rng(0)
        state = with_neurons(
            circuit, synchronous(circuit).state(stepper), [_NEURONS] * circuit.size, rng
        )
        return run_in_bins(stepper, state, _BINS, math.ceil(duration / (_BINS * step)))

    duration = max(duration, 6 * max(each.memory for each in circuit.sampled.values()))
    trace, step = with_stable_step(run, circuit.step)
    variables, time = time_series(circuit, trace.A, trace.s, step * trace.state.step / _BINS)
    return make_result(
        "mean_field", f"Activity of {_NEURONS:,} sampled neurons", network, variables, time, seed=0
    )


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
