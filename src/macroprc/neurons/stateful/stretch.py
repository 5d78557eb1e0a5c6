"""Cohorts that take a state along, over a stretch of ages."""

import numpy as np

from macroprc.errors import BadRate
from macroprc.neurons.cohorts.stretch import Stretch
from macroprc.neurons.on_cycle import Wave
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.trajectories import Changes, Tangent, follow_panels
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels


def checked_firing(neuron: Neuron, name: str, values: Floats, x: Floats) -> list[Floats]:
    """The rate, and the resets of the carried variables. Raises BadRate."""
    S, *resets = neuron.firing(values, x)
    S = S if S.shape == values.shape[1:] else S.repeat(values.shape[2], axis=1)
    if not (S.min() >= 0 and S.max() < np.inf):
        age, column = np.argwhere(~(np.isfinite(S) & (S >= 0)))[0]
        raise BadRate(neuron.refusal(name, values[:, age, column], x[age, 0]))
    return [S, *resets]


class StatefulStretch(Stretch):
    """It keeps only the slopes and its first state, from which it can follow the rest again."""

    def __init__(self, neuron: Neuron, name: str, wave: Wave, panels: Panels) -> None:
        super().__init__(neuron.T_ref, wave, panels)
        self.neuron, self.name, self._inputs = neuron, name, fourier.analyse(wave.inputs)

    @property
    def ahead(self) -> Complexes:
        """Not kept: it takes a quarter of the memory, and little longer to make than to fetch."""
        return periodic.advances(self.omega * self.ages, self.size)

    def live_from(self, start: Floats, spent: Floats) -> Floats:
        """Follow the cohorts from a state, and return where it ends. Raises BadRate."""
        self._start, x = start, self.panels.x[:, None]
        values, end = self._followed()
        S, *self.resets = checked_firing(self.neuron, self.name, values, x)
        self.survive(S, spent)
        self.tangent = Tangent(self.neuron, values, x, self.panels.widths)
        return end

    def _followed(self) -> tuple[Floats, Floats]:
        values = np.empty((self.neuron.size + len(self._inputs), len(self.ages), self.size))
        for row, each in zip(values[self.neuron.size :], self._inputs, strict=True):
            np.fft.irfft(each * self.ahead, norm="forward", out=row)
        return values, follow_panels(self.neuron, self.name, values, self._start, self.panels)

    def variables(self) -> Floats:
        """The state, and then the inputs."""
        return self._followed()[0]

    def change_in(self, output: int, changes: Changes) -> Floats:
        """That of the rate or a reset."""
        found = self.tangent.of(output, changes)
        return np.zeros(self.S.shape) if found is None else found
