"""The source files that a script runs, and hashes of what they do."""

import ast
import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from macroprc import _MODULES
from macroprc.compatibility import MOVED
from macroprc.errors import NetworkError

PACKAGE = Path(__file__).resolve().parents[1]
_LAUNCHER = "macroprc.study.launch"
_CLOCK_SLACK = 60  # s, between the reading of the code and the time on a file server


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


def _imports(tree: ast.Module) -> frozenset[Path]:
    modules = set()
    for node in ast.walk(tree):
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


@cache
def _parsed(path: Path, _changed: int) -> tuple[str, frozenset[Path]]:
    try:
        tree = ast.parse(path.read_bytes(), path.name)
    except SyntaxError as error:
        raise NetworkError(f"{path}, line {error.lineno}: {error.msg}") from None
    return hashlib.sha256(" ".join(_words(tree)).encode()).hexdigest(), _imports(tree)


def fingerprint(path: Path) -> str:
    """A hash of a Python file that its comments, docstrings and layout do not change."""
    return _parsed(path, path.stat().st_ctime_ns)[0]


def sources(script: Path) -> dict[str, str]:
    """The fingerprint of a script, and of every module that it imports, however indirectly."""
    seen, queue = set(), [script, *_module_files(_LAUNCHER)]
    while queue:
        if (path := queue.pop()) not in seen:
            seen.add(path)
            queue += _parsed(path, path.stat().st_ctime_ns)[1]
    names = {
        f"scripts/{path.name}"
        if path == script
        else f"macroprc/{path.relative_to(PACKAGE).as_posix()}": path
        for path in seen
    }
    return {name: fingerprint(path) for name, path in sorted(names.items())}


def is_unchanged(known: Mapping[str, str], scripts: Path, since: Path) -> bool:
    """Whether code has the fingerprints that it had when the file `since` was written.

    Parsing is slow, so it is spared the files that have not been touched in that time.
    """
    then = since.stat().st_mtime - _CLOCK_SLACK
    paths = {locate(name, scripts): each for name, each in known.items()}
    return all(
        path.is_file() and (path.stat().st_ctime < then or fingerprint(path) == each)
        for path, each in paths.items()
    )
