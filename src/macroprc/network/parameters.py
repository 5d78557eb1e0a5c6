"""Names the numbers of a network, so that sweeps and continuations can vary them."""

import difflib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from macroprc.arguments import numbers
from macroprc.errors import NetworkError

Data = dict[str, Any]
_TIMES = "tau_s", "T_ref", "tau", "tau_rise", "tau_m", "tau_rec", "tau_fac", "delay", "J"
_UNITS = dict.fromkeys(_TIMES, "ms") | {"rate": "kHz"}
# What may stand between a population's name and a key, for each section of the population.
_NEURON = ("neuron.", "hazard.", "")
_OWN = ("neuron.parameters.", "hazard.parameters.", *_NEURON)


class Parameter(NamedTuple):
    """One number of a network's plain data."""

    name: str  # in full, and spelt as in the file
    holder: Data
    key: str
    unit: str
    prefixes: tuple[str, ...] = ()  # what else may stand before the key, if that is then unique
    neuron_of: tuple[str, ...] = ()  # the populations whose neurons it describes
    aliases: tuple[str, ...] = ()
    members: tuple[tuple[Any, float], ...] = ()  # of a shared value: each parameter, and its factor

    @property
    def role(self) -> str:
        """Its key, or for a shared value that of its first use."""
        return str(self.members[0][0].key) if self.members else self.key

    @property
    def neurons(self) -> set[str]:
        """The populations whose neurons it describes."""
        return {
            name for each in (self, *(own for own, _ in self.members)) for name in each.neuron_of
        }

    @property
    def value(self) -> float:
        """In its own unit."""
        return float(self.holder[self.key])

    def spellings(self) -> list[str]:
        """Every name that may mean it."""
        if self.members:
            return [self.name]
        return [self.name, self.key, *self.aliases, *(each + self.key for each in self.prefixes)]


def _numbers(
    holder: Data, prefix: str, *others: str, neuron_of: tuple[str, ...] = ()
) -> Iterator[Parameter]:
    for key, value in holder.items():
        if isinstance(value, float | int):
            yield Parameter(prefix + key, holder, key, _UNITS.get(key, "1"), others, neuron_of)


def _of_population(name: str, population: Data) -> Iterator[Parameter]:
    for each in _numbers(population, f"{name}."):
        if each.key != "size":
            yield each._replace(neuron_of=(name,) * (each.key == "I_noise"))
    if isinstance(noise := population.get("I_noise"), dict):
        yield from _numbers(noise, f"{name}.I_noise.", "I_noise.", neuron_of=(name,))
    if isinstance(spread := population["I_ext"], dict):
        mean, sd = _numbers(spread, f"{name}.I_ext.", "I_ext.")
        yield from (
            mean._replace(aliases=(f"{name}.I_ext", "I_ext")),
            sd._replace(neuron_of=(name,)),
        )
    for synapse, own in population.get("synapses", {}).items():
        for each in _numbers(
            own, f"{name}.synapses.{synapse}.", f"{name}.{synapse}.", f"{synapse}."
        ):
            yield each._replace(neuron_of=(name,)) if each.key == "reversal" else each
    key = "neuron" if "neuron" in population else "hazard"
    neuron = population[key]
    yield from _numbers(
        neuron, f"{name}.{key}.", *(f"{name}.{part}" for part in _NEURON), neuron_of=(name,)
    )
    parts = [(f"adaptation.{k}.", each) for k, each in enumerate(neuron.get("adaptation", ()), 1)]
    parts += [(f"state.{variable}.", each) for variable, each in neuron.get("state", {}).items()]
    for place, holder in parts:
        section, _, label = place.partition(".")
        short = [place, f"{section}.", *([label] if section == "state" else [])]
        spellings = (
            lead + each for lead in ("", *(f"{name}.{p}" for p in _NEURON)) for each in short
        )
        yield from _numbers(holder, f"{name}.{key}.{place}", *spellings, neuron_of=(name,))
    others = (f"{name}.{part}" for part in _OWN)
    for own in _numbers(
        neuron.get("parameters", {}), f"{name}.{key}.parameters.", *others, neuron_of=(name,)
    ):
        yield own._replace(unit="1")  # a formula's own has none that is known


