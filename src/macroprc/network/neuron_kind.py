"""What every kind of neuron in a file has, and what its population tells it."""

from collections.abc import Mapping, Set
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from macroprc.formulas.parser import RESERVED
from macroprc.network.fields import (
    FrozenDict,
    Name,
    Number,
    PositiveTime,
    Section,
    Time,
    read_keyword,
)
from macroprc.neurons.cell import Cell

if TYPE_CHECKING:
    from macroprc.neurons.population import Population

DEAD_TIME = "The absolute refractory period: the hazard is 0 at younger ages."


def free_names(given: Any, taken: Set[str] = RESERVED) -> Any:
    """Names for a formula must be single words that it does not know already."""
    for name in given if isinstance(given, Mapping) else ():
        if name in taken or not str(name).isidentifier():
            raise ValueError(f"{name!r} is taken, or is not one word; rename it")
    return {} if given is None else given


OwnNumbers = Annotated[dict[Name, Number], BeforeValidator(free_names), AfterValidator(FrozenDict)]


class Channel(NamedTuple):
    """A synapse whose effect depends on the voltage, and which so is an input of its own."""

    reversal: float | None
    gate: str | None


class Plasticity(Section):
    """Short-term depression and facilitation, after Tsodyks and Markram.

    The connection carries `u x A`, with `x' = (1 - x) / tau_rec - u x A` and
    `u' = (U - u) / tau_fac + U (1 - u) A`.
    """

    U: Number = Field(gt=0, le=1, description="The share of the resource that a lone spike uses.")
    tau_rec: PositiveTime = Field(description="The time in which the resource `x` recovers.")
    tau_fac: Time = Field(
        0.0, description="The time in which the use `u` falls back. At 0, `u` is always `U`."
    )


class Setting(NamedTuple):
    """A population's channels, the mean and standard deviation of its I_ext, and what it feeds."""

    channels: tuple[Channel, ...] = ()
    mean: float = 0.0
    spread: float = 0.0
    plastic: tuple[tuple[str, Plasticity], ...] = ()  # its connections that are, by their targets
    never_negative: str = ""  # what it feeds that cannot be negative, if anything
    white: float = 0.0  # the factor of a white noise in its current, from I_noise and from sources


PLAIN = Setting()


class NeuronKind(Section):
    """What every kind of neuron has."""

    kind: str

    @field_validator("kind", mode="before")
    @classmethod
    def _any_case(cls, kind: Any) -> Any:
        return read_keyword(kind)

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        """These neurons as the solvers and simulators take them."""
        raise NotImplementedError

    def cell(self, channels: tuple[Channel, ...]) -> Cell:
        """One of them, for sampling."""
        raise NotImplementedError

    def why_no_density(self) -> str:
        """What keeps these neurons from having one in any network, if anything does."""
        return ""

    def fault(self, name: str, I_ext: float) -> tuple[str, str] | None:
        """A key whose value shows to be wrong only once the neurons are built, and why."""
        return None

    def channel_fault(self, channel: Channel) -> tuple[str, str] | None:
        """The key of a synapse that these neurons cannot take, and why."""
        key = "gate" if channel.reversal is None else "reversal"
        return key, "needs a neuron with a state named V, such as `lif`"

    def carried(self) -> tuple[str, ...]:
        """The variables that remember earlier spikes, for which the mean field needs a closure."""
        return ()

    def follows_at_once(self) -> bool:
        """Whether its rate reads h itself. Then an instantaneous synapse has no meaning."""
        return True

    def passes_on_at_once(self) -> bool:
        """Whether its activity reads h itself, and it still takes instantaneous synapses."""
        return False

    def spread_fault(self) -> str:
        """Why its I_ext cannot have a spread, if it cannot."""
        return ""


class RefractoryKind(NeuronKind):
    """Single neurons, which may have a refractory period."""

    T_ref: Time = Field(0.0, description=DEAD_TIME)
