"""Limits on what a user may ask for. Each is checked before anything is allocated."""

FILE_BYTES = 500_000
FILE_VALUES = 100_000  # with every alias expanded
FILE_DEPTH = 20
TABLE_BYTES = 10_000_000
TABLE_VALUES = 250_000
FORMULA_CHARACTERS = 2_000
FORMULA_DEPTH = 100
POPULATIONS = 100
MAGNITUDE = 1e9  # of any number in a network
RATE = 1e3  # kHz; a population that fires faster has run away
RATE_MODEL_VALUE = (
    1e6  # the size of an activity or a variable, up to which steady states are sought
)
DURATION = 1e8  # ms
OUTPUT_VALUES = 50_000_000  # in one array of a simulation
STEPS = 2_000_000_000  # of a simulation whose output is in bins
EXACT_NEURONS = 20_000_000
NEURONS = 10**12
SPIKES = 1e11  # expected in one exact simulation
SYNAPSES = 200_000_000  # of connections with `inputs`, in one simulation; each takes 4 bytes
SYNAPTIC_EVENTS = 1e14  # expected spikes across those
STIMULUS_PIECES = 10_000_000  # of a train or a waveform, as a simulation takes it
PHASES = 10_000
TRIALS = 100_000
SWEEP_POINTS = 100_000
THREADS = 1024
STATE_VARIABLES = 12  # of one neuron
CHANNELS = 6  # synapses of one population with a reversal potential or a gate