def _of_connections(connections: list[Data], sources: Data) -> Iterator[Parameter]:
    """`E->I`, or `E->I.AMPA` if it names its synapse. A second one with that name gets `#2`."""
    seen: Counter[str] = Counter()
    for connection in connections:
        pair = f"{connection['from']}->{connection['to']}"
        names = [f"{pair}.{connection['synapse']}", pair] if "synapse" in connection else [pair]
        seen.update(names)
        numbered = [f"{name}." if seen[name] == 1 else f"{name}#{seen[name]}." for name in names]
        prefixes = *numbered, f"{pair}."
        is_noise = "inputs" in connection and connection["from"] in sources
        yield from _numbers(connection, *prefixes, neuron_of=(connection["to"],) * is_noise)
        spellings = (f"{each}plasticity." for each in (*prefixes, ""))
        yield from _numbers(
            connection.get("plasticity", {}), *spellings, *prefixes, neuron_of=(connection["from"],)
        )


def list_parameters(data: Data) -> list[Parameter]:
    """The numbers in a network's plain data in the file's order, and then its shared values."""
    own = (each for item in data["populations"].items() for each in _of_population(*item))
    links, sources = data["connections"], data.get("sources", {})
    known = [*own, *_of_connections(links, sources)]
    for name, source in sources.items():
        noisy = tuple(link["to"] for link in links if link["from"] == name and "inputs" in link)
        known += _numbers(source, f"{name}.", f"sources.{name}.", neuron_of=noisy)
    by_name = {each.name: each for each in known}
    for name, shared in data.get("shared", {}).items():
        members = tuple((by_name[key], factor) for key, factor in shared["keys"].items())
        known.append(Parameter(name, shared, "value", members[0][0].unit, members=members))
    return known


def find_parameter(given: str, known: list[Parameter]) -> Parameter:
    """The parameter that a name means. `tau` and `E.tau` will do for `E.neuron.tau`."""
    name = str(given).strip().removeprefix("populations.").replace("→", "->").replace(" -> ", "->")
    matches = (
        [each for each in known if name == each.name]
        or [each for each in known if name in each.spellings()]
        or [each for each in known if name.lower() in map(str.lower, each.spellings())]
    )
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise NetworkError(
            f"{given!r} could be {' or '.join(each.name for each in matches)}; write one in full"
        )
    nearest = difflib.get_close_matches(name, [each.name for each in known], n=6, cutoff=0)
    raise NetworkError(f"{given!r} is no parameter; the nearest are {', '.join(nearest)}")


class ParameterValues(dict[str, float]):
    """The values by full name. Any other name of a parameter finds its value too."""

    def __init__(self, known: list[Parameter]) -> None:
        super().__init__((each.name, each.value) for each in known)
        self._known = known

    def __missing__(self, name: str) -> float:
        try:
            return self[find_parameter(name, self._known).name]
        except NetworkError as error:
            raise KeyError(str(error)) from None


def set_parameters(data: Data, changes: Mapping[str, float]) -> Data:
    """Change plain data in place, and return it. A key with its own value is shared no more."""
    known = list_parameters(data)
    chosen = [find_parameter(name, known) for name in changes]
    if len({each.name for each in chosen}) < len(chosen):
        raise NetworkError(f"{' and '.join(changes)} name one parameter twice; keep one")
    pairs = zip(chosen, changes.values(), strict=True)
    for parameter, value in sorted(pairs, key=lambda pair: not pair[0].members):
        value = numbers.number(parameter.name, value, parameter.unit)
        for member, factor in parameter.members:
            member.holder[member.key] = factor * value
        parameter.holder[parameter.key] = value
    for shared in (each for each in known if each.members):
        for member, factor in shared.members:
            if member.holder[member.key] != factor * shared.value:
                del shared.holder["keys"][member.name]
        if not shared.holder["keys"]:
            del data["shared"][shared.name]
    if not data.get("shared"):
        data.pop("shared", None)
    return data
