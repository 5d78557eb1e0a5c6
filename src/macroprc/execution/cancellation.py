"""Lets Ctrl-C, which only the main thread hears, stop the worker threads too."""

import threading
from concurrent.futures import CancelledError


class _Worker(threading.local):
    cancelled: threading.Event | None = None


_worker = _Worker()


def become_worker(cancelled: threading.Event) -> None:
    """From now on this thread stops at its next check once the event is set."""
    _worker.cancelled = cancelled


def is_worker() -> bool:
    """Whether this thread works for another."""
    return _worker.cancelled is not None


def check_cancelled() -> None:
    """Called between stretches of compiled work: stops a worker whose caller has given up."""
    if _worker.cancelled is not None and _worker.cancelled.is_set():
        raise CancelledError
