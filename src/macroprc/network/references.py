"""Checks that a file's sections name populations and synapses that it has, in units that fit.

These checks read the raw data, so that their faults are reported beside the schema's.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from macroprc.arguments.names import CURRENT, FIRST_SYNAPSE, suggest
from macroprc.arguments.numbers import read_number
from macroprc.network.document import MOST_FAULTS, Location, dotted
from macroprc.network.dynamics import Dynamics
from macroprc.network.fields import Section, as_list, raw_value, read_keyword
from macroprc.network.messages import Fault

_LINKS = ("connections",), ("locking", "links")
_STIMULI = (
    ("pulses",),
    ("entrainment",),
    ("rhythm", "start", "pulse"),
    ("closed_loop", "pulse"),
    ("open_loop", "pulse"),
    ("open_loop", "drive"),
)


def bad_references(data: Any) -> list[Fault]:
    """Every unknown population or synapse, and every repeated connection."""
    synapses = _synapse_names(data)
    return [
        *_unknown_populations(data),
        *_unknown_synapses(data, synapses),
        *_repeated_connections(data, synapses),
    ]


def unfit_units(data: Any, network: Dynamics) -> Iterator[Fault]:
    """Values for a named parameter in a unit that it does not have, such as a delay in Hz.

    The schema takes any time or rate there, since only the whole network shows what a name means.
    """
    for at, owner, name, values in _parameter_values(data, network):
        if all(type(value) is float for value in values):
            continue
        parameter = owner.parameter(name)
        first_use = parameter.members[0][0] if parameter.members else parameter
        if ".parameters." in first_use.name:  # a formula's own may be a time or a rate
            continue
        try:
            for value in values:
                read_number(value, parameter.unit)
        except ValueError as error:
            yield at, str(error)


def _parameter_values(
    data: Any, network: Any
) -> Iterator[tuple[Location, Dynamics, str, list[Any]]]:
    """Each place that gives a parameter values: its network, its name, and those as written."""

    def values(given: Any) -> list[Any]:
        if not isinstance(given, Mapping | Section):
            return list(as_list(given))
        found = (raw_value(given, key) for key in ("from", "to", "value"))
        return [each for each in found if each is not None]

    for section in ("shared", "sweep"):
        for name, given in (raw_value(data, section) or {}).items():
            yield (section, name), network, name, values(given)
    if branch := raw_value(data, "branch"):
        yield ("branch",), network, raw_value(branch, "parameter"), values(branch)
    for label, circuit in (raw_value(raw_value(data, "coupling"), "circuits") or {}).items():
        owner = network.coupling.circuits[str(label).strip()].network or network
        for name, given in (raw_value(circuit, "parameters") or {}).items():
            yield ("coupling", "circuits", label, "parameters", name), owner, name, [given]


def _entries(data: Any, *path: str) -> list[tuple[Location, Any]]:
    for key in path:
        data = raw_value(data, key)
    if isinstance(data, list | tuple):
        return [((*path, index), entry) for index, entry in enumerate(data)]
    return [(path, data)]


def _name(section: Any, key: str) -> str:
    return str(raw_value(section, key)).strip()


def _links(data: Any) -> list[tuple[Location, Any]]:
    return [entry for path in _LINKS for entry in _entries(data, *path)]


def _stimuli(data: Any) -> list[tuple[Location, Any]]:
    found = [entry for path in _STIMULI for entry in _entries(data, *path)]
    return found + [
        ((*at, *inner), part) for at, entry in found for inner, part in _entries(entry, "also")
    ]


def _unknown_populations(data: Any) -> Iterator[Fault]:
    populations = raw_value(data, "populations")
    if not isinstance(populations, Mapping) or not populations:
        return
    names = [str(name).strip() for name in populations]
    links, stimuli = _links(data), _stimuli(data)
    sources = raw_value(data, "sources")
    fixed = [str(name).strip() for name in sources] if isinstance(sources, Mapping) else []
    uses = [
        ((*at, key), raw_value(link, key))
        for at, link in links
        for key in ("from", "to")
        if not (key == "from" and at[0] == "connections" and _name(link, key) in fixed)
    ]
    uses += [((*at, "population"), raw_value(entry, "population")) for at, entry in stimuli]
    loops = _entries(data, "closed_loop")
    uses += [((*at, "observed"), raw_value(loop, "observed")) for at, loop in loops]
    trials = [
        ((*at, "spiking", "neurons"), raw_value(raw_value(entry, "spiking"), "neurons"))
        for at, entry in stimuli + loops
    ]
    for at, sizes in trials + _entries(data, "noise", "neurons"):
        if isinstance(sizes, Mapping):
            uses += [((*at, name), name) for name in sizes]
            for name in set(names) - {str(name).strip() for name in sizes}:
                yield at, f"population {name!r} has no size; add it"
    unknown = [
        (location, str(name).strip())
        for location, name in uses
        if _is_word(name) and str(name).strip() not in names
    ]
    for location, name in unknown[:MOST_FAULTS]:
        yield location, f"unknown population {name!r}; {suggest(name, names + fixed)}"


def _synapse_names(data: Any) -> dict[str, list[str]]:
    """The names of the synapses, of each population that gives them in a readable form."""
    populations, names = raw_value(data, "populations"), {}
    for name, population in populations.items() if isinstance(populations, Mapping) else ():
        if isinstance(synapses := raw_value(population, "synapses"), Mapping) and synapses:
            names[str(name).strip()] = [str(synapse).strip() for synapse in synapses]
        elif raw_value(population, "tau_s") is not None:
            names[str(name).strip()] = [FIRST_SYNAPSE]
    return names


def _unknown_synapses(data: Any, synapses: dict[str, list[str]]) -> Iterator[Fault]:
    for at, link in _links(data):
        target, given = _name(link, "to"), raw_value(link, "synapse")
        names = synapses.get(target, [])
        if given is None and len(names) > 1:
            yield (
                at,
                f"names no synapse, and population {target!r} has several; "
                f"add `synapse:` with one of {', '.join(names)}",
            )
        elif names and _is_word(given) and (name := str(given).strip()) not in names:
            remedy = (
                suggest(name, names)
                if names != [FIRST_SYNAPSE]
                else "it has only the one of its tau_s, so leave `synapse` out"
            )
            yield (*at, "synapse"), f"unknown synapse {name!r} of population {target!r}; {remedy}"
    for at, entry in _stimuli(data):
        target, given = _name(entry, "population"), raw_value(entry, "route")
        if target in synapses and _is_word(given):
            name, routes = str(given).strip(), (CURRENT, FIRST_SYNAPSE, *synapses[target])
            if name not in routes and read_keyword(name) not in routes[:2]:
                remedy = suggest(name, routes)
                yield (*at, "route"), f"unknown route {name!r} to population {target!r}; {remedy}"


def _is_word(value: Any) -> bool:
    """Whether a value could be a name. The schema reports any other."""
    return isinstance(value, str | int | float)


def _repeated_connections(data: Any, synapses: dict[str, list[str]]) -> Iterator[Fault]:
    for path in _LINKS:
        seen: dict[tuple[str, str, str, float, str], Location] = {}
        for location, link in _entries(data, *path):
            source, target = raw_value(link, "from"), raw_value(link, "to")
            try:
                delay = read_number(raw_value(link, "delay") or 0, "ms")
            except ValueError:
                continue
            names, synapse = synapses.get(str(target).strip(), []), raw_value(link, "synapse")
            if synapse is None and len(names) > 1:  # that is its fault
                continue
            plasticity = str(raw_value(link, "plasticity"))
            named = "" if len(names) == 1 else str(synapse).strip()
            key = str(source).strip(), str(target).strip(), named, delay, plasticity
            if key in seen and source is not None and target is not None:
                yield (
                    location,
                    f"repeats {dotted(seen[key])}, from {key[0]!r} to {key[1]!r} with the same "
                    "synapse and delay; correct one, or add the weights into one connection",
                )
            seen.setdefault(key, location)
