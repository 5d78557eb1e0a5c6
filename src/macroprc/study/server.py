"""Spares each job of a local run the second that importing its libraries takes.

One process imports them, and each job runs in a fork of it, so no job sees what another did.
`launch.py` hands the job over and waits, which makes it an ordinary command to Snakemake. If the
server is gone or declines, `launch.py` runs the job itself, with the same result.
"""

import atexit
import gc
import json
import multiprocessing
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from macroprc.study import code

_ADDRESS = "MACROPRC_SERVER"
# What a library imports only once it is used, and every job that has the library needs.
_LATE_IMPORTS = {
    "xarray": ("netCDF4",),
    "matplotlib": (
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
        "fontTools.subset",
    ),
}
# Other work that a module leaves until its first use.
_FIRST_USES: dict[str, Callable[[Any], object]] = {
    "xarray": lambda module: module.backends.list_engines(),
    "macroprc.execution.compiler": lambda module: module.load_numba(),
    "macroprc.network.file": lambda module: module.Network.model_rebuild(),
}
_prepared: set[str] = set()


def start_server() -> None:
    """Serve the jobs that this process starts, until it ends."""
    os.environ.pop(_ADDRESS, None)
    if sys.platform != "linux":  # elsewhere, the system's libraries do not survive a fork
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        folder = tempfile.TemporaryDirectory(prefix="macroprc-")  # which only its owner can enter
        atexit.register(folder.cleanup)
        listener.bind(address := f"{folder.name}/jobs")
        listener.listen()
        command = [sys.executable, "-I", str(code.LAUNCHER), "--serve", str(listener.fileno())]
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
        atexit.register(server.communicate)
        os.environ[_ADDRESS] = address


def serve(listener: socket.socket) -> int:
    """Take jobs until the standard input is closed, which it is however the run ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    changed = {file: file.stat().st_ctime_ns for file in code.PACKAGE.rglob("*.py")}
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client, client.makefile("rb") as lines:
            streams = socket.recv_fds(client, 1, 2)[1]
            # Whatever goes wrong here goes wrong for the launcher too, which then reports it.
            with suppress(Exception):
                request = json.loads(lines.readline())
                _import_for(request)
                # After an edit, the modules in memory are not those that a record would name.
                if all(file.stat().st_ctime_ns == time for file, time in changed.items()):
                    job = listener, client, streams, request
                    multiprocessing.get_context("fork").Process(target=_run, args=job).start()
            for stream in streams:
                os.close(stream)
    return 0


def _import_for(request: dict[str, Any]) -> None:
    """Import the package's modules that a job uses, and their libraries. Its script is not run."""
    arguments = request["arguments"]
    recipe = Path(request["folder"], arguments[arguments.index("--input") + 1])
    names = json.loads(recipe.read_bytes())["code"]
    files = (code.locate(name, Path()) for name in names if name.startswith("macroprc/"))
    new = code.modules_used(*files) - _prepared
    for module in sorted(new):
        for each in (module, *_LATE_IMPORTS.get(module, ())):
            import_module(each)
    for module in new & _FIRST_USES.keys():
        _FIRST_USES[module](sys.modules[module])
    _prepared.update(new)
    gc.freeze()  # so that no job's garbage collector walks, and thereby copies, all this


def _run(
    listener: socket.socket, client: socket.socket, streams: list[int], request: dict[str, Any]
) -> None:
    """In the fork: take the launcher's place, say so, and send it the job's exit status."""
    from macroprc.study.job import main

    def end_with_launcher() -> None:
        with suppress(OSError):
            client.recv(1)
        os._exit(1)

    listener.close()
    for stream, own in zip(streams, (sys.stdout, sys.stderr), strict=True):
        os.dup2(stream, own.fileno())
    os.chdir(request["folder"])
    os.environ.update(request["environment"])
    tempfile.tempdir = None  # the job may have its own
    signal.signal(signal.SIGINT, signal.default_int_handler)
    client.sendall(b"\0")
    threading.Thread(target=end_with_launcher, daemon=True).start()
    status = main(request["arguments"])
    sys.stdout.flush()
    with suppress(OSError):
        client.sendall(bytes([status]))
