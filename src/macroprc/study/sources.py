"""Copies into the results all that is needed to make them again."""

import io
import shutil
import tarfile
from collections.abc import Sequence
from pathlib import Path

from macroprc import __version__
from macroprc.execution.files import write_own_file
from macroprc.study.code import PACKAGE
from macroprc.study.config import CONFIG_FILE
from macroprc.study.folder import WORKFLOW, files_in
from macroprc.study.records import SOURCES

WORKFLOW_COPY = f"{SOURCES}/workflow/Snakefile"
PACKAGE_COPY = f"{SOURCES}/macroprc-{__version__}.tar"


def copy_sources(results: Path, workflow_root: Path, network_files: Sequence[str]) -> list[str]:
    """Copy the workflow, the config and the package, and return their names within the results.

    A network file from outside the study has no place in the copy. The records hold its content.
    """
    inside = [name for name in network_files if not name.startswith("../")]
    files = files_in(workflow_root, *WORKFLOW) | files_in(Path(), CONFIG_FILE, *inside)
    copies = {f"{SOURCES}/{name}": content for name, content in files.items()}
    copies[PACKAGE_COPY] = _package_archive()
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
