"""Makes a study folder, and runs Snakemake in one."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from macroprc.errors import NetworkError
from macroprc.execution.files import write_bytes
from macroprc.study.code import template_folder

PARTS = ("Snakefile", "profiles", "workflow", "scripts", "envs", "config", "results/README.md")
SNAKEMAKE = (sys.executable, "-m", "snakemake")


def _files(root: Path) -> Iterator[Path]:
    for part in PARTS:
        for path in [root / part, *sorted((root / part).rglob("*"))]:
            if path.is_file() and "__pycache__" not in path.parts:
                yield path.relative_to(root)


def create_study(folder: Path) -> list[Path]:
    """Copy the study into a folder. Files that are there stay; returns those that differ."""
    template, kept = template_folder(), []
    for name in _files(template):
        content, target = (template / name).read_bytes(), folder / name
        if not (target.exists() or target.is_symlink()):
            write_bytes(target, content)
        elif not target.is_file() or target.read_bytes() != content:
            kept.append(target)
    return kept


def snakemake_command(arguments: Sequence[str]) -> list[str]:
    """The command that runs the study in the current folder, on all cores unless told otherwise."""
    if not any(Path(name).is_file() for name in ("Snakefile", "workflow/Snakefile")):
        raise NetworkError("there is no study in this folder; make one with `macroprc init DIR`")
    chooses = ("-c", "-j", "--cores", "--jobs", "--profile", "--workflow-profile")
    cores = (
        [] if any(argument.startswith(chooses) for argument in arguments) else ["--cores", "all"]
    )
    return [*SNAKEMAKE, *arguments, *cores]


@contextmanager
def recomputed(folder: Path, names: Sequence[str], cores: int) -> Iterator[Path]:
    """Rebuild results in a scratch copy of a study, and give that copy's results."""
    with tempfile.TemporaryDirectory(prefix="macroprc-") as scratch:
        skipped = shutil.ignore_patterns(".*", "results", "logs", "__pycache__")
        shutil.copytree(folder, scratch, ignore=skipped, dirs_exist_ok=True)
        targets = [f"results/{name}" for name in names]
        # What it fails to build is reported by the comparison.
        subprocess.run(
            [*SNAKEMAKE, "--quiet", "rules", "--cores", str(cores), "--", *targets],
            cwd=scratch,
            check=False,
        )
        yield Path(scratch) / "results"
