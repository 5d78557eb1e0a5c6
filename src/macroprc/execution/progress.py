"""Shows on a terminal or in a notebook how far long work has come."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from macroprc.execution.cancellation import is_worker

LOG = logging.getLogger("macroprc")
NOTICES = LOG.getChild("notices")
_stages: list[str] = []  # of the main thread, the outermost first


def _is_watched() -> bool:
    """On a terminal, or in a notebook, whose stream is the kernel's own."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return (in_notebook or bool(sys.stderr and sys.stderr.isatty())) and not is_worker()


def notice(text: str) -> None:
    """Say why work will take longer than usual: on a terminal, or else to the log's listeners."""
    if _is_watched():
        from tqdm import tqdm

        tqdm.write(f"note: {text}", file=sys.stderr)
    else:
        NOTICES.info(text)


@contextmanager
def notices_shown() -> Iterator[None]:
    """Write notices to the standard error, even if that is no terminal."""
    handler, level = logging.StreamHandler(), NOTICES.level
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    NOTICES.addHandler(handler)
    NOTICES.setLevel(logging.INFO)
    try:
        yield
    finally:
        NOTICES.removeHandler(handler)
        NOTICES.setLevel(level)


@contextmanager
def progress_bar(label: str, total: float | None, unit: str) -> Iterator[Callable[[float], object]]:
    """A bar that appears on a terminal once the work has taken a second."""
    if not _is_watched():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{desc}: {elapsed}" if total is None else "{l_bar}{bar}| {elapsed}, {remaining} to go"
    with tqdm(desc=label, total=total, unit=unit, delay=1, leave=False, bar_format=layout) as bar:
        yield bar.update


@contextmanager
def growing_bar(
    label: str,
) -> Iterator[tuple[Callable[[float], object], Callable[[float], object]]]:
    """The same for work that is sized as it goes: one call says how much is left, one advances."""
    with progress_bar(label, 1e-9, "") as advance:
        bar = getattr(advance, "__self__", None)

        def expect(left: float) -> None:
            if bar is not None:
                bar.total = max(bar.total, bar.n + left)

        yield expect, advance


@contextmanager
def stage(label: str) -> Iterator[None]:
    """Log work whose length is unknown. A terminal shows the innermost label, and the time."""
    LOG.info(label)
    if not _is_watched() or threading.current_thread() is not threading.main_thread():
        yield
        return
    _stages.append(label)
    try:
        with _clock() if len(_stages) == 1 else nullcontext():
            yield
    finally:
        _stages.pop()


@contextmanager
def _clock() -> Iterator[None]:
    from tqdm import tqdm

    done = threading.Event()

    def tick() -> None:
        with tqdm(delay=1, leave=False, bar_format="{desc}: {elapsed}") as line:
            while not done.wait(0.25):
                line.set_description_str(_stages[-1], refresh=False)
                line.update()

    clock = threading.Thread(target=tick)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()
