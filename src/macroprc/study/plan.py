"""A study folder's config and networks, and the recipe of each job.

A recipe holds all that a job depends on besides its input files: its part of the network and of
the config, as validated, and the fingerprints of its code. So a comment changes no recipe.
"""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from macroprc.errors import NetworkError
from macroprc.network.document import read_document
from macroprc.network.fields import as_list
from macroprc.network.file import Network, validate
from macroprc.network.requests import DEFAULT_PHASES
from macroprc.study import code, recordings
from macroprc.study.config import CONFIG_FILE, Comparison, read_config
from macroprc.study.folder import require_up_to_date
from macroprc.study.snakemake_internals import local_cores

SUFFIXES = (".yaml", ".yml", ".json")
# The sections of its network's file whose results a figure shows.
SHOWN_SECTIONS = {
    "figure3": ("pulses", "sweep"),
    "figure4": ("pulses",),
    "figure5": ("entrainment",),
    "figure6": ("locking",),
    "figure7": ("noise",),
    "figure8": ("pulses",),
    "figure9": ("pulses",),
    "figure10": ("closed_loop",),
    "figure11": ("pulses",),
}
# Snakemake takes these for a wildcard, a separator, a path variable and an endless recursion.
_SPECIAL_IN_NAMES = {
    r"[{}\\]": "braces or backslashes in a name",
    r"<[a-z][a-z0-9_]*>": "a word in angle brackets in a name",
    r"(.+)\1{19}$": "a name that ends in 20 repeats",
}
_MOST_THREADS = 4  # the cluster profiles' `cores`
_PAPER_MODEL = ("figure1", "figure2", "figure3", "convergence")


def look_up(data: Any, path: str) -> Any:
    """The entry of plain data at a path such as `figure2/tau`; None if it is absent."""
    for key in path.split("/"):
        if not data:
            return None
        data = dict(enumerate(data)).get(int(key)) if key.isdigit() else data.get(key)
    return data


def select(network: Network, section: str) -> Any:
    """A part of a network by a path such as `sweep` or `pulses/0/spiking`; None if it is absent."""
    if section == "dynamics":
        return network.dynamics_data()
    part = look_up(network.to_dict(), section)
    # Spiking trials are a job of their own.
    if section.startswith(("pulses/", "closed_loop")) and isinstance(part, dict):
        part.pop("spiking", None)
    return part


def pulse_suffix(index: int) -> str:
    """The first pulse's results have plain names, the second's end in `_2`, and so on."""
    return f"_{index + 1}" if index else ""


def pulse_index(suffix: str) -> int:
    """The reverse of `pulse_suffix`."""
    return int(suffix[1:]) - 1 if suffix else 0


def count_rhythms(path: str) -> int:
    """The stable rhythms in a result of `find_rhythms`. Planning would wait a second for xarray."""
    import netCDF4

    try:
        with netCDF4.Dataset(path) as result:
            return len(result.dimensions["rhythm"])
    except (OSError, KeyError):
        raise NetworkError(f"{path}: is truncated or damaged; delete it and run again") from None


