"""Validates a document, with the checks that span sections, and reports every fault at once."""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pydantic import ValidationError

from macroprc.arguments.spelling import suggest
from macroprc.errors import NetworkError, UnitsWarning
from macroprc.network import parameters
from macroprc.network.document import Document, Location
from macroprc.network.fields import read_number
from macroprc.network.messages import Fault, dotted, explain

if TYPE_CHECKING:
    from macroprc.network.file import Network, Population

Model = TypeVar("Model", bound="Network")
_MOST_FAULTS = 50


def validate(model: type[Model], document: Document, quiet: bool = False) -> Model:
    """The network of a document. Unless `quiet`, doubtful units get a warning."""
    folder = document.path.parent if document.path else "."
    data = _without_anchor_holders(document.data)
    network = None
    try:
        network = model.model_validate(data, context={"folder": folder})
        faults = [*_bad_hazards(network), *_bad_sweep(network)]
    except ValidationError as error:
        faults = explain(error, model)
    faults += [*_unknown_populations(data), *_repeated_connections(data)]
    placed = document.faults + _placed(document, faults)
    if placed or network is None:
        more = f"\n... and {len(placed) - _MOST_FAULTS} more" if len(placed) > _MOST_FAULTS else ""
        raise NetworkError(document.report(placed[:_MOST_FAULTS]) + more)
    if not quiet and (doubts := list(_doubtful_units(network))):
        warnings.warn(document.report(_placed(document, doubts)), UnitsWarning, stacklevel=3)
    return network


def _placed(document: Document, faults: list[Fault]) -> list[tuple[int, str]]:
    return [(document.line(location), f"{dotted(location)}: {text}") for location, text in faults]


def _without_anchor_holders(data: Any) -> Any:
    """Top-level keys that start with `x-` or `.` only hold anchors, as in other YAML formats."""
    if not isinstance(data, Mapping):
        return data
    return {key: value for key, value in data.items() if not str(key).startswith(("x-", "."))}


# The next checks read the raw data, so that their faults are reported beside the schema's.
def _get(section: Any, key: str) -> Any:
    items = section.items() if isinstance(section, Mapping) else ()
    return next((value for name, value in items if str(name).strip().lower() == key), None)


def _entries(data: Any, *path: str) -> list[tuple[Location, Any]]:
    for key in path:
        data = _get(data, key)
    if isinstance(data, list | tuple):
        return [((*path, index), entry) for index, entry in enumerate(data)]
    return [(path, data)]


def _unknown_populations(data: Any) -> Iterator[Fault]:
    populations = _get(data, "populations")
    if not isinstance(populations, Mapping) or not populations:
        return
    names = [str(name).strip() for name in populations]
    links = _entries(data, "connections") + _entries(data, "locking", "links")
    stimuli = _entries(data, "pulses") + _entries(data, "entrainment")
    uses = [((*at, key), _get(link, key)) for at, link in links for key in ("from", "to")]
    uses += [((*at, "population"), _get(entry, "population")) for at, entry in stimuli]
    trials = [
        ((*at, "spiking", "neurons"), _get(_get(entry, "spiking"), "neurons"))
        for at, entry in stimuli
    ]
    for at, sizes in trials + _entries(data, "noise", "neurons"):
        if isinstance(sizes, Mapping):
            uses += [((*at, name), name) for name in sizes]
            for name in set(names) - {str(name).strip() for name in sizes}:
                yield at, f"population {name!r} has no size; add it"
    unknown = [
        (location, str(name).strip())
        for location, name in uses
        if isinstance(name, str | int | float) and str(name).strip() not in names
    ]
    for location, name in unknown[:_MOST_FAULTS]:
        yield location, f"unknown population {name!r}; {suggest(name, names)}"


