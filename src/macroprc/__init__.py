"""Phase-resetting curves of spiking networks, from the adjoint of the refractory density equation.

    import macroprc as mp

    cycle = mp.find_cycle(mp.read_network("mine.yaml"))
    mp.plot(mp.solve_adjoint(cycle))

Times are in ms and rates in kHz. Results are xarray datasets. `help` on a name says more.

    Networks      read_network, join_networks, network_of, neuron_curves
    At rest       steady_states, linear_response, power_spectrum, explore, tune
    A rhythm      find_cycle, find_rhythms, floquet_multipliers
    Responses     solve_adjoint, amplitude_response, predict_prc, direct_prc, spiking_prc
    Simulations   simulate_mean_field, simulate_network
    Loops         predict_closed_loop, simulate_closed_loop, spiking_closed_loop,
                  least_power_suppression, simulate_open_loop
    Entrainment   entrainment, simulate_entrainment, pulse_train_locking, least_power_waveform
    Coupling      phase_model, simulate_joined, interaction_function, locked_states,
                  simulate_locking
    Noise         phase_noise, measure_phase_noise
    Parameters    sweep_parameters, period_sensitivity, follow_cycle, steady_branch,
                  bifurcation_points, bifurcation_lines
    Results       plot, read_result, write_result
"""

# Names are imported on first use, so that the command starts fast. Type checkers and editors read
# them from `__init__.pyi`.
from importlib import import_module

from macroprc import compatibility  # noqa: F401  (it keeps released module names importable)

__version__ = "0.2.0"

_HOMES = {
    "errors": "AccuracyWarning Behaviour ConvergenceError MacroPRCError NetworkError "
    "NoRhythmError RunawayError StorageError UnitsWarning UnreachableError",
    "network.file": "Network read_network",
    "steady.states": "steady_states",
    "bifurcations.diagrams": "bifurcation_lines bifurcation_points steady_branch",
    "bifurcations.cycles": "follow_cycle",
    "search.chosen_rhythm": "find_cycle",
    "search.all_rhythms": "find_rhythms",
    "cycle.multipliers": "floquet_multipliers",
    "adjoint.solved": "solve_adjoint",
    "predictions.pulse": "predict_prc",
    "predictions.entrainment": "entrainment least_power_waveform",
    "predictions.locking": "interaction_function locked_states",
    "predictions.noise": "phase_noise",
    "predictions.sensitivity": "period_sensitivity",
    "stimuli.signals": "Pulse Stimulus",
    "stimuli.periodic_drive": "Drive",
    "mean_field.starts": "GaussianAges",
    "direct.simulation": "simulate_mean_field",
    "direct.prc": "direct_prc",
    "direct.entrainment": "simulate_entrainment",
    "predictions.pulse_train": "pulse_train_locking",
    "direct.locking": "simulate_locking",
    "spiking.simulation": "simulate_network",
    "spiking.prc": "spiking_prc",
    "spiking.noise": "measure_phase_noise",
    "adjoint.amplitude": "amplitude_response",
    "predictions.suppression": "least_power_suppression predict_closed_loop",
    "predictions.phase_model": "phase_model",
    "network.joining": "join_networks",
    "stimuli.shapes": "Train Waveform",
    "stimuli.closed_loop": "ClosedLoop",
    "direct.closed_loop": "simulate_closed_loop",
    "direct.open_loop": "simulate_open_loop",
    "direct.joined": "simulate_joined",
    "spiking.closed_loop": "spiking_closed_loop",
    "steady.ringing": "linear_response power_spectrum",
    "steady.neuron_curves": "neuron_curves",
    "tuning.exploration": "explore",
    "tuning.targets": "tune",
    "results.datasets": "network_of",
    "figures.any_result": "plot",
    "sweeps.grid": "sweep_parameters",
    "results.storage": "read_result write_result",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'macroprc' has no attribute {name!r}")
    import inspect
    from dataclasses import is_dataclass

    item = getattr(import_module(f"macroprc.{_MODULES[name]}"), name)
    if inspect.isfunction(item) or is_dataclass(item):  # annotations would bury a call in `help`
        parameters = inspect.signature(item).parameters.values()
        plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        setattr(item, "__signature__", plain)  # noqa: B010  (no type declares it)
    globals()[name] = item
    return item


def __dir__() -> list[str]:
    return __all__
