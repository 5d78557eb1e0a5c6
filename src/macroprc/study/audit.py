"""Checks a study's results against their provenance, from the files alone."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from macroprc import __version__
from macroprc.errors import NetworkError
from macroprc.execution.files import is_protected
from macroprc.network.document import Document
from macroprc.network.file import Network, validate
from macroprc.results.formats import migrated_section
from macroprc.study import code, records, targets
from macroprc.study.config import CONFIG_FILE
from macroprc.study.plan import Study, count_rhythms, look_up, select
from macroprc.study.records import CRATE, RECORDS, SOURCES, Record

ALTERED, MISSING, LEFT_OVER, STALE = "altered", "missing", "left over", "stale"
OTHER_RELEASE = "made by another release"


@dataclass(frozen=True, order=True)
class Finding:
    """A file, the kind of thing that is wrong with it, and why."""

    file: str
    kind: str
    reason: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.file}: {self.reason}"


def result_names(results: Path) -> list[str]:
    """Every result in a folder, whether or not it has a record."""
    found = (path.relative_to(results) for path in results.rglob("*") if path.is_file())
    return sorted(
        path.as_posix()
        for path in found
        if path.parts[0] not in ("README.md", RECORDS, SOURCES)
        and not any(part.startswith(".") for part in path.parts)
    )


class Audit:
    """The results of one study folder."""

    def __init__(self, folder: Path) -> None:
        self.results = folder / "results"
        if not self.results.is_dir():
            raise NetworkError(
                f"{folder} has no results/; give the folder of a study that has been run"
            )
        self.study = Study(folder)
        self._fingerprint = cache(partial(code.fingerprint_of, scripts=self.study.scripts))
        self.hashes = {
            name: code.digest(self.results / name) for name in result_names(self.results)
        }
        self.records: dict[str, Record] = {}
        self._unreadable: dict[str, str] = {}
        for name in records.recorded(self.results):
            try:
                self.records[name] = records.read_record(self.results, name)
            except NetworkError as error:
                self._unreadable[name] = str(error)
        self._staleness: dict[str, str | None] = {}
        self._listed = self._crate()
        self._wanted = self._asked_for()

    def findings(self) -> list[Finding]:
        """All that does not hold. An empty list means that everything does."""
        names = {*self.hashes, *self._wanted, *self._still_listed()}
        faults = {name: self._fault(name) for name in names}
        found = [Finding(f"results/{name}", *fault) for name, fault in faults.items() if fault]
        sound = [name for name, fault in faults.items() if not fault]
        return [*sorted([*found, *self._other_faults()]), *self._other_release(sound)]

    def current(self) -> list[str]:
        """The results that the study made, and still asks for."""
        return [name for name in self.hashes if name in self.records and not self._is_spare(name)]

    def clean(self) -> list[str]:
        """Remove the results that are left over, and return their names.

        A file that is altered or protected, or that the study did not make, may be someone's work,
        and stays.
        """
        if self.study.problems:
            raise NetworkError("\n".join(["mend this first:", *self.study.problems.values()]))
        spare = [
            name
            for name, record in self.records.items()
            if self._is_spare(name)
            and self.hashes.get(name, record["sha256"]) == record["sha256"]
            and not is_protected(self.results / name)
        ]
        for name in spare:
            records.remove(self.results, name)
        return [name for name in spare if name in self.hashes]

    def _has_rhythm(self, name: str) -> bool:
        try:
            return count_rhythms(str(self.results / "networks" / name / "rhythms.nc")) > 0
        except NetworkError:  # which is a finding of its own
            return not (self.results / "networks" / name / "activity.nc").exists()

    def _asked_for(self) -> set[str]:
        """All that the config asks for, and what that was made from."""
        paths = targets.all_results(self.study, self._has_rhythm)
        paths += targets.shown_results(self.study, self._has_rhythm)
        queue, wanted = [path.removeprefix("results/") for path in paths], {CRATE} & {*self.records}
        queue += [name for name in self.records if name.startswith(targets.PUBLISHED)]
        while queue:
            if (name := queue.pop()) not in wanted:
                wanted.add(name)
                # The table of networks was made from all that there were, wanted or not.
                if f"results/{name}" != targets.OVERVIEW:
                    queue += self.records.get(name, {}).get("inputs", ())
        return wanted

    def _crate(self) -> dict[str, str] | None:
        """The hash of each file that the crate lists, if there is a sound crate."""
        if CRATE not in self.hashes or not self._is_intact(CRATE):
            return None
        graph = json.loads((self.results / CRATE).read_bytes())["@graph"]
        return {entry["name"]: entry["sha256"] for entry in graph if "sha256" in entry}

    def _is_intact(self, name: str) -> bool:
        return name in self.records and self.hashes[name] == self.records[name]["sha256"]

    def _still_listed(self) -> list[str]:
        """The results in the crate, unless it is out of date. A user's own rules may add some."""
        if self._listed is None or self._stale(CRATE):
            return []
        return [
            name for name in self._listed if not name.startswith((f"{RECORDS}/", f"{SOURCES}/"))
        ]

    def _is_spare(self, name: str) -> bool:
        """Whether a result that has a record is no part of the study any more."""
        owner = self.records[name].get("network", {}).get("name")
        if name in self._wanted or owner in self.study.problems:
            return False
        if owner is not None and owner not in self.study.networks:
            return True
        return bool(self._stale(name)) or (self._listed is not None and name not in self._listed)

    def _fault(self, name: str) -> tuple[str, str] | None:
        record = self.records.get(name)
        if name not in self.hashes:
            cause = "it was removed, or its job did not finish" if record else "it is asked for"
            return MISSING, f"{cause}; run the study"
        if record is None:
            if name in self._unreadable or name in self._wanted or name in (self._listed or ()):
                return ALTERED, self._unreadable.get(name, "its provenance record is missing")
            return LEFT_OVER, "it has no provenance, so the study did not make it; move it away"
        if not self._is_intact(name):
            return ALTERED, "its content is not what its job wrote"
        if self._is_spare(name):
            return LEFT_OVER, "the study no longer asks for it; `macroprc audit --clean` removes it"
        is_apart = name.startswith(targets.PUBLISHED)  # the default target does not make it
        if self._listed is not None and name != CRATE and not is_apart:
            if self._listed.get(name) != record["sha256"]:
                return STALE, "it was made after the last complete run; run the whole study"
            own = code.digest(records.record_path(self.results, name))
            if self._listed[f"{RECORDS}/{name}.json"] != own:
                return ALTERED, "its provenance record is not the one that the crate lists"
        return (STALE, reason) if (reason := self._stale(name)) else None

    def _stale(self, name: str) -> str | None:
        if name not in self._staleness:
            self._staleness[name] = None
            self._staleness[name] = next(self._changes(self.records[name]), None)
        return self._staleness[name]

    def _changes(self, record: Record) -> Iterator[str]:
        """What has changed since a result was made, apart from the release."""
        # Other code may have come with other scripts, and may spell a network in another way.
        changed = self._changed_code(record)
        is_other_code = not all(source.startswith("scripts/") for source in changed)
        if network := record.get("network"):
            if (current := self.study.networks.get(network["name"])) is None:
                yield f"{network['file']} is gone, or cannot be read"
                return
            for section, content in network["sections"].items():
                present = select(current, section)
                if is_other_code:
                    content = _respelt(section, migrated_section(content, present))
                # As text, since the order of the populations matters.
                if json.dumps(present) != json.dumps(content):
                    yield f"{network['file']} has changed ({section})"
        options = record.get("options", {})
        if (own := options.get("recording_name")) and (
            self.study.recordings.get(own) != options["recording"]
        ):
            yield f"the recording {own} or its settings have changed, or are gone"
        for key, value in record["config"].items():
            asked = look_up(self.study.settings, key)
            if key == "deposit" and "date" in value:  # a config that sets no date admits any
                asked = {"date": value["date"]} | asked
            if asked != value:
                yield f"{CONFIG_FILE} has changed ({key})"
        if changed and not is_other_code:
            yield f"the code has changed ({changed[0]})"
        for name, known in record["inputs"].items():
            if name not in self.hashes and name not in self._wanted:
                yield f"its input results/{name} is gone"
            elif self.hashes.get(name, known) != known:
                yield f"its input results/{name} has changed"
            elif name in self.records and self._stale(name):
                yield f"its input results/{name} is stale"

    def _changed_code(self, record: Record) -> list[str]:
        return [name for name, known in record["code"].items() if self._fingerprint(name) != known]

    def _other_release(self, sound: list[str]) -> Iterator[Finding]:
        """One finding for all the results whose only fault is that other code made them."""
        changes = {name: self._changed_code(self.records[name]) for name in sound}
        if others := sorted(name for name, sources in changes.items() if sources):
            releases = sorted({str(self.records[n]["packages"].get("macroprc")) for n in others})
            cause = f"macroprc {' and '.join(releases)} made them, and this is {__version__}"
            if releases == [__version__]:
                cause = f"are stale, since the code has changed ({changes[others[0]][0]})"
            yield Finding(
                "results",
                OTHER_RELEASE,
                f"{len(others)} are intact, but {cause}; "
                "`macroprc audit --recompute` shows whether they still hold",
            )

    def _other_faults(self) -> Iterator[Finding]:
        if not self.records:
            yield Finding("results", MISSING, "there is no result with provenance; run the study")
        for problem in self.study.problems.values():
            yield Finding(self.study.config.networks, ALTERED, problem)
        for name, known in (self._listed or {}).items():
            path = self.results / name
            if name.startswith(f"{SOURCES}/") and not (
                path.is_file() and code.digest(path) == known
            ):
                yield Finding(
                    f"results/{name}",
                    ALTERED if path.is_file() else MISSING,
                    f"it is not what the crate lists; delete results/{CRATE}, and run again",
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


def _respelt(section: str, content: object) -> object:
    """A recorded section of a network as this release writes it."""
    if section != "dynamics":
        return content
    try:
        return validate(Network, Document(content), quiet=True).dynamics_data()
    except NetworkError:
        return content
