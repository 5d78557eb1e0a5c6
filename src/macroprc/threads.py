"""Runs independent pieces of work on threads, with a progress bar and a prompt Ctrl-C."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from macroprc import limits

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


class _Worker(threading.local):
    cancelled: threading.Event | None = None  # set in the threads of `run_each`


_worker = _Worker()
_serial = threading.Lock()
_serial_users: list[Any] = []


def check_cancelled() -> None:
    """Called between stretches of compiled work: stops a worker whose caller has given up."""
    if _worker.cancelled is not None and _worker.cancelled.is_set():
        raise CancelledError


@contextmanager
def progress_bar(label: str, total: float | None, unit: str) -> Iterator[Callable[[float], object]]:
    """A bar that appears on a terminal once the work has taken a second."""
    if not (sys.stderr and sys.stderr.isatty()) or _worker.cancelled is not None:
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{desc}: {elapsed}" if total is None else None
    with tqdm(desc=label, total=total, unit=unit, delay=1, leave=False, bar_format=layout) as bar:
        yield bar.update


@contextmanager
def stage(label: str) -> Iterator[None]:
    """Show a label and the time taken, for work whose length is unknown."""
    done = threading.Event()

    def tick() -> None:
        with progress_bar(label, None, "s") as advance:
            while not done.wait(1):
                advance(1)

    clock = threading.Thread(target=tick)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()


def run_each(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int, label: str
) -> list[Result]:
    """The results in order. They do not depend on the number of threads."""
    threads = limits.whole("threads", threads, 1, limits.THREADS)
    cancelled = threading.Event()

    def join() -> None:
        _worker.cancelled = cancelled

    results = []
    with (
        progress_bar(label, len(items), "") as advance,
        ThreadPoolExecutor(threads, "", join) as pool,
    ):
        try:
            for result in map(work, items) if threads == 1 else pool.map(work, items):
                results.append(result)
                advance(1)
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
    return results


def usable_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
