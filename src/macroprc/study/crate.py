"""Describes the results as an RO-Crate, so that the folder can be deposited as it is."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rocrate.model.contextentity import ContextEntity
from rocrate.rocrate import ROCrate

from macroprc import __version__
from macroprc.study import records
from macroprc.study.code import digest

_FORMATS = {
    ".nc": "application/x-netcdf",
    ".csv": "text/csv",
    ".png": "image/png",
    ".pdf": "application/pdf",
    ".json": "application/json",
    ".txt": "text/plain",
}
_PAPER = "https://arxiv.org/abs/2102.09409"


def crate_metadata(results: Path, names: list[str], deposit: Mapping[str, Any]) -> bytes:
    """The crate's metadata for these results, their ancestors and the records of all."""
    crate = ROCrate()

    def context(identifier: str, kind: str, **properties: Any) -> ContextEntity:
        return crate.add(ContextEntity(crate, identifier, {"@type": kind, **properties}))

    def file(path: Path, **properties: Any) -> Any:
        name = path.relative_to(results).as_posix()
        size, encoding = str(path.stat().st_size), _FORMATS[path.suffix]
        described = {
            "name": name,
            "encodingFormat": encoding,
            "contentSize": size,
            "sha256": digest(path),
        }
        return crate.add_file(path, name, properties=described | properties)

    root = crate.root_dataset
    root["name"], root["description"], root["datePublished"] = (
        deposit["name"],
        deposit["description"],
        deposit["date"],
    )
    root["license"] = context(
        deposit["license"], "CreativeWork", name=deposit["license"].rpartition("/")[2]
    )
    title = (
        "Adjoint Method for Macroscopic Phase-Resetting Curves of Generic Spiking Neural Networks"
    )
    root["citation"] = context(_PAPER, "ScholarlyArticle", name=title)
    software = context("#macroprc", "SoftwareApplication", name="macroprc", version=__version__)
    found = records.with_ancestors(results, names)
    files = {
        name: file(results / name, subjectOf=file(records.record_path(results, name)))
        for name in found
    }
    jobs: dict[str, list[str]] = {}
    for name, record in found.items():
        jobs.setdefault(record["job"], []).append(name)
    root["mentions"] = [
        context(
            f"#{quote(job, safe='')}",
            "CreateAction",
            name=job,
            instrument=software,
            object=[files[name] for name in found[made[0]]["inputs"]],
            result=[files[name] for name in made],
        )
        for job, made in jobs.items()
    ]
    return json.dumps(crate.metadata.generate(), indent=1, sort_keys=True).encode()
