"""Describes the results as an RO-Crate, so that the folder can be deposited as it is."""

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rocrate.model.contextentity import ContextEntity
from rocrate.rocrate import ROCrate

from macroprc import __version__
from macroprc.study import records
from macroprc.study.code import digest
from macroprc.study.sources import PACKAGE_COPY, WORKFLOW_COPY

_FORMATS = {
    ".nc": "application/x-netcdf",
    ".csv": "text/csv",
    ".png": "image/png",
    ".pdf": "application/pdf",
    ".json": "application/json",
    ".yaml": "application/yaml",
    ".py": "text/x-python",
    ".tar": "application/x-tar",
}
_PAPER = "https://doi.org/10.1371/journal.pcbi.1010363"
_TITLE = (
    "A framework for macroscopic phase-resetting curves for generalised spiking neural networks"
)
_SPDX = "https://spdx.org/licenses/"
_SNAKEMAKE = "https://w3id.org/workflowhub/workflow-ro-crate#snakemake"


class _Crate:
    """The entities of a crate whose root is a folder of results."""

    def __init__(self, results: Path) -> None:
        self.results, self.crate = results, ROCrate(version="1.2")
        self.root = self.crate.root_dataset

    def context(self, identifier: str, kind: str, **properties: Any) -> ContextEntity:
        """Something that is no file."""
        return self.crate.add(ContextEntity(self.crate, identifier, {"@type": kind, **properties}))

    def file(self, name: str, **properties: Any) -> Any:
        """A file within the results."""
        path = self.results / name
        described = {
            "name": name,
            "encodingFormat": _FORMATS.get(path.suffix, "text/plain"),
            "contentSize": str(path.stat().st_size),
            "sha256": digest(path),
        }
        return self.crate.add_file(path, name, properties=described | properties)

    def author(self, name: str, orcid: str = "", affiliation: str = "") -> ContextEntity:
        """A person, by their ORCID iD if they have one."""
        identifier = f"https://orcid.org/{orcid[-19:]}" if orcid else _local(name)
        person = self.context(identifier, "Person", name=name)
        if affiliation:
            person["affiliation"] = self.context(
                _local(affiliation), "Organization", name=affiliation
            )
        return person

    def workflow(self, sources: Sequence[str]) -> Any:
        """The Snakefile, with the other files of the study as its parts."""
        language = self.context(
            _SNAKEMAKE,
            "ComputerLanguage",
            name="Snakemake",
            url="https://snakemake.readthedocs.io",
            version="9",
        )
        parts = [self.file(name) for name in sources if name != WORKFLOW_COPY]
        kinds = {"@type": ["File", "SoftwareSourceCode", "ComputationalWorkflow"]}
        return self.file(WORKFLOW_COPY, programmingLanguage=language, hasPart=parts, **kinds)


def _local(name: str) -> str:
    return f"#{quote(name, safe='')}"


def crate_metadata(
    results: Path, names: list[str], deposit: Mapping[str, Any], sources: Sequence[str] = ()
) -> bytes:
    """The metadata of these results, their ancestors, their records and the study's `sources`."""
    crate = _Crate(results)
    root, licence = crate.root, deposit["license"]
    root["name"], root["description"] = deposit["name"], deposit["description"]
    root["datePublished"] = deposit.get("date") or datetime.now(UTC).date().isoformat()
    root["license"] = crate.context(licence, "CreativeWork", name=licence.removeprefix(_SPDX))
    root["citation"] = crate.context(_PAPER, "ScholarlyArticle", name=_TITLE)
    if authors := deposit.get("authors"):
        root["author"] = [crate.author(**author) for author in authors]
    software = crate.context(
        "#macroprc", "SoftwareApplication", name="macroprc", version=__version__
    )
    if url := deposit.get("software_url", PACKAGE_COPY if sources else None):
        software["url"] = url
    if sources:
        root["mainEntity"] = crate.workflow(sources)
    found = records.with_ancestors(results, names)
    files = {
        name: crate.file(name, subjectOf=crate.file(f"{records.RECORDS}/{name}.json"))
        for name in found
    }
    jobs: dict[str, list[str]] = {}
    for name, record in found.items():
        jobs.setdefault(record["job"], []).append(name)
    root["mentions"] = [
        crate.context(
            _local(job),
            "CreateAction",
            name=job,
            instrument=software,
            object=[files[name] for name in found[made[0]]["inputs"]],
            result=[files[name] for name in made],
        )
        for job, made in jobs.items()
    ]
    return json.dumps(crate.crate.metadata.generate(), indent=1, sort_keys=True).encode()
