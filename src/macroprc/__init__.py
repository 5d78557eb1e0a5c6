"""Phase-resetting curves of spiking networks, from the adjoint of the refractory density equation.

Times are in ms and rates in kHz. Names are imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "AccuracyWarning ConvergenceError MacroPRCError NetworkError NoRhythmError "
    "RunawayError StorageError UnitsWarning",
    "network.model": "Network read_network",
    "steady.result": "steady_states",
    "steady.bifurcation": "bifurcation_lines bifurcation_points",
    "cycle.result": "find_cycle floquet_multipliers",
    "cycle.survey": "find_rhythms",
    "adjoint.result": "predict_prc solve_adjoint",
    "adjoint.entrainment": "entrainment least_power_waveform",
    "adjoint.locking": "interaction_function locked_states",
    "adjoint.noise": "phase_noise",
    "adjoint.sensitivity": "period_sensitivity",
    "stimulus": "Pulse Stimulus",
    "drive": "Drive",
    "start": "GaussianAges",
    "mean_field": "simulate_mean_field",
    "direct.prc": "direct_prc",
    "direct.entrainment": "pulse_train_locking simulate_entrainment",
    "direct.locking": "simulate_locking",
    "spiking.simulation": "simulate_network",
    "spiking.prc": "spiking_prc",
    "spiking.noise": "measure_phase_noise",
    "sweep": "sweep_parameters",
    "storage": "read_result write_result",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'macroprc' has no attribute {name!r}")
    return getattr(import_module(f"macroprc.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
