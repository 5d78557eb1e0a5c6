"""The state of the mean field apart from its stepper, so that another run can go on from it."""

import base64
import io
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from macroprc.neurons.in_time import Portable
from macroprc.numerics.arrays import Floats


@dataclass(frozen=True)
class Checkpoint:
    """As a `State`, at a step of `dt` ms."""

    dt: float
    densities: tuple[Portable, ...]
    fired: Floats
    sent: Floats
    synapses: Floats

    def with_past(self, A: Floats) -> Self:
        """With the spikes of the whole run that it ends, which longer delays would need."""
        earlier = self.fired[:, :1].repeat(max(A.shape[1] - self.fired.shape[1], 0), axis=1)
        earlier[: len(A)] = self.dt * A[:, : earlier.shape[1]]  # further outputs are not stored
        fired, sent = (np.hstack([earlier, latest]) for latest in (self.fired, self.sent))
        return replace(self, fired=fired, sent=sent)

    def text(self) -> str:
        """A NumPy archive in base 64. The arrays of population 0 are named `0.mass` and so on."""
        arrays = {name: value for name, value in vars(self).items() if name != "densities"}
        for a, density in enumerate(self.densities):
            arrays |= {f"{a}.{name}": values for name, values in density.items()}
        np.savez_compressed(archive := io.BytesIO(), **arrays)
        return base64.b64encode(archive.getvalue()).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The reverse of `text`."""
        arrays = dict(np.load(io.BytesIO(base64.b64decode(text))))
        densities: dict[str, Portable] = defaultdict(dict)
        for key, values in arrays.items():
            if "." in key:
                population, name = key.split(".")
                densities[population][name] = values
        dt = float(arrays["dt"])
        return cls(
            dt, tuple(densities.values()), arrays["fired"], arrays["sent"], arrays["synapses"]
        )
