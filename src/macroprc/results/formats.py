"""The formats of stored results and provenance records, and how earlier ones are read.

A format's number rises only if a reader of the old one would misread the new. So what a release
merely adds, its readers must either do without or find here. Network files are still in their first
format, whose keys have all kept their meaning.
"""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.arguments.names import FIRST_SYNAPSE
from macroprc.errors import NetworkError
from macroprc.numerics import fourier

if TYPE_CHECKING:
    from xarray import Dataset

RESULT_FORMAT = 1
# Format 1 hashed the bytes of the code, and format 2 has its fingerprints. No hash equals a
# fingerprint, so a record of format 1 rightly counts as made by other code.
RECORD_FORMAT = 2
FORMER_TIME_ATTRIBUTES = ("units_metadata",)  # release 0.2.0 stored it for CF
# Release 0.2.0 recorded these values for keys that a section of a network file left out.
_FORMER_DEFAULTS = {"seed": 0, "suppression": 0.02, "neurons": 5000}


def require_format(attributes: Mapping[Any, Any], name: str, newest: int = RESULT_FORMAT) -> None:
    """Refuse a file of a newer format."""
    if (version := attributes.get("format_version", 0)) not in range(newest + 1):
        raise NetworkError(
            f"{name} has format version {version}, and this macroprc reads up to "
            f"{newest}; upgrade macroprc"
        )


def migrated(result: "Dataset") -> "Dataset":
    """A result with the variables that release 0.1.0 did not store, where the rest implies them."""
    kind = getattr(result, "attrs", {}).get("result")
    if kind == "sweep" and "branch" not in result:
        return result.assign(branch=0 * result["period"] + 1)
    if kind == "adjoint" and "phases" not in result.attrs and "Z_p" not in result:
        is_whole = "Z_I" in result and result["Z_I"].ndim == 2
        return _with_synaptic_prc(result) if is_whole else result
    return result


def is_from_a_density(attributes: Mapping[Any, Any]) -> bool:
    """Whether a result is older than sampling, and so took jumps of any size as white noise."""
    return not {"method", "sampler"} & attributes.keys()


def had_default_tolerance(cycle: Mapping[Any, Any]) -> bool:
    """From a cycle's attributes. Release 0.1.0 said so only of a default that it could not meet."""
    return bool(cycle.get("tolerance_is_default") or not cycle.get("strict", 1))


def has_every_phase(result: "Dataset") -> bool:
    """Whether no phases of a rhythm were selected.

    Release 0.1.0 did not count them, but too few show in the highest harmonics of the activity.
    """
    if "phases" in result.attrs:
        return bool(result.attrs["phases"] == result.sizes["phase"])
    if "A" not in result or "error_estimate" not in result:
        return False
    A, error = result["A"].transpose(..., "phase").values, float(result["error_estimate"])
    highest, peaks = np.abs(fourier.analyse(A)[..., -3:]).max(axis=-1), np.abs(A).max(axis=-1)
    return bool((highest <= error * np.maximum(peaks, 1e-6 * peaks.max())).all())


def _with_synaptic_prc(adjoint: "Dataset") -> "Dataset":
    """Each population had one synapse, for which Z_p = Z_I / tau_s."""
    populations, names = json.loads(adjoint.attrs["network"])["populations"], adjoint["population"]
    taus = np.array([[populations[name]["tau_s"]] for name in names.values])
    Z_p = adjoint["Z_I"].transpose("population", "phase").values / taus
    labels = np.array([f"{name}.{FIRST_SYNAPSE}" for name in names.values], object)
    return adjoint.assign(Z_p=(("synapse", "phase"), Z_p)).assign_coords(synapse=labels)


def migrated_section(recorded: Any, present: Any) -> Any:
    """A recorded section of a network without the former defaults that its file leaves out."""
    if not (isinstance(recorded, dict) and isinstance(present, dict)):
        return recorded
    defaults = [(key, value) for key, value in _FORMER_DEFAULTS.items() if key not in present]
    return {key: value for key, value in recorded.items() if (key, value) not in defaults}
