"""The errors and warnings that the package raises on purpose."""

from copy import copy
from enum import StrEnum
from typing import Any, Self


class Behaviour(StrEnum):
    """What a network ends up doing. Results store these words, and they compare equal to them."""

    RHYTHM = "rhythm"
    REST = "rest"
    QUASI_PERIODIC = "quasi-periodic"
    IRREGULAR = "irregular"
    NEUTRAL = "neutral"  # parts oscillate independently, so there is no single phase
    RUNAWAY = "runaway"
    VOLLEYS = "volleys"  # each sets off the next at once, so they have no width and no PRC
    SATURATED = "saturated"  # neurons fire as soon as their refractory period ends
    DISPLACED = "displaced"  # a stimulus has ended the rhythm
    UNDECIDED = "undecided"


class MacroPRCError(Exception):
    """Base of every error that the package raises on purpose."""


class NetworkError(MacroPRCError, ValueError):
    """Bad input: a network, an argument or a stored result that cannot be used."""


class NoRhythmError(MacroPRCError):
    """The network has no stable cycle. The message says what it does instead.

    So does `behaviour`, a `Behaviour`. At rest or in volleys, `rates` holds each population's in
    kHz. `method` says whether a density showed it, or sampled neurons.
    """

    behaviour, method = Behaviour.UNDECIDED, "density"
    outputs: tuple[float, ...] = ()  # those rates, and then any further outputs of the populations

    def __init__(
        self, *message: object, behaviour: Behaviour | None = None, rates: tuple[float, ...] = ()
    ) -> None:
        super().__init__(*message)
        self.behaviour, self.rates = behaviour or self.behaviour, rates

    def saying(self, message: str) -> Self:
        """The same verdict in other words."""
        other = copy(self)
        other.args = (message,)
        return other


class RunawayError(NoRhythmError):
    """A firing rate grows without bound."""

    behaviour = Behaviour.RUNAWAY


class BadRate(Exception):
    """A rate is negative or not finite at inputs that a solver tried. Users never see this.

    Only the caller knows whether the network really goes there. If so, it raises `refusal`.
    """

    def __init__(self, refusal: MacroPRCError) -> None:
        super().__init__(refusal)
        self.refusal = refusal


class ConvergenceError(MacroPRCError):
    """The accuracy asked for was not reached."""


class UnreachableError(ConvergenceError):
    """`tune` did not reach its targets. The message says why, and how near it came.

    `nearest` is the network that came nearest, or None if none had the rhythm that was asked for.
    """

    def __init__(self, *message: object, nearest: Any = None) -> None:
        super().__init__(*message)
        self.nearest = nearest


class StorageError(MacroPRCError, OSError):
    """A file could not be written. Whatever was there before is intact."""


class UnitsWarning(UserWarning):
    """A legal value looks as if it was given in seconds or hertz."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than the default, or a prediction may not hold. It says how far."""


def exit_status(error: BaseException) -> int:
    """How a command ends: 2 for bad input, 3 for no rhythm, 4 for a lack of accuracy, else 1."""
    statuses = {NetworkError: 2, NoRhythmError: 3, ConvergenceError: 4}
    return next((status for kind, status in statuses.items() if isinstance(error, kind)), 1)
