"""The circuits that a network file couples, and the data of one network made of several."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from macroprc.arguments.numbers import read_quantity
from macroprc.errors import NetworkError
from macroprc.network.document import read_document
from macroprc.network.dynamics import Dynamics
from macroprc.network.fields import FrozenDict, Name, Number, Section
from macroprc.network.neurons import take_file

Changes = dict[Name, Annotated[Number, BeforeValidator(read_quantity)]]


class CoupledCircuit(Section):
    """One of the circuits. Without a `file` or a `network`, it is this file's own."""

    file: None = Field(
        None, exclude=True, description="Another network file, relative to this one."
    )
    network: Dynamics | None = Field(None, description="Or else its populations and connections.")
    parameters: Annotated[Changes, AfterValidator(FrozenDict)] | None = Field(
        None, description="Values that differ from that network's, by name."
    )

    @model_validator(mode="before")
    @classmethod
    def _load(cls, given: Any, info: ValidationInfo) -> Any:
        given = {"file": given} if isinstance(given, str) else {} if given is None else given
        if not (isinstance(given, Mapping) and (path := take_file(given := dict(given), info))):
            return given
        if "network" in (str(key).strip().lower() for key in given):
            raise ValueError("has both a file and a network; keep one")
        document = read_document(path)
        if document.faults or not isinstance(document.data, Mapping):
            raise ValueError(document.report(document.faults or [(1, "is no network file")]))
        own = {
            key: value
            for key, value in document.data.items()
            if str(key).strip().lower() in Dynamics.model_fields
        }
        context = (info.context or {}) | {"folder": path.parent}
        return {**given, "network": Dynamics.model_validate(own, context=context)}


def joined_data(circuits: Mapping[str, Dynamics]) -> dict[str, Any]:
    """The circuits side by side, with the rhythms and the loosest tolerance that they ask for."""
    populations, connections, tolerances, parts = {}, [], [], []
    for name, circuit in circuits.items():
        data = circuit.dynamics_data()
        for own, population in data["populations"].items():
            if (label := f"{name}.{own}") in populations:
                raise NetworkError(f"two populations would both be named {label!r}; rename one")
            populations[label] = population
        connections += [
            link | {end: f"{name}.{link[end]}" for end in ("from", "to")}
            for link in data["connections"]
        ]
        rhythm = data.get("rhythm", {})
        whole = [rhythm | {"populations": circuit.names}]
        parts += [_part_of(name, each) for each in rhythm.get("parts", whole)]
        tolerances += data.get("numerics", {}).values()
    numerics = {"numerics": {"tolerance": max(tolerances)}} if tolerances else {}
    chosen = {"rhythm": {"parts": parts}} if any(c.rhythm for c in circuits.values()) else {}
    return {"populations": populations, "connections": connections, **numerics, **chosen}


def _part_of(circuit: str, part: dict[str, Any]) -> dict[str, Any]:
    """With the names that its populations have in the joined network."""
    if pulse := part.get("start", {}).get("pulse"):
        pulse["population"] = f"{circuit}.{pulse['population']}"
    return part | {"populations": [f"{circuit}.{own}" for own in part["populations"]]}
