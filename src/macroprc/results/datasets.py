"""Results as datasets: their variables' meanings and units, and the network that they carry."""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ForwardRef

import numpy as np

from macroprc.errors import NetworkError
from macroprc.network.document import Document
from macroprc.network.file import Network, validate
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.caveats import Caveats, caveats_in
from macroprc.results.formats import (
    RESULT_FORMAT,
    has_every_phase,
    is_from_a_density,
    require_format,
)

if TYPE_CHECKING:
    from xarray import Dataset as Dataset
else:  # xarray takes half a second to import, and `macroprc prc` does without it
    Dataset = ForwardRef("Dataset")

# Dimensions, values, units and long name.
Variable = tuple[str | tuple[str, ...], Any, str, str]


def phase_axis(phases: Any, meaning: str = "phase of the rhythm") -> Variable:
    """The coordinate of phase."""
    return "phase", phases, "rad", f"{meaning}, from the peak of the first population"


def origin_in(result: Dataset) -> dict[str, Any]:
    """The attribute that names the signal from whose peak a result counts phase, if one does."""
    return {"observed": result.attrs["observed"]} if "observed" in result.attrs else {}


def labels(dimension: str, names: Sequence[str], meaning: str) -> Variable:
    """A coordinate of names."""
    import pandas as pd

    return dimension, pd.Index(names, dtype=object), "", meaning


def size_variable(sizes: np.ndarray) -> Variable:
    """The neurons of each population."""
    return "population", sizes, "1", "number of neurons"


def own_variables(
    names: Sequence[str], dimensions: tuple[str, ...], y: Floats
) -> dict[str, Variable]:
    """The variables that populations have as a whole, with their names; nothing if none has any."""
    if not names:
        return {}
    return {
        "variable": labels("variable", names, "population and name of the variable"),
        "y": (dimensions, y, "1", "value of the variable, in its own unit"),
    }


def mean_field_caveats(network: Network) -> Caveats:
    """What a network's mean field approximates."""
    sentences = {"closure": network.closure(), "approximation": network.approximation()}
    return {name: sentence for name, sentence in sentences.items() if sentence}


def make_result(
    kind: str,
    title: str,
    network: Network | None,
    variables: Mapping[str, Variable],
    coordinates: Mapping[str, Variable] | None = None,
    has_gaps: bool = False,
    true_neurons: bool = False,
    **attributes: Any,
) -> Dataset:
    """A dataset with units, long names, the `population` dimension and its network.

    Only with `has_gaps` may values be missing, which files mark with a fill value. Unless it comes
    from `true_neurons`, a result carries the caveats of its network's mean field.
    """
    import xarray as xr

    for name, (_, values, _, _) in variables.items():
        if not has_gaps and np.asarray(values).dtype.kind == "f" and np.isnan(values).any():
            raise AssertionError(f"{name} is not a number, which is a fault in macroprc")
    names = {}
    if network and not true_neurons:
        attributes |= mean_field_caveats(network)
        attributes["method"] = "sampled" if network.sampled else "density"
    if network:
        names["population"] = labels("population", network.names, "name of the population")
        if any(isinstance(own, tuple) and "synapse" in own for own, *_ in variables.values()):
            meaning = "population and name of the synapse"
            names["synapse"] = labels("synapse", network.synapse_labels, meaning)
    return xr.Dataset(
        _entries(variables),
        _entries({**names, **(coordinates or {})}),
        {
            "Conventions": "CF-1.11",
            "title": title,
            "history": "computed by macroprc",
            "result": kind,
            "format_version": RESULT_FORMAT,
            **({"network": network.dynamics()} if network else {}),
            **attributes,
        },
    )


def left_out(kind: str, network: Network, reason: str) -> Dataset:
    """Stands for a result that could not be had, so that the others are still shown."""
    return make_result(kind, "A result that is left out", network, {}, left_out=reason)


def stacked(results: Sequence[Dataset], dimension: str, **coordinate: Any) -> Dataset:
    """Results of one kind along a new dimension, or along one that they have."""
    import xarray as xr

    data_vars: Any = "minimal" if dimension in results[0].dims else "all"
    whole = xr.concat(
        results,
        dimension,
        data_vars,
        "minimal",
        "override",
        join="exact",
        combine_attrs="drop_conflicts",
    )
    whole.attrs |= caveats_in(each.attrs for each in results)
    for meaning, labels in coordinate.items():
        whole.coords[dimension] = dimension, np.array(labels, object), {"long_name": meaning}
    return whole


def with_variables(result: Dataset, **variables: Variable) -> Dataset:
    """A result with more variables."""
    return result.assign(_entries(variables))


def _entries(given: Mapping[str, Variable]) -> dict[str, Any]:
    return {
        name: (dimensions, values, {"long_name": meaning} | ({"units": units} if units else {}))
        for name, (dimensions, values, units, meaning) in given.items()
    }


def network_of(result: Dataset, kind: str | None = None, *needed: str) -> Network:
    """The network that a result carries, without the analyses that its file asked for.

    With a `kind`, such as "cycle", any other result is refused. So is one that lacks a `needed`
    variable, or from which populations or phases were selected.
    """
    attributes = getattr(result, "attrs", {})
    source = getattr(result, "encoding", {}).get("source", "this result")
    require_format(attributes, source)
    if kind is None and attributes.get("result") == "measured_prc":
        raise NetworkError("a PRC that was measured in a recording has no network")
    if "network" not in attributes or kind not in (None, attributes.get("result")):
        given = attributes.get("result", type(result).__name__)
        maker = {"cycle": "find_cycle", "adjoint": "solve_adjoint"}.get(
            str(kind), kind or "macroprc"
        )
        raise NetworkError(f"a result of {maker} is needed here, but this is a {given}")
    network = _parse(attributes["network"])
    if is_from_a_density(attributes) and network.sampled:
        network = network.with_method("density")
    for name in needed:
        if name not in result or not np.isfinite(result[name].values).all():
            raise NetworkError(f"{source} has no usable {name}; pass the whole result")
    if needed and not _is_whole(result, network, needed):
        raise NetworkError(f"{source} is a selection of a result; pass the whole result")
    return network


def _is_whole(result: Dataset, network: Network, needed: Sequence[str]) -> bool:
    """Whether a cycle or an adjoint still has all its populations, synapses and phases."""
    names = {"population": network.names}
    if any("synapse" in {*result[name].coords, *result[name].dims} for name in needed):
        names["synapse"] = network.synapse_labels
    for axis, own in names.items():
        if axis not in result.dims or tuple(map(str, result[axis].values)) != own:
            return False
    size = result.sizes.get("phase", 0)
    is_even = size >= 16 and np.allclose(result["phase"].values, fourier.phases(size))
    return is_even and has_every_phase(result)


@lru_cache(maxsize=32)
def _parse(text: str) -> Network:
    return validate(Network, Document(json.loads(text)), quiet=True)


def curves(result: Dataset, name: str) -> np.ndarray:
    """A variable as an array of [population or synapse, phase]."""
    return np.array(result[name].transpose(..., "phase").values, float)