class Study:
    """A study's config, its readable networks, and what is wrong with the rest.

    A workflow gives its `scripts`, which must suit this release. Only to read a study needs none.
    """

    def __init__(
        self, folder: Path, scripts: Path | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        if scripts:
            require_up_to_date(scripts.parent)
        scripts = scripts or folder / "scripts"
        self.folder = folder
        self.scripts = scripts if scripts.is_dir() else code.template_folder() / "scripts"
        self.config = read_config(folder, overrides)
        self.settings = self.config.model_dump(mode="json", by_alias=True, exclude_none=True)
        self.networks: dict[str, Network] = {}
        self.files: dict[str, str] = {}
        self.tables: list[str] = []
        self.problems: dict[str, str] = {}
        self.warnings: list[str] = []
        self._sources = cache(code.sources)  # many jobs share a script
        self._read_networks(folder / self.config.networks)
        self.recordings: dict[str, dict[str, Any]] = {}
        self.recording_files: list[str] = []
        self._read_recordings(folder / recordings.FOLDER)
        self.figures = [name for name in self.config.figures if self._can_draw(name)]

    def _read_networks(self, folder: Path) -> None:
        if not folder.is_dir():
            raise NetworkError(
                f"{folder}: no such folder of networks; `macroprc init DIR` makes a study"
            )
        found: dict[str, list[Path]] = {}
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~")):
                found.setdefault(path.stem.casefold(), []).append(path)
        if not found:
            self.warnings.append(f"{folder} has no network file yet; add one, in YAML or JSON")
        for path, *others in found.values():
            try:
                if others:
                    names = " and ".join(map(str, (path, *others)))
                    raise NetworkError(
                        f"{names} give one network name, {path.stem!r}; rename or remove one"
                    )
                _require_plain_name(path)
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    document = read_document(path)
                    self.networks[path.stem] = validate(Network, document)
                self.files[path.stem] = self._relative(path)
                self.tables += map(self._relative, document.tables)
                self.warnings += [str(warning.message) for warning in caught]
            except NetworkError as error:
                self.problems[path.stem] = str(error)

    def _read_recordings(self, folder: Path) -> None:
        for path in sorted(folder.glob("[!.~]*")):
            if path.suffix.lower() not in SUFFIXES:
                continue
            try:
                _require_plain_name(path)
                if path.stem.casefold() in map(str.casefold, self.recordings):
                    raise NetworkError(f"{path}: another recording has this name; rename one")
                settings = recordings.read_recording(path)
                if "model" in settings and settings["model"] not in self.networks:
                    raise NetworkError(
                        f"{path}: model: the study has no network {settings['model']!r}"
                    )
                self.recordings[path.stem] = settings
                self.recording_files.append(self._relative(path))
            except NetworkError as error:
                self.problems[f"recordings/{path.stem}"] = str(error)

    def recording(self, name: str) -> dict[str, Any]:
        """The settings of a recording by name, or the reason why there are none."""
        if name not in self.recordings:
            missing = f"there is no {recordings.FOLDER}/{name}.yaml"
            raise NetworkError(self.problems.get(f"recordings/{name}", missing))
        return self.recordings[name]

    def _relative(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.folder)).as_posix()

    def _can_draw(self, figure: str) -> bool:
        if (section := getattr(self.config, figure)) is None:
            return False
        key = "networks" if isinstance(section, Comparison) else "network"
        sections = SHOWN_SECTIONS.get(figure, ())
        for name in as_list(getattr(section, key)):
            network, fault = self.networks.get(name), None
            if network is None:
                fault = "is missing or cannot be read"
            elif lacking := [each for each in sections if not getattr(network, each)]:
                fault = f"has no `{lacking[0]}` section"
            elif bool(network.sampled) != (figure == "figure11"):
                fault = "is sampled" if network.sampled else "is not sampled"
            elif figure in _PAPER_MODEL and not _is_like_the_paper(network):
                fault = (
                    "is not one exp_recovery population with `tau_s` and one undelayed connection"
                )
            elif figure == "figure9" and not _is_like_brunels(network):
                fault = (
                    "is not of noisy_lif neurons under a positive I_ext, with both an excitatory "
                    "and an inhibitory connection that has `inputs`"
                )
            if fault:
                self.problems[f"/{figure}"] = (
                    f"{CONFIG_FILE}: {figure}.{key}: {name!r} {fault}; "
                    f"mend it, or leave {figure} out of `figures`"
                )
                return False
        return True

    def network(self, name: str) -> Network:
        """A network by name, or the reason why there is none."""
        if name not in self.networks:
            raise NetworkError(
                self.problems.get(name, f"there is no {self.config.networks}/{name}.yaml")
            )
        return self.networks[name]

    def network_of(self, figure: str) -> str:
        """The name of the first network that a figure shows."""
        return self.networks_of(figure)[0]

    def networks_of(self, figure: str) -> tuple[str, ...]:
        """The names of them all."""
        if not self._can_draw(figure):
            raise NetworkError(
                self.problems.get(f"/{figure}", f"{CONFIG_FILE} has no section {figure}")
            )
        section = getattr(self.config, figure)
        return section.networks if isinstance(section, Comparison) else (section.network,)

    def _require(self, name: str, *sections: str) -> None:
        """Refuse a target that needs a section which a network's file lacks."""
        for section in sections:
            if select(self.network(name), section) is None and section != "pulses/0":
                raise NetworkError(f"{self.files[name]} has no section `{section}`; add it")

    def pulses(self, name: str, spiking: bool = False) -> list[str]:
        """The suffixes of a network's pulses, or of those with spiking trials."""
        pulses = self.network(name).pulses
        if not pulses:
            return [] if spiking else [""]
        return [pulse_suffix(i) for i, pulse in enumerate(pulses) if pulse.spiking or not spiking]

    def batches(self, name: str, suffix: str) -> range:
        """The jobs of a direct PRC."""
        phases = (select(self.network(name), f"pulses/{pulse_index(suffix)}") or {}).get(
            "phases", DEFAULT_PHASES
        )
        return range(math.ceil(phases / self.config.phases_per_job))

    def sampling_parts(self, name: str) -> range:
        """The jobs that sample a network's adjoint; none if it has densities."""
        return range(self.config.sampling_jobs * bool(self.network(name).sampled))

    def chunks(self, name: str) -> range:
        """The jobs of a sweep."""
        points = math.prod(len(values) for values in (self.network(name).sweep or {}).values())
        return range(math.ceil(points / self.config.points_per_job))

    def recipe(
        self,
        script: str,
        job: str,
        name: str | None,
        sections: Sequence[str],
        keys: Iterable[str],
        **options: Any,
    ) -> dict[str, Any]:
        """The recipe of a job that reads these sections of a network and keys of the config."""
        recipe: dict[str, Any] = {"job": job, "script": f"scripts/{script}.py", "options": options}
        if name is not None:
            self._require(name, *sections)
            content = {section: select(self.network(name), section) for section in sections}
            recipe["network"] = {"name": name, "file": self.files[name], "sections": content}
        recipe["config"] = {key: look_up(self.settings, key) for key in keys}
        return recipe | {"code": self._sources(self.scripts / f"{script}.py")}

    def trial_threads(self, workflow: Any) -> Callable[[Any], int]:
        """The `threads` of a rule that runs many trials.

        Part of its job is serial, so among several networks it takes only half the cores.
        """

        def threads(wildcards: Any) -> int:
            cores = local_cores(workflow) if len(self.networks) > 1 else None
            return min(_MOST_THREADS, max(1, cores // 2)) if cores else _MOST_THREADS

        return threads

    def export_launcher(self, in_conda: bool) -> None:
        """Tell the rules what to run. With paths in their commands, a moved study would rerun."""
        os.environ["MACROPRC_PYTHON"] = "python" if in_conda else sys.executable
        os.environ["MACROPRC_LAUNCHER"] = str(code.LAUNCHER)
        os.environ["MACROPRC_SCRIPTS"] = str(self.scripts.resolve())
        os.environ["MACROPRC_WORKFLOW"] = str(self.scripts.resolve().parent / "workflow")

    def asks_the_same_as(self, other: "Study") -> bool:
        """Whether two readings of a folder differ in nothing but comments and spelling."""
        contents = [
            (
                each.settings,
                each.problems,
                each.recordings,
                [(k, n.to_dict()) for k, n in each.networks.items()],
            )
            for each in (self, other)
        ]
        return json.dumps(contents[0]) == json.dumps(contents[1])


def _require_plain_name(file: Path) -> None:
    """Refuse a network's name that would stop Snakemake, and so the whole study."""
    faults = [fault for form, fault in _SPECIAL_IN_NAMES.items() if re.search(form, file.stem)]
    if not file.stem.isprintable():
        faults.append("unprintable characters in a name")
    if faults:
        raise NetworkError(f"{file}: Snakemake cannot take {faults[0]}; rename it")


def _is_like_the_paper(network: Network) -> bool:
    kinds = [(each.neuron.kind, bool(each.tau_s)) for each in network.populations.values()]
    if any(each.setting.spread for each in network.populations.values()):
        return False
    return kinds == [("exp_recovery", True)] and [link.delay for link in network.connections] == [0]


def _is_like_brunels(network: Network) -> bool:
    weights = [link.J for link in network.connections if link.inputs]
    return min(weights, default=0) < 0 < max(weights) and all(
        each.neuron.kind == "noisy_lif"
        and each.neuron.threshold > each.neuron.V_rest
        and isinstance(each.I_ext, float)
        and each.I_ext > 0
        for each in network.populations.values()
    )
