"""A study's file on one recording: its signal, its stimuli, and a model to set beside it."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from macroprc.errors import NetworkError
from macroprc.network.document import dotted, read_document
from macroprc.network.fields import Frequency, Name, Number, Section, Time
from macroprc.network.messages import explain
from macroprc.study import code

FOLDER = "config/recordings"


class RecordingFile(Section):
    """Its keys are the options of `macroprc measure`. Paths start from its own folder."""

    file: str = Field(description="The recording.")
    channel: Name | None = Field(
        None, description="That of the signal, by name or by number from 0."
    )
    stimuli: Name | None = Field(
        None, description="A file of times, or events or a trigger channel."
    )
    sampling_rate: Frequency | None = Field(None, description="For a file without times.")
    band: tuple[Frequency, Frequency] | None = Field(None, description="That of the rhythm.")
    blank: Time | None = Field(None, description="The artefact after each stimulus.")
    wait: Number | None = Field(None, ge=0, description="Cycles before the response is read.")
    model: Name | None = Field(None, description="One of the study's networks, to fit to it.")
    signal: str | None = Field(None, description="What the electrode sees of that network.")
    latency: Time | None = Field(None, description="The longest that is tried.")

    @model_validator(mode="after")
    def _model_has_signal(self) -> Self:
        if (self.model is None) != (self.signal is None):
            raise ValueError("a `model` and its `signal` go together; give both")
        return self


def read_recording(path: Path) -> dict[str, Any]:
    """Its settings, with the hash of each file that it names."""
    document = read_document(path)
    try:
        settings = RecordingFile.model_validate(document.data)
    except ValidationError as error:
        faults = [
            (document.line(at), f"{dotted(at)}: {text}")
            for at, text in explain(error, RecordingFile)
        ]
        raise NetworkError(document.report(faults)) from None
    if document.faults:
        raise NetworkError(document.report(document.faults))
    files = {
        name: path.parent / Path(name).expanduser()
        for name in (settings.file, settings.stimuli or "")
    }
    if not files[settings.file].is_file():
        raise NetworkError(f"{path}: file: there is no file {settings.file}")
    hashes = {name: code.digest(own) for name, own in files.items() if own.is_file()}
    return settings.model_dump(mode="json", exclude_none=True) | {"sha256": hashes}
