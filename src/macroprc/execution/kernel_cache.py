"""Keeps compiled kernels in the user's cache.

Numba's own cache stops the program at a damaged file or a full disk, and has no public way to
change that. This one takes its place through three private names: a dispatcher's `_cache`, and a
compiled function's `_reduce` and `_rebuild`.
"""

import hashlib
import pickle
import sys
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from macroprc.execution.cache import keep, recall


def cache_in(folder: Path, dispatcher: Any, function: Any) -> None:
    """Have Numba's dispatcher of a function look in a folder before it compiles."""
    dispatcher._cache = _KernelCache(folder, function)


@cache
def _source_hash(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


class _KernelCache(NullCache):
    """A file for each signature of one function. With no index, processes can share the folder."""

    def __init__(self, folder: Path, function: Any) -> None:
        self._folder, self._function = folder, function
        code = function.__code__
        self._origin = function.__module__, code.co_firstlineno, _source_hash(code.co_filename)

    def _file(self, signature: Any, codegen: Any) -> Path:
        enclosed = dumps([cell.cell_contents for cell in self._function.__closure__ or ()])
        # The magic tuple names the CPU, in which the nodes of a cluster may differ.
        key = repr((self._origin, enclosed, signature, sys.version, codegen.magic_tuple())).encode()
        return self._folder / f"{self._function.__name__}-{hashlib.sha256(key).hexdigest()[:32]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        content = recall(self._file(sig, target_context.codegen()))
        if content is None:
            return None
        try:
            signature, parts = pickle.loads(content)
        except (ImportError, AttributeError):  # the class of an argument has moved since
            return None
        # Two types may print alike.
        return CompileResult._rebuild(target_context, *parts) if signature == sig else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses that hold only in this process
            keep(self._file(sig, cres.codegen), dumps((sig, cres._reduce())))
