"""One job of the workflow, as its script sees it. Whatever it writes gets its provenance."""

import argparse
import hashlib
import json
import os
import runpy
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from macroprc import __version__
from macroprc.errors import MacroPRCError, NetworkError, exit_status
from macroprc.execution.files import write_own_file
from macroprc.network.document import Document
from macroprc.network.file import Network, validate
from macroprc.results import storage
from macroprc.results.caveats import Caveats, caveats_in
from macroprc.results.formats import RECORD_FORMAT
from macroprc.results.storage import csv_bytes
from macroprc.study import code, records

if TYPE_CHECKING:
    from xarray import Dataset

# The libraries whose versions a record gives, each with those that it works through.
_LIBRARIES = {
    "numpy": (),
    "scipy": (),
    "numba": ("llvmlite",),
    "xarray": ("pandas", "netCDF4"),
    "pydantic": (),
    "matplotlib": (),
    "rocrate": (),
}


class Job:
    """A recipe with its files. `results` is the folder that all of them lie in."""

    def __init__(
        self, recipe: Path, inputs: list[Path], outputs: list[Path], threads: int, scripts: Path
    ) -> None:
        self._recipe_file, self._recipe_text = recipe, recipe.read_bytes()
        self.recipe, self.scripts = json.loads(self._recipe_text), scripts
        self.inputs, self.outputs, self.threads = inputs, outputs, threads
        self.results = recipe.parents[2] / "results"
        self.config: dict[str, Any] = self.recipe["config"]
        self.options: dict[str, Any] = self.recipe["options"]
        self._seed: int | None = None
        self._caveats: Caveats = {}

    @property
    def name(self) -> str:
        """The name of the job's network."""
        return str(self.recipe["network"]["name"])

    @cached_property
    def network(self) -> Network:
        """The network, with those of its optional sections that the rule asks for."""
        sections = self.recipe["network"]["sections"]
        extra = {key: value for key, value in sections.items() if key in Network.file_keys()}
        return validate(Network, Document(sections["dynamics"] | extra), quiet=True)

    def section(self, index: int = -1) -> Any:
        """One of the sections that the rule asks for, as plain data."""
        return list(self.recipe["network"]["sections"].values())[index]

    def seed(self, given: int | None = None, part: int = 0) -> int:
        """That of one of this job's random streams. Without a `given` seed, from the config's."""
        self._seed = self.config["seed"] if given is None else given
        text = f"{self._seed} {self.recipe['job']} {part}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])

    def read(self) -> list["Dataset"]:
        """The input files, in the rule's order."""
        return [storage.read_result(path) for path in self.inputs]

    def read_by_name(self) -> dict[str, "Dataset"]:
        """The input files, by their names without the suffix."""
        return {path.stem: storage.read_result(path) for path in self.inputs}

    def read_by_network(self) -> dict[str, "Dataset"]:
        """The same for several networks' results, by names such as `theta/cycle`."""
        return {
            f"{path.parent.name}/{path.stem}": storage.read_result(path) for path in self.inputs
        }

    def write(self, *results: "Dataset") -> None:
        """Write a result to each netCDF output, in order."""
        paths = [path for path in self.outputs if path.suffix == ".nc"]
        for path, result in zip(paths, results, strict=True):
            self._caveats = caveats_in([self._caveats, result.attrs])
            stamped = result.assign_attrs(provenance=json.dumps(self.provenance()))
            self.publish(path, storage.netcdf_bytes(stamped))

    def write_table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Write the CSV output, with the caveats of the results that this job has written."""
        (path,) = (path for path in self.outputs if path.suffix == ".csv")
        self.publish(path, csv_bytes(header, rows, self._caveats))

    def write_figure(self, render: Callable[[str, str], bytes]) -> None:
        """Write each picture output. `render` takes the format and the provenance."""
        for path in self.outputs:
            if path.suffix in (".png", ".pdf"):
                self.publish(path, render(path.suffix[1:], json.dumps(self.provenance())))

    def publish(self, path: Path, content: bytes) -> None:
        """Write an output. Its record comes first, so that no result is ever without one."""
        self.require_unchanged()
        record = {
            "result": self.relative(path),
            "sha256": hashlib.sha256(content).hexdigest(),
            **self.provenance(),
        }
        write_own_file(
            records.record_path(self.results, record["result"]),
            json.dumps(record, indent=1).encode(),
        )
        write_own_file(path, content)

    def warn(self, message: str) -> None:
        """Tell the user something, beside the log."""
        warnings.warn(message, stacklevel=2)

    def retire(self, paths: Iterable[Path]) -> None:
        """Remove results that this job's own outcome has made meaningless."""
        for path in paths:
            path.unlink()
            records.record_path(self.results, self.relative(path)).unlink(missing_ok=True)

    def retire_unused_parts(self) -> None:
        """Remove the parts of an earlier, larger version of the result that this job merges."""
        self.retire(set(self.inputs[0].parent.glob("*.nc")) - set(self.inputs))

    def relative(self, path: Path) -> str:
        """A file's name within the results."""
        return path.relative_to(self.results).as_posix()

    @cached_property
    def _input_hashes(self) -> dict[str, str]:
        return {self.relative(path): code.digest(path) for path in self.inputs}

    @cached_property
    def _versions(self) -> dict[str, str]:
        """Of the libraries that the job's code imports, as its environment has them."""
        used = code.modules_used(code.locate(self.recipe["script"], self.scripts))
        versions = {"python": ".".join(map(str, sys.version_info[:3])), "macroprc": __version__}
        for library, others in _LIBRARIES.items():
            for name in (library, *others) if library in used else ():
                with suppress(metadata.PackageNotFoundError):
                    versions[name] = metadata.version(name)
        return versions

    def provenance(self) -> dict[str, Any]:
        """All that made this job's results. It holds no absolute path, user, host or time."""
        return {
            "format_version": RECORD_FORMAT,
            **self.recipe,
            "seed": self._seed,
            "inputs": self._input_hashes,
            "packages": self._versions,
        }

    def require_unchanged(self) -> None:
        """A result must not claim a recipe or code that changed while it was waiting or running."""
        present = {name: code.fingerprint_of(name, self.scripts) for name in self.recipe["code"]}
        if present != self.recipe["code"] or self._recipe_file.read_bytes() != self._recipe_text:
            raise NetworkError(
                "the code or the config changed during this run; run the study again"
            )


def main(arguments: list[str]) -> int:
    """Run a job's script. All output goes to its log, and an error to the terminal as well."""
    parser = argparse.ArgumentParser(prog="launch.py")
    parser.add_argument("--input", type=Path, nargs="+", required=True)
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args(arguments)
    scripts, terminal = Path(os.environ["MACROPRC_SCRIPTS"]), sys.stderr
    job = Job(given.input[0], given.input[1:], given.output, given.threads, scripts)
    subject = job.recipe.get("network", {}).get("file", job.recipe["job"])
    warnings.showwarning = lambda message, *_: print(
        f"warning: {subject}: {message}", file=terminal
    )
    try:
        with (
            given.log.open("w", encoding="utf-8") as log,
            redirect_stdout(log),
            redirect_stderr(log),
        ):
            try:
                print(f"running {job.recipe['job']}")
                runpy.run_path(str(code.locate(job.recipe["script"], scripts)))["main"](job)
                print("wrote", *job.outputs)
            except Exception:
                traceback.print_exc()
                raise
    except (MacroPRCError, OSError) as error:
        print(f"error: {subject}: {error}", file=terminal)
        return exit_status(error)
    except KeyboardInterrupt:
        return 130
    except Exception:
        traceback.print_exc()
        return 1
    return 0
