"""Derivatives in the parameters of whatever an adjoint is the gradient of.

That measure changes by the cycle mean of R · spikes - μ · mass. So only those are differenced, on
the fixed cycle, and no other cycle is solved.
"""

from dataclasses import replace

import numpy as np

from macroprc.errors import NetworkError
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.network.parameters import Parameter
from macroprc.neurons.on_cycle import DensityResponse, Grid
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.orbit import Orbit

_ADDITIVE = ("I_ext", "J", "delay", "T_ref")  # their effect has no scale in their own size
# Offsets, and the weights of a fourth-order and of a second-order derivative.
_CENTRED = (-2, -1, 1, 2), np.array([[1, -8, 8, -1], [0, -6, 6, 0]]) / 12
_ONE_SIDED = (0, 1, 2, 3, 4), np.array([[-25, 48, -36, 16, -3], [-18, 24, -6, 0, 0]]) / 12


class ParameterSlopes:
    """On one cycle. `R` and `mu` have a first axis for several measures."""

    def __init__(
        self, network: Network, orbit: Orbit, R: Floats, mu: Floats, accuracy: float
    ) -> None:
        self.network, self.orbit, self.R, self.mu, self.accuracy = network, orbit, R, mu, accuracy
        self.grids: list[Grid] = orbit.grids(accuracy, 16)
        parts = list(zip(orbit.responses(self.grids), orbit.circuit.outputs_of, strict=True))
        self._in_inputs = np.array(
            [
                np.vstack(
                    [
                        part.costate(own[rows], cost[a]).in_inputs
                        for a, (part, rows) in enumerate(parts)
                    ]
                )
                for own, cost in zip(R, mu, strict=True)
            ]
        )

    def _measures(self, parameter: Parameter, value: float) -> Floats:
        """Up to a constant, and to first order."""
        orbit, network = self.orbit, self.network.with_parameters({parameter.name: value})
        varied = replace(orbit, circuit=circuit_of(network))
        total = np.zeros(len(self.R))
        for a, (population, own) in enumerate(
            zip(varied.circuit.populations, orbit.circuit.inputs_of, strict=True)
        ):
            if population.name not in parameter.neurons:
                total += (
                    (self._in_inputs[:, own] * (varied.h - orbit.h)[own]).mean(axis=2).sum(axis=1)
                )
                continue
            # A time constant that leaves 0 opens a layer in the density, which needs its own grid.
            wave = varied.waves[a]
            grid = self.grids[a] if parameter.value else population.grid(wave, self.accuracy, 16)
            part = population.periodic_response(wave, grid)
            gained = self.R[:, orbit.circuit.outputs_of[a]] * (part.spikes - wave.A)
            total += gained.reshape(len(total), -1).sum(axis=1) / orbit.size
            if isinstance(part, DensityResponse):
                total -= self.mu[:, a] * (part.mass - 1)
        return total

    def of(self, parameter: Parameter) -> tuple[Floats, Floats] | None:
        """The derivatives and their doubts; one-sided at a limit. None if it cannot move at all."""
        value = parameter.value
        step = 2e-4 * (1.0 if parameter.role in _ADDITIVE or not value else min(abs(value), 1.0))
        step /= max((abs(factor) for _, factor in parameter.members), default=1.0) or 1.0
        for (offsets, weights), sign in ((_CENTRED, 1), (_ONE_SIDED, 1), (_ONE_SIDED, -1)):
            try:
                samples = [self._measures(parameter, value + sign * k * step) for k in offsets]
            except NetworkError:
                continue
            fourth, second = weights @ samples / (sign * step)
            return fourth, np.abs(fourth - second) / 10 + 1e-15 / step
        return None
