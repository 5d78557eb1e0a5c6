"""The sections of a network file that say where its rhythm is reached from."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from macroprc.network.fields import Count, Name, Number, PositiveTime, Section, Time, read_route

Route = Annotated[str, BeforeValidator(read_route)]


class Stimulated(Section):
    """Where a stimulus goes."""

    population: Name = Field(description="The population that is stimulated.")
    route: Route = Field(
        "synapse", description="`current`, the name of a synapse, or `synapse` for the first."
    )


class SquarePulse(Stimulated):
    """A square pulse."""

    amplitude: Number = Field(description="The height of the pulse.")
    duration: PositiveTime = Field(description="The length of the pulse.")


class Ages(Section):
    """Times since the last spike, from a Gaussian that is cut off at 0."""

    mean: Time = Field(description="Their mean.")
    width: PositiveTime = Field(description="Their standard deviation.")


class Start(Section):
    """Without `ages` or `steady_state`, all neurons have fired in one brief volley."""

    ages: Ages | None = Field(None, description="Begin with these ages, and silent synapses.")
    steady_state: Count | None = Field(
        None, ge=1, description="Begin at this steady state, counted from 1 by rising rate."
    )
    pulse: SquarePulse | None = Field(None, description="A pulse that comes at once.")

    @model_validator(mode="after")
    def _one_beginning(self) -> Self:
        if self.ages and self.steady_state:
            raise ValueError("has both ages and steady_state; keep one")
        return self
