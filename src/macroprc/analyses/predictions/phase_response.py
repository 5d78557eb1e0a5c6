"""The response curves of a cycle, read back from a dataset, and what weak input does by them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from macroprc.analyses.direct.linearity import nonlinearity
from macroprc.network.file import Network
from macroprc.network.populations import Connection
from macroprc.neurons.abilities import TakesNoise
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, curves, network_of
from macroprc.results.formats import migrated
from macroprc.solve.cycle.floquet import leading_multiplier
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import orbit_in
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.piecewise import Polyline


@dataclass(frozen=True, eq=False)
class Response:
    """How the phase or the size of a cycle answers a unit of weak input, at each phase."""

    network: Network
    orbit: Orbit
    to_current: Floats  # by population
    to_synapse: Floats  # by synapse
    bounds: Floats  # on the error of each of those curves in turn, if they are sampled; else 0

    @cached_property
    def snapshots(self) -> Snapshots:
        """For the simulations that check a prediction."""
        return Snapshots(self.orbit)

    def bound(self, population: str, route: str) -> float:
        """That of the curve for a stimulus that enters there."""
        a, synapse = self.orbit.circuit.entry(population, route)
        return float(self.bounds[a if synapse is None else len(self.to_current) + synapse])

    def bound_over(self, *parts: Polyline) -> float:
        """That of an integral of the curves against a stimulus."""
        return sum(
            self.bound(each.population, each.route) * Pattern((each,), {}).area for each in parts
        )

    def checked(self, gap: Callable[[], float], *parts: Polyline) -> float:
        """The nonlinearity that a simulation of the mean field shows.

        Sampled neurons have none. There it is that of one cycle's stimulus, which these are.
        """
        return (
            nonlinearity(self.snapshots, Pattern(parts, {}))
            if self.orbit.circuit.sampled
            else gap()
        )

    def to(self, population: str, route: str) -> Floats:
        """The curve for a stimulus that enters there."""
        a, synapse = self.orbit.circuit.entry(population, route)
        return self.to_current[a] if synapse is None else self.to_synapse[synapse]

    def summed_over(self, pattern: Pattern, phases: Floats) -> Floats:
        """The integral of the curves against a stimulus that is given at each of these phases."""
        coefficients: Any = 0j
        for part in pattern.parts:
            curve = fourier.analyse(self.to(part.population, part.route))
            coefficients += curve * part.transform(self.orbit.omega * np.arange(len(curve)))
        return periodic.series(coefficients, phases)


def bounds_in(result: Dataset, *names: str) -> Floats:
    """Of these curves of a result, at 95%; 0 unless it is sampled."""
    peaks = np.concatenate([np.abs(curves(result, name)).max(axis=1) for name in names])
    if result.attrs.get("method") != "sampled":
        return 0 * peaks
    errors = np.concatenate([curves(result, f"{name}_error").max(axis=1) for name in names])
    return np.minimum(3 * errors, np.maximum(float(result["error_estimate"]) * peaks, 2 * errors))


@dataclass(frozen=True, eq=False)
class PhaseResponse(Response):
    """The PRCs of an adjoint, in rad/ms."""

    to_variance: Floats  # by population

    @classmethod
    def read(cls, adjoint: Dataset) -> "PhaseResponse":
        """From a result of `solve_adjoint`."""
        adjoint = migrated(adjoint)
        network = network_of(adjoint, "adjoint", "period", "A", "Z_h", "Z_p")
        circuit = (orbit := orbit_in(adjoint, network, may_sample=True)).circuit
        Z_h, Z_p = curves(adjoint, "Z_h"), curves(adjoint, "Z_p")
        bounds = bounds_in(adjoint, "Z_h", "Z_p")
        if not circuit.variance_inputs:
            return cls(network, orbit, Z_h, Z_p, bounds, 0 * Z_h)
        network_of(adjoint, "adjoint", "Z_variance")
        return cls(network, orbit, Z_h, Z_p, bounds, curves(adjoint, "Z_variance"))

    @property
    def omega(self) -> float:
        """The rhythm's angular frequency."""
        return self.orbit.omega

    @cached_property
    def multiplier(self) -> float:
        """The modulus of the cycle's leading Floquet multiplier."""
        return leading_multiplier(self.snapshots).modulus

    def interaction(self, sender: Orbit, link: Connection, size: int) -> Floats:
        """H of a link from the sender to this circuit, at `size` leads of the sender.

        It is the cycle mean of the PRC times the activity that arrives.
        """
        circuit = self.orbit.circuit
        Z, a = link.J * self.to(link.target, link.route), circuit.index(link.target)
        if link.inputs:
            Z += (
                circuit.having(TakesNoise)[a].noise_weight(link.J, link.inputs)
                * self.to_variance[a]
            )
        A = sender.A[sender.circuit.index(link.source)]
        ours, theirs = (fourier.analyse(fourier.resample(each, size)) for each in (Z, A))
        return periodic.shift(fourier.synthesise(ours.conj() * theirs), -sender.omega * link.delay)
