"""Checks a study's results against their provenance, from the files alone."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from macroprc.errors import NetworkError
from macroprc.execution.files import PARTIAL
from macroprc.study import code, records
from macroprc.study.config import CONFIG_FILE
from macroprc.study.plan import Study, look_up, select
from macroprc.study.records import CRATE, RECORDS, Record


@dataclass(frozen=True, order=True)
class Finding:
    """A file, what is wrong with it (altered, missing, left over, stale or differs), and why."""

    file: str
    kind: str
    reason: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.file}: {self.reason}"


def result_names(results: Path) -> list[str]:
    """Every result in a folder, whether or not it has a record."""
    names = (path.relative_to(results).as_posix() for path in results.rglob("*") if path.is_file())
    ignored = (".recipes/", f"{RECORDS}/")
    return sorted(
        name
        for name in names
        if name != "README.md"
        and not name.startswith(ignored)
        and not name.endswith((PARTIAL, ".DS_Store"))
    )


class Audit:
    """The results of one study folder."""

    def __init__(self, folder: Path) -> None:
        self.results = folder / "results"
        if not self.results.is_dir():
            raise NetworkError(
                f"{folder} has no results/; give the folder of a study that has been run"
            )
        self.study = Study(folder, folder / "scripts")
        self.hashes = {
            name: code.digest(self.results / name) for name in result_names(self.results)
        }
        self.records: dict[str, Record] = {}
        self._unreadable = set()
        for path in sorted((self.results / RECORDS).rglob("*.json")):
            name = path.relative_to(self.results / RECORDS).as_posix().removesuffix(".json")
            try:
                self.records[name] = records.read_record(self.results, name)
            except NetworkError:
                self._unreadable.add(name)
        self._staleness: dict[str, str | None] = {}

    def findings(self) -> list[Finding]:
        """All that does not hold. An empty list means that everything does."""
        listed = self._crate()
        needed = {name for record in self.records.values() for name in record["inputs"]}
        names = {*self.hashes, *self.records, *self._unreadable, *needed}
        names |= {name for name in listed or () if not name.startswith(f"{RECORDS}/")}
        found = [
            Finding(f"results/{name}", *fault)
            for name in names
            if (fault := self._fault(name, listed, needed))
        ]
        return sorted([*found, *self._unbuilt()])

    def _crate(self) -> dict[str, str] | None:
        """The hash of each file that the crate lists, if there is a sound crate."""
        if CRATE not in self.hashes or self.hashes[CRATE] != self.records.get(CRATE, {}).get(
            "sha256"
        ):
            return None
        graph = json.loads((self.results / CRATE).read_bytes())["@graph"]
        return {entry["name"]: entry["sha256"] for entry in graph if entry["@type"] == "File"}

    def _fault(
        self, name: str, listed: dict[str, str] | None, needed: set[str]
    ) -> tuple[str, str] | None:
        record = self.records.get(name)
        wanted = name in needed or listed is None or name in listed or name == CRATE
        if name not in self.hashes:
            return ("missing", "it was removed, or its job did not finish") if wanted else None
        if record is None:
            if name in self._unreadable or name in needed or name in (listed or ()):
                return "altered", "its provenance record is missing or damaged"
            return "left over", "it has no provenance; the study did not make it"
        if self.hashes[name] != record["sha256"]:
            return "altered", "its content is not what its job wrote"
        owner = record.get("network", {}).get("name")
        if owner is not None and owner not in {*self.study.networks, *self.study.problems}:
            return "left over", f"its network file, {record['network']['file']}, is gone"
        if listed is not None and name != CRATE:
            if name not in listed:
                return (
                    "left over",
                    "it was not part of the last complete run; run the study, or delete it",
                )
            own = records.record_path(self.results, name)
            if listed[name] == record["sha256"] and listed[f"{RECORDS}/{name}.json"] != code.digest(
                own
            ):
                return "altered", "its provenance record is not the one that the crate lists"
            if listed[name] != record["sha256"]:
                return "stale", "it was remade after the last complete run; run the whole study"
        reason = self._stale(name)
        return ("stale", reason) if reason else None

    def _stale(self, name: str) -> str | None:
        if name not in self._staleness:
            self._staleness[name] = None
            self._staleness[name] = next(self._changes(self.records[name]), None)
        return self._staleness[name]

    def _changes(self, record: Record) -> Iterator[str]:
        if network := record.get("network"):
            current = self.study.networks.get(network["name"])
            for section, content in network["sections"].items():
                # As text, since the order of the populations matters.
                if current is None or json.dumps(select(current, section)) != json.dumps(content):
                    yield f"{network['file']} has changed ({section})"
        for key, value in record["config"].items():
            if look_up(self.study.settings, key) != value:
                yield f"{CONFIG_FILE} has changed ({key})"
        for source, known in record["code"].items():
            path = code.locate(source, self.study.scripts)
            if not path.is_file() or code.digest(path) != known:
                yield f"the code has changed ({source})"
        for name, known in record["inputs"].items():
            if self.hashes.get(name, known) != known:
                yield f"its input results/{name} has changed"
            elif name in self.records and self._stale(name):
                yield f"its input results/{name} is stale"

    def _unbuilt(self) -> Iterator[Finding]:
        """What the config asks for and a complete run should have made."""
        if not self.records:
            yield Finding("results", "missing", "there is no result with provenance; run the study")
        for problem in self.study.problems.values():
            yield Finding(self.study.config.networks, "altered", problem)
        if CRATE in self.records:
            wanted = [f"networks/{name}/summary.png" for name in self.study.networks]
            for name in wanted + [f"figures/{figure}.png" for figure in self.study.figures]:
                if name not in self.records and name not in self.hashes:
                    yield Finding(
                        f"results/{name}", "missing", "the config asks for it; run the study"
                    )

    def trace(self, file: str) -> Iterator[str]:
        """The lines of a tree from one result back to the network files."""
        parts = Path(file).parts
        tails = ("/".join(parts[start:]) for start in range(len(parts)))
        name = next((tail for tail in tails if tail in self.records), None)
        if name is None:
            raise NetworkError(
                f"{file} is no result with provenance; give a path like results/figures/figure3.png"
            )
        yield from self._tree(name, "", set())

    def _tree(self, name: str, indent: str, shown: set[str]) -> Iterator[str]:
        if name in shown or name not in self.records:
            yield f"{indent}results/{name} ({'see above' if name in shown else 'no provenance'})"
            return
        shown.add(name)
        record = self.records[name]
        yield f"{indent}results/{name}  sha256 {record['sha256'][:12]}"
        packages = ", ".join(
            f"{package} {version}" for package, version in record["packages"].items()
        )
        seed = "" if record.get("seed") is None else f", seed {record['seed']}"
        script = record["script"]
        yield f"{indent}  by {script} {record['code'][script][:12]}{seed}, with {packages}"
        if record["config"]:
            yield f"{indent}  from {CONFIG_FILE} ({', '.join(record['config'])})"
        if (network := record.get("network")) and network["sections"]:
            yield f"{indent}  from {network['file']} ({', '.join(network['sections'])})"
        for parent in record["inputs"]:
            yield from self._tree(parent, indent + "    ", shown)
