"""Runs Snakemake in a study folder, or in a scratch copy of one."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from macroprc.errors import NetworkError
from macroprc.execution.files import write_own_file
from macroprc.study.code import template_folder
from macroprc.study.folder import (
    MANIFEST,
    WORKFLOW,
    files_in,
    needs_upgrade,
    require_up_to_date,
    upgrade_study,
)

_SNAKEMAKE = (sys.executable, "-m", "snakemake")
_SNAKEFILES = ("Snakefile", "workflow/Snakefile")


def snakemake_command(arguments: Sequence[str]) -> list[str]:
    """The command that runs the study in `--directory` or here, on all cores unless told."""
    parser = argparse.ArgumentParser(prog="macroprc run", add_help=False, allow_abbrev=False)
    parser.add_argument("-d", "--directory", type=Path, default=Path())
    parser.add_argument("-s", "--snakefile")
    parser.add_argument("--profile", action="append", default=[])
    parser.add_argument("-h", "--help", action="store_true")
    given = parser.parse_known_args(arguments)[0]
    folders, added = (given.directory.expanduser(), Path()), []
    if not (given.snakefile or given.help):
        found = (folder / name for folder in folders for name in _SNAKEFILES)
        if not (snakefile := next(filter(Path.is_file, found), None)):
            raise NetworkError(
                f"there is no study in {given.directory.absolute()}; "
                "make one with `macroprc init DIR`"
            )
        require_up_to_date(snakefile.parents[snakefile.parent.name == "workflow"])
        added += [f"--snakefile={snakefile}"]
    chooses = ("-c", "-j", "--cores", "--jobs", "--profile", "--workflow-profile")
    if not any(argument.startswith(chooses) for argument in arguments):
        added += ["--cores=all"]
    # A bare study has no profiles but the package's, and that of --directory may not be here.
    homes = {name: _profile(name, [*folders, template_folder()]) for name in given.profile}
    homes |= {f"--profile={name}": f"--profile={home}" for name, home in homes.items()}
    return [*_SNAKEMAKE, *added, *(homes.get(argument, argument) for argument in arguments)]


def _profile(name: str, folders: Sequence[Path]) -> str:
    found = (folder / name for folder in folders if name.startswith("workflow/profiles/"))
    return str(next(filter(Path.exists, found), name))


@contextmanager
def recomputed(folder: Path, names: Sequence[str], cores: int) -> Iterator[Path]:
    """Rebuild results in a scratch copy of a study, upgraded if need be, and give its results."""
    with tempfile.TemporaryDirectory(prefix="macroprc-") as temporary:
        scratch, skipped = Path(temporary), {"results", "logs", ".snakemake"}
        if needs_upgrade(folder):
            for name, content in files_in(folder, *WORKFLOW).items():
                write_own_file(scratch / name, content)
            if (folder / MANIFEST).exists():
                write_own_file(scratch / MANIFEST, (folder / MANIFEST).read_bytes())
            list(upgrade_study(scratch))
            shutil.rmtree(scratch / "config")  # only its README, which is in the way of the link
            skipped |= {*WORKFLOW, MANIFEST}
        # Links, so that a path that leaves the study, as to a table, still leads there.
        for path in folder.resolve().iterdir():
            if path.name not in skipped:
                (scratch / path.name).symlink_to(path)
        targets = [f"results/{name}" for name in names]
        # What it fails to build is reported by the comparison.
        subprocess.run(
            [*_SNAKEMAKE, "--quiet", "rules", "--cores", str(cores), "--", *targets],
            cwd=scratch,
            check=False,
        )
        yield scratch / "results"
