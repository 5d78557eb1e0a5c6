# The public names, for type checkers and editors. A test holds them against `__init__.py`.

from macroprc.adjoint.solved import solve_adjoint as solve_adjoint
from macroprc.bifurcations.cycles import follow_cycle as follow_cycle
from macroprc.bifurcations.diagrams import bifurcation_lines as bifurcation_lines
from macroprc.bifurcations.diagrams import bifurcation_points as bifurcation_points
from macroprc.bifurcations.diagrams import steady_branch as steady_branch
from macroprc.cycle.multipliers import floquet_multipliers as floquet_multipliers
from macroprc.direct.entrainment import simulate_entrainment as simulate_entrainment
from macroprc.direct.locking import simulate_locking as simulate_locking
from macroprc.direct.prc import direct_prc as direct_prc
from macroprc.direct.pulse_train import pulse_train_locking as pulse_train_locking
from macroprc.direct.simulation import simulate_mean_field as simulate_mean_field
from macroprc.errors import AccuracyWarning as AccuracyWarning
from macroprc.errors import Behaviour as Behaviour
from macroprc.errors import ConvergenceError as ConvergenceError
from macroprc.errors import MacroPRCError as MacroPRCError
from macroprc.errors import NetworkError as NetworkError
from macroprc.errors import NoRhythmError as NoRhythmError
from macroprc.errors import RunawayError as RunawayError
from macroprc.errors import StorageError as StorageError
from macroprc.errors import UnitsWarning as UnitsWarning
from macroprc.mean_field.starts import GaussianAges as GaussianAges
from macroprc.network.file import Network as Network
from macroprc.network.file import read_network as read_network
from macroprc.predictions.entrainment import entrainment as entrainment
from macroprc.predictions.entrainment import least_power_waveform as least_power_waveform
from macroprc.predictions.locking import interaction_function as interaction_function
from macroprc.predictions.locking import locked_states as locked_states
from macroprc.predictions.noise import phase_noise as phase_noise
from macroprc.predictions.pulse import predict_prc as predict_prc
from macroprc.predictions.sensitivity import period_sensitivity as period_sensitivity
from macroprc.results.storage import read_result as read_result
from macroprc.results.storage import write_result as write_result
from macroprc.search.all_rhythms import find_rhythms as find_rhythms
from macroprc.search.chosen_rhythm import find_cycle as find_cycle
from macroprc.spiking.noise import measure_phase_noise as measure_phase_noise
from macroprc.spiking.prc import spiking_prc as spiking_prc
from macroprc.spiking.simulation import simulate_network as simulate_network
from macroprc.steady.states import steady_states as steady_states
from macroprc.stimuli.periodic_drive import Drive as Drive
from macroprc.stimuli.signals import Pulse as Pulse
from macroprc.stimuli.signals import Stimulus as Stimulus
from macroprc.sweeps.grid import sweep_parameters as sweep_parameters

__version__: str
_MODULES: dict[str, str]  # the module of each name
