"""Phase-resetting curves of spiking networks, from the adjoint of the refractory density equation.

    import macroprc as mp

    cycle = mp.find_cycle(mp.read_network("mine.yaml"))
    mp.plot(mp.solve_adjoint(cycle))

Times are in ms and rates in kHz. Results are xarray datasets. `help` on a name says more.

    Networks      read_network, from_brian2, from_nest, join_networks, network_of, neuron_curves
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
    Recordings    measure_prc, observe, fit_model
    Results       plot, read_result, write_result
"""

import lazy_loader

__version__ = "0.2.0"

# `__init__.pyi` lists the names. Each is imported on first use, so that the command starts fast.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    import inspect
    from dataclasses import is_dataclass

    item = _load(name)
    if inspect.isfunction(item) or is_dataclass(item):  # annotations would bury a call in `help`
        parameters = inspect.signature(item).parameters.values()
        plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        setattr(item, "__signature__", plain)  # noqa: B010  (no type declares it)
    globals()[name] = item
    return item
