"""`Circuit` as the scripts of a released study use it. See `macroprc.compatibility`."""

from dataclasses import fields

from macroprc.network import circuit
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.neurons.renewal.hazard import Hazard


class Circuit(circuit.Circuit):
    """Made by `of`, and with the hazard of each population."""

    hazards: tuple[Hazard, ...]

    @classmethod
    def of(cls, network: Network) -> "Circuit":
        """The arrays of a network."""
        present = circuit_of(network)
        made = cls(*(getattr(present, field.name) for field in fields(present)))
        made.hazards = tuple(
            each.neuron.compiled(name) for name, each in network.populations.items()
        )
        return made
