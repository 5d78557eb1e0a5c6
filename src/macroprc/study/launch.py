"""Runs one job: `python -I launch.py --input RECIPE FILE... --output FILE... --log FILE`.

If the run has a job server (see `server.py`), the job is handed to that. Otherwise this file loads
the package from beside itself. With `-I`, nothing else of the host's Python reaches a conda
environment, and that environment needs no copy of the package.
"""

import gc
import json
import os
import socket
import sys

# At Python's own 700, collecting garbage is a sixth of the time that the imports take.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def _run_by_server(address: str, arguments: list[str]) -> int | None:
    """The job's exit status, or None if the server did not take it."""
    request = {"arguments": arguments, "folder": os.getcwd(), "environment": dict(os.environ)}
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [b"\0"], [sys.stdout.fileno(), sys.stderr.fileno()])
            server.sendall(f"{json.dumps(request)}\n".encode())
            if not server.recv(1):
                return None
        except OSError:
            return None
        if status := server.recv(1):
            return status[0]
    print("error: the job crashed or was killed, perhaps for lack of memory", file=sys.stderr)
    return 1


def _load_package() -> None:
    from importlib.util import module_from_spec, spec_from_file_location
    from pathlib import Path

    spec = spec_from_file_location("macroprc", Path(__file__).parents[1] / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules["macroprc"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["macroprc"])


def _launch(arguments: list[str]) -> int:
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):  # the job's own threads are all it gets
        os.environ[f"{library}_NUM_THREADS"] = "1"
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    address = os.environ.get("MACROPRC_SERVER")
    if address and (status := _run_by_server(address, arguments)) is not None:
        return status
    _load_package()
    if arguments[:1] == ["--serve"]:
        from macroprc.study.server import serve

        return serve(socket.socket(fileno=int(arguments[1])))
    from macroprc.study.job import main

    return main(arguments)


if __name__ == "__main__":
    try:
        sys.exit(_launch(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # the interpreter would spend a quarter of a second collecting on its way out
