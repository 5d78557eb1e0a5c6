"""What every kind of neuron in a file has, and what its population tells it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from macroprc.formulas.parser import RESERVED
from macroprc.network.fields import FrozenDict, Name, Number, Section, Time, read_keyword

if TYPE_CHECKING:
    from macroprc.neurons.population import Population

DEAD_TIME = "The absolute refractory period: the hazard is 0 at younger ages."


def free_names(given: Any) -> Any:
    """Names for a formula must be single words that it does not know already."""
    for name in given if isinstance(given, Mapping) else ():
        if name in RESERVED or not str(name).isidentifier():
            raise ValueError(f"{name!r} is taken, or is not one word; rename it")
    return {} if given is None else given


OwnNumbers = Annotated[dict[Name, Number], BeforeValidator(free_names), AfterValidator(FrozenDict)]


class Channel(NamedTuple):
    """A synapse whose effect depends on the voltage, and which so is an input of its own."""

    reversal: float | None
    gate: str | None


class Setting(NamedTuple):
    """A population's channels, and the mean and standard deviation of its I_ext."""

    channels: tuple[Channel, ...] = ()
    mean: float = 0.0
    spread: float = 0.0


PLAIN = Setting()


class NeuronKind(Section):
    """What every kind of neuron has."""

    kind: str
    T_ref: Time = Field(0.0, description=DEAD_TIME)

    @field_validator("kind", mode="before")
    @classmethod
    def _any_case(cls, kind: Any) -> Any:
        return read_keyword(kind)

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        """These neurons as the solvers and simulators take them."""
        raise NotImplementedError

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
