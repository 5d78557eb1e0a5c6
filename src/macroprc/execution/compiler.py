"""Compiles kernels into the user's cache.

Kernels live in the `kernels` folder beside their callers, allocate nothing and release the GIL.
A kernel holds the code of those that it calls, so the cache is named after all their files.

Only this file uses Numba's private names, for which pyproject.toml bounds its version.
"""

import gc
import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.extending import intrinsic, register_jitable

from macroprc.execution.files import keep, recall, writable_cache
from macroprc.execution.progress import notice

_PACKAGE = Path(__file__).parents[1]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel_sources() -> list[Path]:
    """Every file whose code can end up in a compiled kernel, or decides how one is stored."""
    kernels = _PACKAGE.glob("**/kernels/*.py")
    return [*sorted(kernels), Path(__file__), _PACKAGE / "formulas/operations.py"]


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept, or None if nowhere can be written."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources()))
    digest.update(f"{numba.__version__} {_PACKAGE}".encode())
    return writable_cache(digest.hexdigest()[:16])


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# How a function is compiled into its callers, for those that Numba's extension API compiles.
INLINED: Any = {**_OPTIONS, "_nrt": False, "forceinline": True}


def load_numba() -> None:
    """Do now what Numba does before its first kernel, which takes a seventh of a second."""
    cpu_target.target_context.refresh()


@cache
def _say_why_it_waits() -> None:
    kept = "later runs reuse them" if cache_folder() else "set NUMBA_CACHE_DIR to keep them"
    notice(f"compiling numerical kernels for this machine, which takes some seconds; {kept}")


class _WhileCompiling(event.Listener):
    """Says so once, and pauses the garbage collector, which would add a sixteenth to the wait."""

    _paused_for: object = None  # the outermost kernel; Numba compiles one at a time

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not dispatcher.py_func.__module__.startswith("macroprc."):
            return
        _say_why_it_waits()
        if gc.isenabled():
            self._paused_for = dispatcher
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())


def _compile(function: Function, **options: Any) -> Function:
    njit: Any = numba.njit
    compiled = njit(no_cfunc_wrapper=True, **{**_OPTIONS, "nogil": True, **options})(function)
    # What is compiled into its callers is cached with them.
    if not {"forceinline", "inline"} & options.keys() and (folder := cache_folder()):
        compiled._cache = _KernelCache(folder, function)
    return cast(Function, compiled)


# An index of this type spares the test for a negative one, which is a third of a short loop's work.
# Do no arithmetic on it: with a signed integer, that gives a float.
index: Any = np.uint64


def kernel(function: Function) -> Function:
    """Compile a loop. Reference counting is off: it would cost more than a short loop's work."""
    return _compile(function, _nrt=False)


def brief_kernel(function: Function) -> Function:
    """Compile a loop that is over sooner than another thread could wake, and so keeps the GIL."""
    return _compile(function, _nrt=False, nogil=False)


def inlined(function: Function) -> Function:
    """Compile a small function into its callers, so that their loops can be vectorised."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def pasted(function: Function) -> Function:
    """Paste a large function into its callers, and never compile it alone.

    Numba optimises all that a function calls once more with it, so each level costs compiling time.
    """
    return _compile(function, _nrt=False, inline="always")


def also_in_python(function: Function) -> Function:
    """Compile a small function into kernels, and let Python call it as it is."""
    return cast(Function, register_jitable(**INLINED)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Without a way in from Python, that is quicker."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a loop that makes arrays or draws from a NumPy generator."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """Compile a loop whose sums may be taken in any order, so that they vectorise."""
    return _compile(function, _nrt=False, fastmath={"contract", "reassoc"})


def summing(function: Function) -> Function:
    """The same, compiled into its callers."""
    options = {"no_cpython_wrapper": True, "forceinline": True}
    return _compile(function, _nrt=False, fastmath={"contract", "reassoc"}, **options)


@cache
def address_of(function: Any, signature: Any) -> int:
    """Where the machine code of an `inner` function begins. It is compiled or loaded now."""
    function.compile(signature.args)
    compiled = function.overloads[signature.args]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def caller_by_address(signature: Any) -> Any:
    """What a kernel calls with such an address, and a tuple of the arguments."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        types, convention = (signature.return_type, signature.args), context.call_conv
        function = builder.inttoptr(given[0], convention.get_function_type(*types).as_pointer())
        arguments = cgutils.unpack_tuple(builder, given[1])
        return convention.call_function(builder, function, *types, arguments)[1]

    def call(_context: Any, _address: Any, _arguments: Any) -> Any:
        return signature.return_type(numba.int64, numba.types.Tuple(signature.args)), generate

    return intrinsic(call)


@cache
def _source_hash(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


class _KernelCache(NullCache):
    """A file for each signature of one function. With no index, processes can share the folder.

    It takes the place of Numba's own cache, which stops the program at a damaged file or a full
    disk, and has no public way to change that.
    """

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
