"""Checks the values of a network whose sections have the right form."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from macroprc.network.document import Location
from macroprc.network.dynamics import Dynamics
from macroprc.network.messages import Fault
from macroprc.network.requests import Requests


def impossible_values(network: Dynamics) -> Iterator[Fault]:
    """The faults that no single section shows by its own form."""
    for name, population in network.populations.items():
        if found := population.neuron.fault(name, population.I_ext):
            yield ("populations", name, population.neuron_key, found[0]), found[1]
    for label, count in Counter(network.synapse_labels).items():
        if count > 1:
            yield ("populations",), f"two synapses would both be labelled {label!r}; rename one"


def doubtful_units(network: Dynamics, requests: Requests) -> Iterator[Fault]:
    """Legal values that look as if they were meant in seconds or hertz."""
    times: list[tuple[Location, float]] = []
    for name, population in network.populations.items():
        at: Location = ("populations", name)
        if population.tau_s:
            times.append(((*at, "tau_s"), population.tau_s))
        else:
            for synapse, own in population.synapses.items():
                times += [((*at, "synapses", synapse, key), time) for key, time in own]
        hazard, at = population.neuron, (*at, population.neuron_key)
        times += [((*at, key), getattr(hazard, key, 0.0)) for key in ("T_ref", "tau")]
        rate = getattr(hazard, "rate", None)
        if isinstance(rate, float) and rate / getattr(hazard, "shape", 1) >= 5:
            yield (*at, "rate"), f"{rate:g} is read as kHz; for hertz write `{rate:g} Hz`"
        if hazard.kind == "table" and (typical := np.median(getattr(hazard, "S", 0))) >= 10:
            yield (
                at,
                f"rates near {typical:.3g} are read as kHz; or head them `S (Hz)`",
            )
    times += [(("connections", i, "delay"), c.delay) for i, c in enumerate(network.connections)]
    times += [(("pulses", i, "duration"), p.duration) for i, p in enumerate(requests.pulses)]
    for location, time in times:
        if 1e-4 <= time <= 0.05:
            yield location, f"{time:g} is read as ms; for seconds write `{time:g} s`"
