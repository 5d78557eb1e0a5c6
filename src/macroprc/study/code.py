"""The source files that a script runs, and hashes of what they do."""

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from macroprc import __version__
from macroprc.errors import NetworkError
from macroprc.execution.files import keep, recall, writable_cache

PACKAGE = Path(__file__).resolve().parents[1]
LAUNCHER = PACKAGE / "study" / "launch.py"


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
def _module_file(module: str) -> Path | None:
    """The file of one of the package's modules."""
    root, *parts = module.split(".")
    own = PACKAGE.joinpath(*parts)
    files = (own / "__init__.py", own.with_suffix(".py")) if root == "macroprc" else ()
    return next(filter(Path.is_file, files), None)


def _imports(tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Each module that is imported, with a name taken from it, or with none."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((str(node.module), alias.name) for alias in node.names)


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


def _reading(path: Path) -> _Reading:
    return _read(path, path.stat().st_ctime_ns)


def fingerprint(path: Path) -> str:
    """A hash of a Python file that its comments, docstrings and layout do not change."""
    return _reading(path).fingerprint


@cache
def _public_homes() -> dict[str, str]:
    """The module of each public name."""
    return {name: f"macroprc.{home}" for home, name in _reading(PACKAGE / "__init__.pyi").imports}


@cache
def _modules_imported_by(path: Path, changed: int) -> frozenset[str]:
    """Those that a file names, and the packages above them."""
    modules, homes = set(), _public_homes()
    for module, name in _read(path, changed).imports:
        modules.add(module)
        if module == "macroprc" and (name in homes or not name):
            modules |= {homes[name]} if name else {*homes.values()}
        elif name and _module_file(f"{module}.{name}"):
            modules.add(f"{module}.{name}")
    return frozenset(
        module.rsplit(".", up)[0] for module in modules for up in range(module.count(".") + 1)
    )


def require_importable(script: Path) -> None:
    """Refuse a script that was written for modules which this release does not have."""
    for module, _ in _reading(script).imports:
        if module.startswith("macroprc.") and not _module_file(module):
            raise NetworkError(
                f"{script}: imports {module}, which macroprc {__version__} does not have; "
                "run `macroprc upgrade`, and then mend the scripts that it keeps as yours"
            )


def modules_used(*files: Path) -> set[str]:
    """All that these files import, directly or through the package, even within a function."""
    found: set[str] = set()
    queue = list(files)
    while queue:
        path = queue.pop()
        new = _modules_imported_by(path, path.stat().st_ctime_ns) - found
        found |= new
        queue += filter(None, map(_module_file, new))
    return found


def sources(script: Path) -> dict[str, str]:
    """The fingerprint of a script, and of every file of the package that its job runs."""
    files = [LAUNCHER, *filter(None, map(_module_file, modules_used(script, LAUNCHER)))]
    names = {_name(path): path for path in files} | {f"scripts/{script.name}": script}
    return {name: fingerprint(path) for name, path in sorted(names.items())}


@cache
def _name(path: Path) -> str:
    return f"macroprc/{path.relative_to(PACKAGE).as_posix()}"


def fingerprint_of(name: str, scripts: Path) -> str | None:
    """That of a source file by its name in a record, or None if the file is gone."""
    try:
        return fingerprint(locate(name, scripts))
    except FileNotFoundError:
        return None