def _repeated_connections(data: Any) -> Iterator[Fault]:
    for path in (("connections",), ("locking", "links")):
        seen: dict[tuple[str, str, float], Location] = {}
        for location, link in _entries(data, *path):
            source, target = _get(link, "from"), _get(link, "to")
            try:
                delay = read_number(_get(link, "delay") or 0, "ms")
            except ValueError:
                continue
            key = str(source).strip(), str(target).strip(), delay
            if key in seen and source is not None and target is not None:
                yield (
                    location,
                    f"repeats {dotted(seen[key])}, from {key[0]!r} to {key[1]!r} with the same "
                    "delay; correct `from` and `to`, or add the weights into one connection",
                )
            seen.setdefault(key, location)


def _bad_hazards(network: "Network") -> Iterator[Fault]:
    for name, population in network.populations.items():
        if population.neuron.kind in ("formula", "table"):
            key = "rate" if population.neuron.kind == "formula" else "file"
            if fault := _hazard_fault(name, population):
                yield ("populations", name, "hazard", key), fault


def _hazard_fault(name: str, population: "Population") -> str | None:
    """Probe at rest. Other inputs are checked by the solvers, when the network reaches them."""
    from macroprc.model.renewal.hazard import PROBE_AGES

    hazard, h = population.neuron.compiled(), population.I_ext
    ages = np.append(0.0, PROBE_AGES)
    rates = hazard.rate(h, ages)
    # An age that no neuron lives to see does not count, nor does 0/0 at T_ref itself.
    spent = np.cumsum(np.nan_to_num(rates[:-1]).clip(0, 1e9) * np.diff(ages))
    reached = np.append(True, spent < 1e3)
    bad = reached & ~((rates >= 0) & (rates < np.inf))
    bad[0] &= not np.isnan(rates[0])
    if bad.any():
        return str(hazard.refusal(h, ages[bad.argmax()], name))
    inputs = h + np.array([0.0, *(sign * 2.0**k for k in range(-1, 10) for sign in (1, -1))])
    late = np.nan_to_num(hazard.rate(inputs[:, None], ages)).clip(0, 1e9)
    # A rate that fades faster than 1/r leaves some neurons silent for ever.
    older, younger = (
        (late * ages)[:, span].mean(axis=1) for span in (slice(-24, None), slice(-48, -24))
    )
    if not ((older > 1e-200) & (older >= 0.99 * younger)).any():
        return (
            f"neurons may never fire: the rate is {late[0, -1]:.3g} kHz at h = {h:g}, "
            f"r = {hazard.T_ref + ages[-1]:.3g} ms, and fades at every other h too; "
            "give a rate that stays positive at old ages"
        )
    return None


def _bad_sweep(network: "Network") -> Iterator[Fault]:
    for name, values in (network.sweep or {}).items():
        try:
            for value in (values[0], values[-1]):
                network.with_parameters({name: value})
        except NetworkError as error:
            yield ("sweep", name), str(error)
            return
    if network.sweep:
        known = list(network.parameters())
        if len({parameters.full_name(name, known) for name in network.sweep}) < len(network.sweep):
            yield ("sweep",), "names one parameter twice; keep one"


def _doubtful_units(network: "Network") -> Iterator[Fault]:
    times: list[tuple[Location, float]] = []
    for name, population in network.populations.items():
        at: Location = ("populations", name)
        hazard = population.neuron
        times += [((*at, "tau_s"), population.tau_s), ((*at, "hazard", "T_ref"), hazard.T_ref)]
        times.append(((*at, "hazard", "tau"), getattr(hazard, "tau", 0.0)))
        rate = getattr(hazard, "rate", None)
        if isinstance(rate, float) and rate / getattr(hazard, "shape", 1) >= 5:
            yield (*at, "hazard", "rate"), f"{rate:g} is read as kHz; for hertz write `{rate:g} Hz`"
        if hazard.kind == "table" and (typical := np.median(getattr(hazard, "S", 0))) >= 10:
            yield (
                (*at, "hazard"),
                f"rates near {typical:.3g} are read as kHz; or head them `S (Hz)`",
            )
    times += [(("connections", i, "delay"), c.delay) for i, c in enumerate(network.connections)]
    times += [(("pulses", i, "duration"), p.duration) for i, p in enumerate(network.pulses)]
    for location, time in times:
        if 1e-4 <= time <= 0.05:
            yield location, f"{time:g} is read as ms; for seconds write `{time:g} s`"
