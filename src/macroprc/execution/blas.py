"""Keeps the libraries of linear algebra to one thread."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
_serial = threading.Lock()
_serial_users: list[Any] = []


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own)

    return ThreadpoolController()


def serial_algebra(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep BLAS to one thread: the matrices are small, and its sums then have one order."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _serial:
            _serial_users.append(None if _serial_users else _libraries().limit(limits=1))
        try:
            return function(*arguments, **keywords)
        finally:
            with _serial:
                if (original := _serial_users.pop()) is not None:
                    original.restore_original_limits()

    return limited
