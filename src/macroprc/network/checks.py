"""Checks the values of a network whose sections have the right form."""

from collections import Counter
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from macroprc.arguments import limits
from macroprc.network.document import Location
from macroprc.network.dynamics import Dynamics
from macroprc.network.messages import Fault
from macroprc.network.methods import why_no_density
from macroprc.network.populations import ColouredNoise, Connection, Population
from macroprc.network.rate_models import RateEquations
from macroprc.network.requests import Requests

_LIKE_HERTZ = 5  # kHz: no neuron fires this fast, but many do at so many Hz
_LIKE_SECONDS = 1e-4, 0.05  # ms: too short for a neuron's times, which are about so many seconds
# The sections of a file whose analyses simulate or follow the mean field.
_NEEDING_DENSITY = (
    "entrainment",
    "closed_loop",
    "open_loop",
    "coupling",
    "noise",
    "sweep",
    "branch",
)
SPARSE_NOISE = (
    "phase noise is not predicted where a connection has `inputs`: such neurons share their noise, "
    "so it is not a sum over independent ones; measure_phase_noise measures it"
)


def impossible_values(network: Dynamics) -> Iterator[Fault]:
    """The faults that no single section shows by its own form."""
    for name, population in network.populations.items():
        if found := population.neuron.fault(name, population.mean_input):
            yield ("populations", name, population.neuron_key, *found[0].split(".")), found[1]
        if population.setting.spread and (fault := population.neuron.spread_fault()):
            yield ("populations", name, "I_ext", "sd"), fault
        yield from _unfit_synapses(name, population)
        if population.I_noise and (fault := _why_no_noise(population)):
            yield ("populations", name, "I_noise"), fault
        if network.method == "density" and (reason := network.sampled.get(name)):
            yield (
                ("numerics", "method"),
                f"is density, but population {name!r} {reason}, and so has none",
            )
    for name in (network.sources or {}).keys() & network.populations.keys():
        yield ("sources", name), "is also the name of a population; rename one"
    yield from _unfit_links(network, ("connections",), network.connections)
    yield from _loops_without_lag(network)
    if locking := getattr(network, "locking", None):
        yield from _unfit_links(network, ("locking", "links"), locking.links)
    if network.rhythm and (parts := network.rhythm.parts):
        if tuple(name for part in parts for name in part.populations) != network.names:
            yield ("rhythm", "parts"), f"must name {', '.join(network.names)}, in that order"
        for index, part in enumerate(parts):
            pulse = part.start and part.start.pulse
            if pulse and pulse.population not in part.populations:
                fault = "its pulse must go to one of its populations"
                yield ("rhythm", "parts", index, "start"), fault
    if getattr(network, "noise", None) and any(link.inputs for link in network.connections):
        yield ("noise",), SPARSE_NOISE
    for name, reason in list(network.sampled.items())[:1]:
        fault = f"needs a density, and population {name!r} is sampled, since it {reason}"
        for section in (each for each in _NEEDING_DENSITY if getattr(network, each, None)):
            yield (section,), fault
        if locking and locking.simulate:
            yield ("locking", "simulate"), fault
    for label, count in Counter(network.synapse_labels).items():
        if count > 1:
            yield ("populations",), f"two synapses would both be labelled {label!r}; rename one"


def blank_gates(network: Dynamics) -> Iterator[Fault]:
    """Gates that are empty text. A stored result may hold one, but a new network may not."""
    for name, population in network.populations.items():
        for label, synapse in population.synapses.items():
            if synapse.gate == "":
                at = "populations", name, "synapses", label, "gate"
                yield at, "is blank; give it a value, or remove it"


def _unfit_synapses(name: str, population: Population) -> Iterator[Fault]:
    at = "populations", name, "synapses"
    if len(population.setting.channels) > limits.CHANNELS:
        yield (
            at,
            f"more than {limits.CHANNELS} have a reversal potential or a gate, which is the limit",
        )
    for label, synapse in population.synapses.items():
        if synapse.channel and (found := population.neuron.channel_fault(synapse.channel)):
            yield (*at, label, found[0]), found[1]
        if not synapse.tau and population.neuron.follows_at_once():
            yield (
                (*at, label, "tau"),
                "is 0, but must be more than 0: an instantaneous synapse needs a neuron with a "
                "membrane, such as `lif`, whose rate does not read h itself",
            )


