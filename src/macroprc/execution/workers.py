"""Runs independent pieces of work on threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import TypeVar

from macroprc.arguments import limits, numbers
from macroprc.execution.cancellation import become_worker
from macroprc.execution.progress import progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_each(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int, label: str
) -> list[Result]:
    """The results in order. They do not depend on the threads. With a label, it shows progress."""
    threads = numbers.whole("threads", threads, 1, limits.THREADS)
    cancelled = threading.Event()

    results = []
    with (
        progress_bar(label, len(items), "") if label else nullcontext(int) as advance,
        ThreadPoolExecutor(threads, initializer=become_worker, initargs=(cancelled,)) as pool,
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


def threads_for(given: int | None) -> int:
    """So many, or by default one for each core."""
    return usable_cores() if given is None else numbers.whole("threads", given, 1, limits.THREADS)
