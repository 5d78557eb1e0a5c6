"""Any single neuron as results of one expression, from which its step in time is generated."""

from typing import NamedTuple

from macroprc.formulas.expression import Expression


class Cell(NamedTuple):
    """The variables of the expression are the state, the inputs, and the neuron's own offset.

    A variable whose reset is a number is held until T_ref. One that is its own reset runs on.
    """

    e: Expression
    T_ref: float
    starts: tuple[float, ...]
    input_count: int
    derivatives: tuple[int, ...]
    resets: tuple[int, ...]
    fires: int  # a hazard, or with `has_threshold` what crosses 0 upwards at a spike
    has_threshold: bool
    noise: float = 0.0  # the factor of a white noise in its current
    lorentzian: float = 0.0  # the half-width of a spread of its current
    currents: tuple[float, float] = (-float("inf"), float("inf"))  # for which it is defined


class Shot(NamedTuple):
    """A Poisson train into one of a neuron's own synapses. Each spike has an `area`.

    Its rate is one more input, unless it comes from a source. The spikes of a few of its own
    population are far more regular than such a train, so those are wired.
    """

    synapse: int
    area: float
    rate: float | None
    few: tuple[int, float, int] | None = (
        None  # inputs, delay and output, if it is wired in its place
    )


class OwnSynapse(NamedTuple):
    """It holds what a neuron's trains differ by from their mean, which the circuit carries."""

    input: int
    tau: float
    tau_rise: float


class Release(NamedTuple):
    """An output that weighs each spike by plasticity, or by the square of that over U."""

    U: float
    tau_rec: float
    tau_fac: float
    squared: bool


class Surroundings(NamedTuple):
    """What differs from neuron to neuron in a population, and what its spikes carry."""

    spread: float = 0.0  # the standard deviation of I_ext
    white: float = 0.0
    coloured: tuple[float, float] | None = None  # its standard deviation and its time
    synapses: tuple[OwnSynapse, ...] = ()
    shots: tuple[Shot, ...] = ()
    releases: tuple[Release, ...] = ()
