"""What weak links do to the phases of circuits, and how far a simulation bears that out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macroprc.analyses.direct.linearity import nonlinearity
from macroprc.analyses.direct.linked import CYCLES, Linked, LinkedRun
from macroprc.analyses.predictions.phase_equations import PhaseEquations
from macroprc.analyses.predictions.phase_response import PhaseResponse
from macroprc.network.joining import Joined
from macroprc.network.populations import Connection
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import taper
from macroprc.solve.cycle.solved import cycles_to_fade
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.piecewise import Polyline

_STARTS = 6  # sets of phases from which the model is checked
_READINGS = 8  # of the phases in each such run, after its transient
_BETWEEN = 16  # points from one reading to the next at which the model is taken
# The links should move a lead by so many rad during a check. Less is lost in the noise of reading
# the phases. More would lock the circuits, and then all starts would see the same phases.
_MOVE = 0.05, 1.5


@dataclass(frozen=True, eq=False)
class WeakLinks:
    """Circuits by name, and links between populations that are named `circuit.population`."""

    responses: Mapping[str, PhaseResponse]
    links: Sequence[Connection | Mapping[str, object]]

    @cached_property
    def joined(self) -> Joined:
        """As one network."""
        return Joined.of({name: each.network for name, each in self.responses.items()}, self.links)

    @cached_property
    def equations(self) -> PhaseEquations:
        """Their phase model."""
        responses, places = list(self.responses.values()), self.joined.places
        size = max(each.orbit.size for each in responses)
        H = np.zeros((len(responses), len(responses), size))
        for link in self.joined.links:
            (j, source), (i, target) = places[link.source], places[link.target]
            own = link.model_copy(update={"source": source, "target": target})
            H[i, j] += responses[i].interaction(responses[j].orbit, own, size)
        return PhaseEquations(np.array([each.omega for each in responses]), H)

    def _lattice(self, count: int) -> Floats:
        """[point, circuit]: phases that are spread evenly, and are not symmetric."""
        strides = np.append(0, (1 + np.sqrt(5)) ** np.arange(len(self.responses) - 1))
        return np.outer(np.arange(count) + 0.25, strides) * fourier.TWO_PI / count

    def _speeds(self, detuned: bool) -> float:
        """The most at which a lead over the first circuit changes, in rad/ms."""
        velocities = self.equations.velocity(self._lattice(256))
        velocities -= 0 if detuned else self.equations.omega
        return float(np.abs(velocities - velocities[:, :1]).max()) + 1e-300

    @cached_property
    def size(self) -> float:
        """The fastest change of a lead, in rad/ms, against which the model's error is held."""
        return self._speeds(detuned=True)

    def _heard(self) -> list[list[Polyline]]:
        """What the links bring each circuit in one period of their senders."""
        responses, places = list(self.responses.values()), self.joined.places
        heard: list[list[Polyline]] = [[] for _ in responses]
        for link in self.joined.links:
            (j, source), (i, target) = places[link.source], places[link.target]
            orbit = responses[j].orbit
            A = periodic.shift(orbit.A[orbit.circuit.index(source)], -orbit.omega * link.delay)
            times = np.linspace(0, orbit.period, len(A) + 1)
            heard[i].append(Polyline(target, link.route, times, link.J * np.append(A, A[0])))
        return heard

    @cached_property
    def sampling(self) -> float:
        """The error that sampled adjoints add to the speed of a lead, in rad/ms."""
        pairs = zip(self.responses.values(), self._heard(), strict=True)
        return sum(each.bound_over(part) / part.end for each, parts in pairs for part in parts)

    def scaled(self, factor: float) -> "WeakLinks":
        """With links that are so many times as strong."""
        links = [link.model_copy(update={"J": factor * link.J}) for link in self.joined.links]
        return WeakLinks(self.responses, links)

    def gap(self) -> float:
        """The largest error of the model in the speed of a lead, in rad/ms.

        The error is of second order in the links, so it may be measured at another strength.
        """
        responses = list(self.responses.values())
        if any(each.orbit.circuit.sampled for each in responses):
            pairs = zip(responses, self._heard(), strict=True)
            found = (
                nonlinearity(each.snapshots, Pattern(tuple(own), {})) for each, own in pairs if own
            )
            return max(found) * self._speeds(detuned=False)
        span = CYCLES * max(each.orbit.period for each in responses)
        fading = max(cycles_to_fade(each.multiplier, 30) * each.orbit.period for each in responses)
        count = math.ceil(fading / span) + _READINGS
        move = self._speeds(detuned=False) * count * span
        factor = min(float(np.clip(move, *_MOVE)) / move, 1e6)
        tried, parts = self.scaled(factor), [each.snapshots for each in responses]

        def late_phases(links: WeakLinks, starts: Floats) -> Floats:
            linked = Linked(links.joined, parts, span)
            return LinkedRun(linked, starts, 2 * linked.steps).phases(count)[:, -_READINGS:]

        # A run without links shows what the step does to each circuit's own frequency.
        alone = np.diff(late_phases(WeakLinks(self.responses, ()), np.zeros(len(parts)))) / span
        weights, gaps = taper(_READINGS - 1), []
        for starts in self._lattice(_STARTS):
            phases = late_phases(tried, starts)
            between = (np.arange(_BETWEEN)[:, None, None] + 0.5) / _BETWEEN
            path = phases.T[:-1] + between * np.diff(phases).T
            pull = tried.equations.velocity(path).mean(axis=0) - tried.equations.omega
            misses = weights @ ((np.diff(phases) / span - alone).T - pull)
            gaps.append(np.abs(misses - misses[0]).max())
        return float(max(gaps)) / factor**2
