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
    "solve.steady.states": "steady_states",
    "solve.branches.diagrams": "bifurcation_lines bifurcation_points steady_branch",
    "solve.branches.cycles": "follow_cycle",
    "solve.search.chosen_rhythm": "find_cycle",
    "solve.search.all_rhythms": "find_rhythms",
    "solve.cycle.multipliers": "floquet_multipliers",
    "solve.adjoint.solved": "solve_adjoint",
    "analyses.predictions.pulse": "predict_prc",
    "analyses.predictions.entrainment": "entrainment least_power_waveform",
    "analyses.predictions.locking": "interaction_function locked_states",
    "analyses.predictions.noise": "phase_noise",
    "analyses.predictions.sensitivity": "period_sensitivity",
    "stimuli.signals": "Pulse Stimulus",
    "stimuli.periodic_drive": "Drive",
    "simulate.mean_field.starts": "GaussianAges",
    "analyses.direct.simulation": "simulate_mean_field",
    "analyses.direct.prc": "direct_prc",
    "analyses.direct.entrainment": "simulate_entrainment",
    "analyses.predictions.pulse_train": "pulse_train_locking",
    "analyses.direct.locking": "simulate_locking",
    "analyses.spiking.simulation": "simulate_network",
    "analyses.spiking.prc": "spiking_prc",
    "analyses.spiking.noise": "measure_phase_noise",
    "solve.adjoint.amplitude": "amplitude_response",
    "analyses.predictions.suppression": "least_power_suppression predict_closed_loop",
    "analyses.predictions.phase_model": "phase_model",
    "network.joining": "join_networks",
    "stimuli.shapes": "Train Waveform",
    "stimuli.closed_loop": "ClosedLoop",
    "analyses.direct.closed_loop": "simulate_closed_loop",
    "analyses.direct.open_loop": "simulate_open_loop",
    "analyses.direct.joined": "simulate_joined",
    "analyses.spiking.closed_loop": "spiking_closed_loop",
    "solve.steady.ringing": "linear_response power_spectrum",
    "solve.steady.neuron_curves": "neuron_curves",
    "analyses.tuning.exploration": "explore",
    "analyses.tuning.targets": "tune",
    "results.datasets": "network_of",
    "figures.any_result": "plot",
    "analyses.sweeps.grid": "sweep_parameters",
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
