# The public names, for `__init__.py`, type checkers and editors. The imports must be relative.

from .analyses.direct.closed_loop import simulate_closed_loop as simulate_closed_loop
from .analyses.direct.entrainment import simulate_entrainment as simulate_entrainment
from .analyses.direct.joined import simulate_joined as simulate_joined
from .analyses.direct.locking import simulate_locking as simulate_locking
from .analyses.direct.open_loop import simulate_open_loop as simulate_open_loop
from .analyses.direct.prc import direct_prc as direct_prc
from .analyses.direct.simulation import simulate_mean_field as simulate_mean_field
from .analyses.predictions.entrainment import entrainment as entrainment
from .analyses.predictions.entrainment import least_power_waveform as least_power_waveform
from .analyses.predictions.locking import interaction_function as interaction_function
from .analyses.predictions.locking import locked_states as locked_states
from .analyses.predictions.noise import phase_noise as phase_noise
from .analyses.predictions.phase_model import phase_model as phase_model
from .analyses.predictions.pulses import predict_prc as predict_prc
from .analyses.predictions.pulses import pulse_train_locking as pulse_train_locking
from .analyses.predictions.sensitivity import period_sensitivity as period_sensitivity
from .analyses.predictions.suppression import (
    least_power_suppression as least_power_suppression,
)
from .analyses.predictions.suppression import predict_closed_loop as predict_closed_loop
from .analyses.spiking.closed_loop import spiking_closed_loop as spiking_closed_loop
from .analyses.spiking.noise import measure_phase_noise as measure_phase_noise
from .analyses.spiking.prc import spiking_prc as spiking_prc
from .analyses.spiking.simulation import simulate_network as simulate_network
from .analyses.sweeps.grid import sweep_parameters as sweep_parameters
from .analyses.tuning.exploration import explore as explore
from .analyses.tuning.targets import tune as tune
from .errors import AccuracyWarning as AccuracyWarning
from .errors import Behaviour as Behaviour
from .errors import ConvergenceError as ConvergenceError
from .errors import MacroPRCError as MacroPRCError
from .errors import NetworkError as NetworkError
from .errors import NoRhythmError as NoRhythmError
from .errors import RunawayError as RunawayError
from .errors import StorageError as StorageError
from .errors import UnitsWarning as UnitsWarning
from .errors import UnreachableError as UnreachableError
from .figures.any_result import plot as plot
from .importers.drafts import from_brian2 as from_brian2
from .importers.drafts import from_nest as from_nest
from .network.file import Network as Network
from .network.file import read_network as read_network
from .network.joining import join_networks as join_networks
from .recordings.fit import fit_model as fit_model
from .recordings.measure import measure_prc as measure_prc
from .results.datasets import network_of as network_of
from .results.observe import observe as observe
from .results.storage import read_result as read_result
from .results.storage import write_result as write_result
from .simulate.mean_field.starts import GaussianAges as GaussianAges
from .solve.adjoint.amplitude import amplitude_response as amplitude_response
from .solve.adjoint.solved import solve_adjoint as solve_adjoint
from .solve.branches.cycles import follow_cycle as follow_cycle
from .solve.branches.diagrams import bifurcation_lines as bifurcation_lines
from .solve.branches.diagrams import bifurcation_points as bifurcation_points
from .solve.branches.diagrams import steady_branch as steady_branch
from .solve.cycle.multipliers import floquet_multipliers as floquet_multipliers
from .solve.search.rhythms import find_cycle as find_cycle
from .solve.search.rhythms import find_rhythms as find_rhythms
from .solve.steady.neuron_curves import neuron_curves as neuron_curves
from .solve.steady.ringing import linear_response as linear_response
from .solve.steady.ringing import power_spectrum as power_spectrum
from .solve.steady.states import steady_states as steady_states
from .stimuli.closed_loop import ClosedLoop as ClosedLoop
from .stimuli.periodic_drive import Drive as Drive
from .stimuli.shapes import Train as Train
from .stimuli.shapes import Waveform as Waveform
from .stimuli.signals import Pulse as Pulse
from .stimuli.signals import Stimulus as Stimulus

__version__: str
