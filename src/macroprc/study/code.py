"""The source files that a script runs, and hashes of what they do."""

import ast
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from macroprc import _MODULES
from macroprc.compatibility import MOVED
from macroprc.errors import NetworkError
from macroprc.execution.cache import keep, recall, writable_cache

PACKAGE = Path(__file__).resolve().parents[1]
_LAUNCHER = "macroprc.study.launch"


def digest(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def template_folder() -> Path:
    """The study that ships with the package: inside a wheel, or else the checkout itself."""
    return PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]


def locate(name: str, scripts: Path) -> Path:
    """A source file, from its name in a provenance record."""
    root, _, rest = name.partition("/")
    return (scripts if root == "scripts" else PACKAGE) / rest


@cache
def _module_files(module: str) -> list[Path]:
    """A module and the packages above it. A name that is no module gives just those packages."""
    root, *parts = module.split(".")
    if root != "macroprc":
        return []
    own = os.path.join(PACKAGE, *parts)
    files = [Path(file) for file in (f"{own}/__init__.py", f"{own}.py") if os.path.isfile(file)]
    return _module_files(module.rpartition(".")[0]) + files


def _imports(tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Each module that is imported, with a name taken from it, or with none."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((str(node.module), alias.name) for alias in node.names)


def _imported_files(imports: Iterable[Sequence[str]]) -> frozenset[Path]:
    modules = set()
    for module, name in imports:
        modules.add(module)
        if module != "macroprc":
            modules |= {f"{module}.{name}"} if name else set()
        elif name:
            modules.add(f"macroprc.{_MODULES.get(name, name)}")
        else:  # any public name may be used
            modules |= {f"macroprc.{home}" for home in _MODULES.values()}
    modules |= {home for module in modules for home in MOVED.get(module, ())}
    return frozenset(file for module in modules for file in _module_files(module))


def _words(node: object) -> Iterator[str]:
    """A syntax tree without its docstrings.

    Unlike `ast.dump`, this leaves out empty fields, of which each new Python has more.
    """
    if isinstance(node, ast.Constant):
        yield ascii(node.value)
    elif isinstance(node, ast.AST):
        yield f"{type(node).__name__}("
        for name, value in ast.iter_fields(node):
            kept = [x for x in value if not _is_prose(x)] if isinstance(value, list) else [value]
            if value is not None and kept:
                yield f"{name}="
                for each in kept:
                    yield from _words(each)
        yield ")"
    else:
        yield ascii(node)


def _is_prose(node: object) -> bool:
    """Whether a statement is a bare string, or another constant, which does nothing."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


class _Reading(NamedTuple):
    fingerprint: str
    imports: list[tuple[str, str]]


@cache
def _folder_of_readings() -> Path | None:
    """It is named after this file, which decides what a reading is."""
    return writable_cache(f"fingerprints/{digest(Path(__file__))[:16]}")


@cache
def _read(path: Path, _changed: int) -> _Reading:
    """Parsing the package takes seconds, so readings are kept under the hash of the bytes."""
    content, folder = path.read_bytes(), _folder_of_readings()
    kept = folder / hashlib.sha256(content).hexdigest() if folder else None
    if kept and (known := recall(kept)):
        return _Reading(*json.loads(known))
    try:
        tree = ast.parse(content, path.name)
    except SyntaxError as error:
        raise NetworkError(f"{path}, line {error.lineno}: {error.msg}") from None
    words = " ".join(_words(tree)).encode()
    reading = _Reading(hashlib.sha256(words).hexdigest(), list(_imports(tree)))
    if kept:
        keep(kept, json.dumps(reading).encode())
    return reading


@cache
def _files_imported_by(path: Path, changed: int) -> frozenset[Path]:
    return _imported_files(_read(path, changed).imports)


def fingerprint(path: Path) -> str:
    """A hash of a Python file that its comments, docstrings and layout do not change."""
    return _read(path, path.stat().st_ctime_ns).fingerprint


def sources(script: Path) -> dict[str, str]:
    """The fingerprint of a script, and of every module that it imports, however indirectly."""
    seen, queue = set(), [script, *_module_files(_LAUNCHER)]
    while queue:
        if (path := queue.pop()) not in seen:
            seen.add(path)
            queue += _files_imported_by(path, path.stat().st_ctime_ns)
    names = {
        f"scripts/{path.name}"
        if path == script
        else f"macroprc/{path.relative_to(PACKAGE).as_posix()}": path
        for path in seen
    }
    return {name: fingerprint(path) for name, path in sorted(names.items())}


def is_unchanged(known: Mapping[str, str], scripts: Path) -> bool:
    """Whether code still has these fingerprints."""
    paths = {locate(name, scripts): each for name, each in known.items()}
    return all(path.is_file() and fingerprint(path) == each for path, each in paths.items())