def _unfit_links(network: Dynamics, at: Location, links: Sequence[Connection]) -> Iterator[Fault]:
    for index, link in enumerate(links):
        if (target := network.populations.get(link.target)) is None:
            continue
        synapse = target.synapse_of(link.route)
        if link.J < 0 and synapse.reversal is not None:
            yield (
                (*at, index, "J"),
                f"is {link.J:g}, but a conductance cannot be negative; it inhibits by its "
                "reversal potential, so drop the sign",
            )
        if link.plasticity and (reason := _why_no_plasticity(network, at, link)):
            yield (*at, index, "plasticity"), reason
        if link.inputs and isinstance(target.neuron, RateEquations):
            yield (*at, index, "inputs"), "needs single neurons, and a `rate_model` has none"
        elif link.inputs and at != ("connections",) and not _takes_as_white_noise(network, link):
            yield (
                (*at, index, "inputs"),
                "on a link needs a `noisy_lif` with a density, and an instantaneous current",
            )


def _takes_as_white_noise(network: Dynamics, link: Connection) -> bool:
    target, links = network.populations[link.target], (*network.connections, link)
    return not why_no_density(link.target, target, network.sources or {}, links) and (
        link.target not in network.sampled
    )


def _why_no_plasticity(network: Dynamics, at: Location, link: Connection) -> str:
    if at != ("connections",):
        return "is not taken on a link; put both circuits in one file, and make it a connection"
    if not (sender := network.populations.get(link.source)):
        return "needs a population that sends; for a Poisson one, give a `formula` a constant rate"
    if link.inputs and isinstance(sender.neuron, RateEquations):
        return "beside `inputs` needs single neurons that send, and a `rate_model` has none"
    return ""


def _why_no_noise(population: Population) -> str:
    if isinstance(neuron := population.neuron, RateEquations):
        return "needs single neurons, and a `rate_model` has none"
    if isinstance(population.I_noise, ColouredNoise) or neuron.fault("", population.mean_input):
        return ""
    cell = neuron.cell(())
    e, h = cell.e, cell.e.variable(len(cell.starts))
    slopes = [e.differentiate(each, h) for each in cell.derivatives]
    if any(h in e.needed_by(node) for node in (cell.fires, *slopes)):
        return (
            "is white, which has a meaning only where h is added to a derivative; make it "
            "coloured, as in {sd: 1, tau: 2}"
        )
    return ""


def _loops_without_lag(network: Dynamics) -> Iterator[Fault]:
    """Such a loop is an equation for the activity, with no dynamics to choose among its roots."""
    at_once = {
        name: each for name, each in network.populations.items() if each.neuron.passes_on_at_once()
    }
    order = TopologicalSorter[str]()
    for link in network.connections:
        target = at_once.get(link.target)
        if target and not link.delay and not target.synapse_of(link.route).tau:
            order.add(link.target, link.source)
    try:
        order.prepare()
    except CycleError as error:
        yield (
            ("connections",),
            f"the loop {' -> '.join(error.args[1])} has no lag at all, since each rate reads h "
            "through an instantaneous synapse; give one of them a `tau`, a `delay` or a state",
        )


def doubtful_units(network: Dynamics, requests: Requests) -> Iterator[Fault]:
    """Legal values that look as if they were meant in seconds or hertz."""
    times: list[tuple[Location, float]] = []
    for name, population in network.populations.items():
        at: Location = ("populations", name)
        if population.tau_s:
            times.append(((*at, "tau_s"), population.tau_s))
        else:
            for synapse, own in population.synapses.items():
                times += [
                    ((*at, "synapses", synapse, key), getattr(own, key))
                    for key in ("tau", "tau_rise")
                ]
        hazard, at = population.neuron, (*at, population.neuron_key)
        times += [((*at, key), getattr(hazard, key, 0.0)) for key in ("T_ref", "tau", "tau_m")]
        rate = getattr(hazard, "rate", None)
        if isinstance(rate, float) and rate / getattr(hazard, "shape", 1) >= _LIKE_HERTZ:
            yield (*at, "rate"), f"{rate:g} is read as kHz; for hertz write `{rate:g} Hz`"
        typical = np.median(getattr(hazard, "S", 0)) if hazard.kind == "table" else 0
        if typical >= 2 * _LIKE_HERTZ:
            yield at, f"rates near {typical:.3g} are read as kHz; or head them `S (Hz)`"
    times += [(("connections", i, "delay"), c.delay) for i, c in enumerate(network.connections)]
    times += [(("pulses", i, "duration"), p.duration) for i, p in enumerate(requests.pulses)]
    for location, time in times:
        if _LIKE_SECONDS[0] <= time <= _LIKE_SECONDS[1]:
            yield location, f"{time:g} is read as ms; for seconds write `{time:g} s`"
