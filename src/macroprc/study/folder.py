"""Makes a study folder, and brings its workflow up to date."""

import hashlib
import json
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path

from macroprc import __version__
from macroprc.arguments.names import suggest
from macroprc.errors import NetworkError
from macroprc.execution.files import is_protected, require_replaceable, write_bytes
from macroprc.study.code import require_importable, template_folder

WORKFLOW = ("Snakefile", "profiles", "workflow", "scripts", "envs")
_READMES = ("config/README.md", "results/README.md")
# The hashes of the files that a study was last given, by which to tell those that were edited.
MANIFEST = ".macroprc.json"
_FIRST_MANIFEST = Path(__file__).with_name("release_0_1.json")  # that release wrote none
_CALLERS = ("scripts", "workflow/rules")  # these import the package's inner modules
_BARE_SNAKEFILE = b'''\
from macroprc.study.code import template_folder


# The workflow is that of the installed package.
include: template_folder() / "workflow" / "Snakefile"


rule study:
    """The target `all`: an included file cannot set the default."""
    input:
        rules.all.input,
    default_target: True
'''
_BARE_CONFIG = b"""\
# Each file in config/networks/ is a network of this study. README.md says what can be set here.
figures: []
"""


def files_in(root: Path, *parts: str) -> dict[str, bytes]:
    """The content of these files and folders, by each file's path from the root."""
    paths = (path for part in parts for path in [root / part, *sorted((root / part).rglob("*"))])
    names = (path.relative_to(root) for path in paths if path.is_file())
    return {
        name.as_posix(): (root / name).read_bytes()
        for name in names
        if not any(part.startswith((".", "__pycache__")) for part in name.parts)
    }


def shipped_networks() -> dict[str, dict[str, Path]]:
    """The files by name, under what each folder holds."""
    shelves = {"The study's networks": "networks", "Published models": "published"}
    return {
        shelf: {
            path.stem: path
            for path in sorted((template_folder() / "config" / folder).glob("*.yaml"))
        }
        for shelf, folder in shelves.items()
    }


def shipped_network(name: str) -> Path:
    """The file of one of them."""
    files = {own: path for shelf in shipped_networks().values() for own, path in shelf.items()}
    if (path := files.get(name.lower().removesuffix(".yaml"))) is None:
        raise NetworkError(f"no network is shipped as {name!r}; {suggest(name, files)}")
    return path


def _workflow(bare: bool) -> dict[str, bytes]:
    """The files that are the package's to keep up to date."""
    if bare:
        return {"Snakefile": _BARE_SNAKEFILE} | files_in(template_folder(), "profiles", *_READMES)
    return files_in(template_folder(), *WORKFLOW, *_READMES)


def _hash(content: bytes) -> str:
    """Git and editors change the ends of lines, which is no edit."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _hashes(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: _hash(content) for name, content in files.items()}


def _write(path: Path, content: bytes) -> None:
    write_bytes(path, content)
    _let_run(path)


def _let_run(path: Path) -> None:
    if path.suffix == ".sh":  # by whoever may read it
        path.chmod((mode := path.stat().st_mode) | (mode & 0o444) >> 2)


def _write_manifest(folder: Path, files: Mapping[str, bytes]) -> None:
    manifest = {"version": __version__, "files": _hashes(files)}
    write_bytes(folder / MANIFEST, json.dumps(manifest, indent=1).encode())


def create_study(folder: Path, bare: bool = False) -> list[Path]:
    """Copy the study into a folder. Files that are there stay; returns those that differ.

    A bare study has no example, and takes its workflow from the installed package.
    """
    workflow, kept = _workflow(bare), []
    config = {"config/config.yaml": _BARE_CONFIG} if bare else files_in(template_folder(), "config")
    was_a_study = (folder / "Snakefile").exists()
    for name, content in (workflow | config).items():
        if not ((target := folder / name).exists() or target.is_symlink()):
            _write(target, content)
        elif not target.is_file() or target.read_bytes() != content:
            kept.append(target)
    (folder / "config/networks").mkdir(exist_ok=True)
    if not was_a_study:
        _write_manifest(folder, workflow)
    return kept


def _given_before(folder: Path) -> dict[str, str]:
    """The hashes of the files that `init` or the last upgrade brought."""
    if not (path := folder / MANIFEST).exists():
        return dict(json.loads(_FIRST_MANIFEST.read_bytes()))
    try:
        manifest = json.loads(path.read_bytes())
        theirs, ours = ([*map(int, each.split("."))] for each in (manifest["version"], __version__))
        files = dict(manifest["files"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise NetworkError(f"{path}: is damaged; delete it, and upgrade again") from None
    if theirs > ours:
        raise NetworkError(
            f"{folder} is a study of macroprc {manifest['version']}, and this is {__version__}; "
            "upgrade macroprc"
        )
    return files


def needs_upgrade(folder: Path) -> bool:
    """Whether a study has scripts or rules as another release gave them."""
    if not (folder / "scripts").is_dir() or folder.samefile(template_folder()):
        return False
    given = _hashes(files_in(folder, *_CALLERS)).items() & _given_before(folder).items()
    latest = _hashes(files_in(template_folder(), *_CALLERS))
    return any(latest.get(name, own) != own for name, own in given)


def require_up_to_date(folder: Path) -> None:
    """Refuse a study whose scripts or rules were written for another release of the package."""
    if needs_upgrade(folder):
        command = shlex.join(["macroprc", "upgrade", str(folder.absolute())])
        raise NetworkError(
            f"this study has the scripts and rules of an earlier macroprc; run `{command}`, "
            "which keeps your config, your results and any file that you have edited"
        )
    for script in sorted(folder.glob("scripts/[!.]*.py")):
        require_importable(script)


def upgrade_study(folder: Path) -> Iterator[str]:
    """Replace each file of the workflow that is not edited or protected, and yield each change."""
    bare = not (folder / "workflow/rules").is_dir()
    if (
        bare
        and not (folder / MANIFEST).exists()
        and _BARE_SNAKEFILE not in files_in(folder, "Snakefile").values()
    ):
        raise NetworkError(f"{folder} is no study; make one with `macroprc init DIR`")
    if folder.samefile(template_folder()):
        return
    if any((folder / ".snakemake/locks").glob("*")):
        raise NetworkError(
            f"{folder} is being run; wait, or if that was killed, use `macroprc run --unlock`"
        )
    require_replaceable(folder / MANIFEST)
    before, files = _given_before(folder), _workflow(bare)
    present, latest = _hashes(files_in(folder, *before, *files)), _hashes(files)
    edited = {name for name in present if present[name] not in (before.get(name), latest.get(name))}
    edited |= {
        name for name in present if (folder / name).is_symlink() or is_protected(folder / name)
    }
    for name, content in files.items():
        if name not in edited and (name not in present or (folder / name).read_bytes() != content):
            _write(folder / name, content)
            yield f"{'updated' if name in present else 'added'} {name}"
        elif name in edited and latest[name] not in (before.get(name), present[name]):
            write_bytes(folder / f"{name}.{__version__}", content)
            yield f"kept your own {name}; bring it up to date from {name}.{__version__}"
        if not is_protected(folder / name):
            _let_run(folder / name)
    for name in sorted(set(present) - set(files) - edited):
        (folder / name).unlink()
        yield f"removed {name}"
    _write_manifest(folder, files)
