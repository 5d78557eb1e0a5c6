"""The source files that a script runs, and their hashes."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from macroprc import _MODULES
from macroprc.compatibility import MOVED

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


def _module_files(module: str) -> list[Path]:
    """A module and the packages above it. A name that is no module gives just those packages."""
    root, *parts = module.split(".")
    if root != "macroprc":
        return []
    files = [PACKAGE.joinpath(*parts[:depth], "__init__.py") for depth in range(len(parts) + 1)]
    if parts:
        files.append(PACKAGE.joinpath(*parts).with_suffix(".py"))
    return [path for path in files if path.is_file()]


@cache
def _imports(path: Path, _version: int) -> frozenset[Path]:
    modules = set()
    for node in ast.walk(ast.parse(path.read_bytes(), path.name)):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
            if any(alias.name == "macroprc" for alias in node.names):  # any public name may be used
                modules |= {f"macroprc.{module}" for module in _MODULES.values()}
        elif isinstance(node, ast.ImportFrom):
            homes = _MODULES if node.module == "macroprc" else {}
            modules |= {
                f"{node.module}.{homes.get(alias.name, alias.name)}" for alias in node.names
            }
            modules.add(str(node.module))
    modules |= {home for module in modules for home in MOVED.get(module, ())}
    return frozenset(file for module in modules for file in _module_files(module))


@cache
def _hash(path: Path, _version: int) -> str:
    return digest(path)


def sources(script: Path) -> dict[str, str]:
    """The hash of a script, and of every module that it imports, however indirectly."""
    seen, queue = set(), [script, *_module_files(_LAUNCHER)]
    while queue:
        if (path := queue.pop()) not in seen:
            seen.add(path)
            queue += _imports(path, path.stat().st_mtime_ns)
    names = {
        f"scripts/{path.name}"
        if path == script
        else f"macroprc/{path.relative_to(PACKAGE).as_posix()}": path
        for path in seen
    }
    return {name: _hash(path, path.stat().st_mtime_ns) for name, path in sorted(names.items())}
