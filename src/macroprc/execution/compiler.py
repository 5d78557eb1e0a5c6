"""Compiles kernels into the user's cache.

A kernel holds the code of those that it calls, so the folder is named after all their files.
They live in the `kernels` folder beside their callers, allocate nothing and release the GIL.
"""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic, register_jitable

from macroprc.execution.cache import writable_cache
from macroprc.execution.kernel_cache import cache_in
from macroprc.execution.progress import notice

_PACKAGE = Path(__file__).parents[1]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel_sources() -> list[Path]:
    """Every file whose code can end up in a compiled kernel, or decides how one is stored."""
    kernels = _PACKAGE.glob("**/kernels/*.py")
    others = "execution/compiler.py", "execution/kernel_cache.py", "formulas/operations.py"
    return [*sorted(kernels), *(_PACKAGE / name for name in others)]


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept, or None if nowhere can be written."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources()))
    digest.update(f"{numba.__version__} {_PACKAGE}".encode())
    return writable_cache(digest.hexdigest()[:16])


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# How a function is compiled into its callers, for those that Numba's extension API compiles.
INLINED: Any = {**_OPTIONS, "_nrt": False, "forceinline": True}


_waiting: list[Callable[[], None]] = []


@contextmanager
def at_first_compile(action: Callable[[], None]) -> Iterator[None]:
    """Do something once, if a kernel is not in the cache."""
    _waiting.append(action)
    try:
        yield
    finally:
        _waiting.clear()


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
        while _waiting:
            _waiting.pop()()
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
        cache_in(folder, compiled, function)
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
