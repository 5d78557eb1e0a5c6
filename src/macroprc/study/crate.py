"""Makes the results an RO-Crate, with all that is needed to make them again, ready to deposit."""

import io
import json
import shutil
import tarfile
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rocrate.model.contextentity import ContextEntity
from rocrate.rocrate import ROCrate

from macroprc import __version__
from macroprc.errors import NetworkError
from macroprc.execution.files import PARTIAL, write_own_file
from macroprc.study import records
from macroprc.study.code import PACKAGE, digest
from macroprc.study.config import CONFIG_FILE
from macroprc.study.folder import WORKFLOW, files_in
from macroprc.study.job import Job
from macroprc.study.records import SOURCES

_WORKFLOW_COPY = f"{SOURCES}/workflow/Snakefile"
_PACKAGE_COPY = f"{SOURCES}/macroprc-{__version__}.tar"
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


def _copy_sources(results: Path, workflow_root: Path, network_files: Sequence[str]) -> list[str]:
    """Copy the workflow, the config and the package, and return their names within the results.

    A network file from outside the study has no place in the copy. The records hold its content.
    """
    inside = [name for name in network_files if not name.startswith("../")]
    files = files_in(workflow_root, *WORKFLOW) | files_in(Path(), CONFIG_FILE, *inside)
    copies = {f"{SOURCES}/{name}": content for name, content in files.items()}
    copies[_PACKAGE_COPY] = _package_archive()
    shutil.rmtree(results / SOURCES, ignore_errors=True)
    for name, content in copies.items():
        write_own_file(results / name, content)
    return sorted(copies)


def _package_archive() -> bytes:
    """Without times, owners or compression, so that the same code gives the same bytes."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files_in(PACKAGE.parent, PACKAGE.name).items():
            if not name.startswith("macroprc/template/"):
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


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
        parts = [self.file(name) for name in sources if name != _WORKFLOW_COPY]
        kinds = {"@type": ["File", "SoftwareSourceCode", "ComputationalWorkflow"]}
        return self.file(_WORKFLOW_COPY, programmingLanguage=language, hasPart=parts, **kinds)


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
    if url := deposit.get("software_url", _PACKAGE_COPY if sources else None):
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


def write_crate(job: Job) -> None:
    """Describe a job's inputs, or say what kept the study from finishing."""
    if problems := job.options["problems"]:
        raise NetworkError("everything else is built, but:\n" + "\n".join(problems))
    for scratch in list(job.results.rglob(f".*{PARTIAL}")):  # left by a job that was killed
        scratch.unlink()
    made = {name for name in records.recorded(job.results) if (job.results / name).exists()}
    names = [job.relative(path) for path in job.inputs]
    sources = _copy_sources(job.results, job.scripts.parent, job.options["files"])
    job.publish(job.outputs[0], crate_metadata(job.results, names, job.config["deposit"], sources))
    if spare := sorted(made - {records.CRATE, *records.with_ancestors(job.results, names)}):
        job.warn(
            f"{len(spare)} result(s), such as results/{spare[0]}, are no part of the study any "
            "more; `macroprc audit --clean` removes them"
        )
