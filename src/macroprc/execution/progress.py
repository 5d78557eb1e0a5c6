"""Shows on a terminal how far long work has come."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from macroprc.execution.cancellation import is_worker


@contextmanager
def progress_bar(label: str, total: float | None, unit: str) -> Iterator[Callable[[float], object]]:
    """A bar that appears on a terminal once the work has taken a second."""
    if not (sys.stderr and sys.stderr.isatty()) or is_worker():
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
