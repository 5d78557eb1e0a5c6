"""The schema of config/config.yaml."""

import datetime
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from macroprc.arguments.names import suggest
from macroprc.errors import NetworkError
from macroprc.network.document import Document, dotted, read_document
from macroprc.network.fields import Count, Name, Number, PositiveTime, Section, Time, as_list
from macroprc.network.messages import explain
from macroprc.network.requests import Measurements, Neurons, PlainValues, Seed, Sizes, TimeValues
from macroprc.network.starts import SquarePulse

CONFIG_FILE = "config/config.yaml"
Positive = Annotated[Count, Field(ge=1)]
Factor = Annotated[Number, Field(gt=0)]
Span = tuple[Number, Number]


class Figure(Section):
    """A figure of one network's results."""

    network: Name = Field(description="The network that it shows.")


class Comparison(Section):
    """A figure with a row for each of several networks."""

    networks: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = Field(
        min_length=1, max_length=4, description="The networks that it shows."
    )


class Raster(Figure):
    """A figure with spiking runs."""

    neurons: Neurons = Field(description="The size of the spiking network.")
    shown: Positive = Field(description="The neurons in a raster.")
    bin_width: PositiveTime = Field(description="The bins of the spiking activity.")


class Level(Section):
    """One step of a stimulus."""

    until: PositiveTime = Field(description="When it ends.")
    I_ext: Number = Field(description="The external input until then.")


