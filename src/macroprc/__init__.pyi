# The public names, for type checkers and editors. A test holds them against `__init__.py`.

from macroprc.analyses.direct.closed_loop import simulate_closed_loop as simulate_closed_loop
from macroprc.analyses.direct.entrainment import simulate_entrainment as simulate_entrainment
from macroprc.analyses.direct.joined import simulate_joined as simulate_joined
from macroprc.analyses.direct.locking import simulate_locking as simulate_locking
from macroprc.analyses.direct.open_loop import simulate_open_loop as simulate_open_loop
from macroprc.analyses.direct.prc import direct_prc as direct_prc
from macroprc.analyses.direct.simulation import simulate_mean_field as simulate_mean_field
from macroprc.analyses.predictions.entrainment import entrainment as entrainment
from macroprc.analyses.predictions.entrainment import least_power_waveform as least_power_waveform
from macroprc.analyses.predictions.locking import interaction_function as interaction_function
from macroprc.analyses.predictions.locking import locked_states as locked_states
from macroprc.analyses.predictions.noise import phase_noise as phase_noise
from macroprc.analyses.predictions.phase_model import phase_model as phase_model
from macroprc.analyses.predictions.pulse import predict_prc as predict_prc
from macroprc.analyses.predictions.pulse_train import pulse_train_locking as pulse_train_locking
from macroprc.analyses.predictions.sensitivity import period_sensitivity as period_sensitivity
from macroprc.analyses.predictions.suppression import (
    least_power_suppression as least_power_suppression,
)
from macroprc.analyses.predictions.suppression import predict_closed_loop as predict_closed_loop
from macroprc.analyses.spiking.closed_loop import spiking_closed_loop as spiking_closed_loop
from macroprc.analyses.spiking.noise import measure_phase_noise as measure_phase_noise
from macroprc.analyses.spiking.prc import spiking_prc as spiking_prc
from macroprc.analyses.spiking.simulation import simulate_network as simulate_network
from macroprc.analyses.sweeps.grid import sweep_parameters as sweep_parameters
from macroprc.analyses.tuning.exploration import explore as explore
from macroprc.analyses.tuning.targets import tune as tune
from macroprc.errors import AccuracyWarning as AccuracyWarning
from macroprc.errors import Behaviour as Behaviour
from macroprc.errors import ConvergenceError as ConvergenceError
from macroprc.errors import MacroPRCError as MacroPRCError
from macroprc.errors import NetworkError as NetworkError
from macroprc.errors import NoRhythmError as NoRhythmError
from macroprc.errors import RunawayError as RunawayError
from macroprc.errors import StorageError as StorageError
from macroprc.errors import UnitsWarning as UnitsWarning
from macroprc.errors import UnreachableError as UnreachableError
from macroprc.figures.any_result import plot as plot
from macroprc.network.file import Network as Network
from macroprc.network.file import read_network as read_network
from macroprc.network.joining import join_networks as join_networks
from macroprc.results.datasets import network_of as network_of
from macroprc.results.storage import read_result as read_result
from macroprc.results.storage import write_result as write_result
from macroprc.simulate.mean_field.starts import GaussianAges as GaussianAges
from macroprc.solve.adjoint.amplitude import amplitude_response as amplitude_response
from macroprc.solve.adjoint.solved import solve_adjoint as solve_adjoint
from macroprc.solve.branches.cycles import follow_cycle as follow_cycle
from macroprc.solve.branches.diagrams import bifurcation_lines as bifurcation_lines
from macroprc.solve.branches.diagrams import bifurcation_points as bifurcation_points
from macroprc.solve.branches.diagrams import steady_branch as steady_branch
from macroprc.solve.cycle.multipliers import floquet_multipliers as floquet_multipliers
from macroprc.solve.search.all_rhythms import find_rhythms as find_rhythms
from macroprc.solve.search.chosen_rhythm import find_cycle as find_cycle
from macroprc.solve.steady.neuron_curves import neuron_curves as neuron_curves
from macroprc.solve.steady.ringing import linear_response as linear_response
from macroprc.solve.steady.ringing import power_spectrum as power_spectrum
from macroprc.solve.steady.states import steady_states as steady_states
from macroprc.stimuli.closed_loop import ClosedLoop as ClosedLoop
from macroprc.stimuli.periodic_drive import Drive as Drive
from macroprc.stimuli.shapes import Train as Train
from macroprc.stimuli.shapes import Waveform as Waveform
from macroprc.stimuli.signals import Pulse as Pulse
from macroprc.stimuli.signals import Stimulus as Stimulus

__version__: str
_MODULES: dict[str, str]  # the module of each name