class Figure1(Raster):
    """The spiking network against its mean field."""

    stimulus: tuple[Level, ...] = Field(min_length=1, description="The steps of `I_ext`.")
    mean_age: Time = Field(description="The mean of the Gaussian profile of ages.")
    age_width: PositiveTime = Field(description="Its standard deviation.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(a.until >= b.until for a, b in zip(self.stimulus, self.stimulus[1:], strict=False)):
            raise ValueError("the steps of the stimulus must end one after another")
        return self


class Place(Section):
    """A point of the bifurcation diagram."""

    I_ext: Number = Field(description="The external input.")
    J: Number = Field(description="The weight.")


class Figure2(Raster):
    """Steady states and the onset of oscillation."""

    tau: Time = Field(description="The recovery time in panels B to E.")
    hazard_input: Number = Field(description="The input `h` in panel A.")
    hazard_taus: TimeValues = Field(description="The recovery times in panel A.")
    hazard_ages: PositiveTime = Field(description="The oldest age in panel A.")
    steady_J: Number = Field(description="The weight in panel B.")
    steady_inputs: PlainValues = Field(description="The inputs of the spiking runs in panel B.")
    steady_duration: PositiveTime = Field(description="Their length; the first fifth is dropped.")
    I_ext_range: Span = Field(description="The inputs in panel C.")
    J_range: Span = Field(description="The weights in panel C.")
    asynchronous: Place = Field(description="The point of panel D.")
    oscillatory: Place = Field(description="The point of panel E.")
    duration: PositiveTime = Field(description="The length of the runs in panels D and E.")
    window: PositiveTime = Field(description="Their last stretch, which is shown.")
    mean_age: Time = Field(description="The mean of their Gaussian profile of ages.")
    age_width: PositiveTime = Field(description="Its standard deviation.")


class ShownPulse(Measurements, SquarePulse):
    """A square pulse. A figure reads neither its `phases` nor its `spiking`."""


class Figure3(Raster):
    """The PRC. Panels J and K show the network's own `pulses` and `sweep`."""

    pulse: ShownPulse = Field(description="The pulse of panels A to D.")
    onset: Time = Field(description="When it starts.")
    duration: PositiveTime = Field(description="The length of those runs.")


class Figure9(Figure):
    """Brunel's sparse network. Panel E shows the network's own `pulses`."""

    inhibition_range: Span = Field(description="The inhibitory over the excitatory jump, in A.")
    drive_range: tuple[Factor, Factor] = Field(
        description="`I_ext` over that which reaches the threshold, in A."
    )
    neurons: Neurons | Sizes = Field(description="The sizes of the spiking network in B and C.")
    shown: Positive = Field(description="The neurons in the raster.")
    bin_width: PositiveTime = Field(description="The bins of the spiking activity.")
    duration: PositiveTime = Field(description="The length of that run; its last cycles are shown.")


class Convergence(Figure):
    """The paper's scheme against the project's answer."""

    steps: TimeValues = Field(description="The steps of the paper's scheme, in ms.")
    oldest: PositiveTime = Field(description="The oldest age that the scheme holds.")


def _orcid(given: str) -> str:
    if not re.fullmatch(r"(https://orcid\.org/)?(\d{4}-){3}\d{3}[\dX]", given):
        raise ValueError(f"is {given!r}, but an ORCID iD is like 0000-0002-1825-0097")
    return given


class Author(Section):
    """An author of the results. A name alone will do."""

    name: str = Field(min_length=1, description="Their name.")
    orcid: Annotated[str, AfterValidator(_orcid)] | None = Field(
        None, description="Their ORCID iD."
    )
    affiliation: str | None = Field(None, description="Their institution.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given


class Deposit(Section):
    """How the RO-Crate in `results/` describes itself."""

    name: str = Field("A macroprc study", description="Its title.")
    description: str = Field(
        "Phase-resetting curves of spiking networks.", description="Its abstract."
    )
    authors: Annotated[tuple[Author, ...], BeforeValidator(as_list)] | None = Field(
        None, description="Who made the results."
    )
    license: str = Field(
        "https://spdx.org/licenses/CC-BY-4.0", description="Its licence, as a URL."
    )
    date: datetime.date | None = Field(
        None, description="Its date of publication; by default, the day on which it is written."
    )
    software_url: str | None = Field(
        None, description="Where macroprc can be had; by default, the crate's own copy."
    )


# The claims that are checked come from these figures.
FIGURES = (*(f"figure{number}" for number in range(1, 12)), "convergence")


class StudyConfig(Section):
    """The study. A figure without a section is not built."""

    networks: str = Field("config/networks", description="The folder of network files.")
    figures: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = Field(
        FIGURES, description="The figures to build; `[]` builds the networks alone."
    )
    claimed_networks: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = Field(
        ("excitatory", "ei", "conductance_ping", "theta", "brunel", "beta_loop", "interneurons"),
        description="The networks that the claims are about. On others, a figure's claims are "
        "measured, but cannot fail the study.",
    )
    seed: Seed = 0
    phases_per_job: Positive = Field(8, description="The phases of a direct PRC in one job.")
    points_per_job: Positive = Field(100, description="The points of a sweep in one job.")
    sampling_jobs: Positive = Field(2, description="The jobs that share a sampled adjoint.")
    figure1: Figure1 | None = Field(None, description="The spiking network and its mean field.")
    figure2: Figure2 | None = Field(None, description="The onset of oscillation.")
    figure3: Figure3 | None = Field(None, description="The PRC.")
    figure4: Figure | None = Field(None, description="A circuit's PRCs; it needs `pulses`.")
    figure5: Figure | None = Field(None, description="Arnold tongues; it needs `entrainment`.")
    figure6: Figure | None = Field(None, description="Two coupled rhythms; it needs `locking`.")
    figure7: Figure | None = Field(None, description="Phase noise; it needs `noise`.")
    figure8: Comparison | None = Field(None, description="Neurons with state; each needs `pulses`.")
    figure9: Figure9 | None = Field(None, description="A sparse network; it needs `pulses`.")
    figure10: Figure | None = Field(None, description="A closed loop; it needs `closed_loop`.")
    figure11: Raster | None = Field(None, description="Sampled neurons; it needs `pulses`.")
    convergence: Convergence | None = Field(None, description="The paper's own scheme.")
    deposit: Deposit = Field(Deposit.model_construct(), description="The RO-Crate's metadata.")

    @model_validator(mode="after")
    def _known_figures(self) -> Self:
        for name in set(self.figures) - set(FIGURES):
            raise ValueError(f"figures: unknown figure {name!r}; {suggest(name, FIGURES)}")
        return self


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}


def read_config(folder: Path, overrides: Mapping[str, Any] | None = None) -> StudyConfig:
    """A study's config file, if it has one, with overrides merged in."""
    path = folder / CONFIG_FILE
    document = read_document(path) if path.exists() else Document({})
    faults = document.faults
    try:
        config = StudyConfig.model_validate(_merged(document.data, overrides or {}))
    except ValidationError as error:
        faults += [
            (document.line(at), f"{dotted(at)}: {text}") for at, text in explain(error, StudyConfig)
        ]
    if faults:
        raise NetworkError(document.report(faults))
    return config
