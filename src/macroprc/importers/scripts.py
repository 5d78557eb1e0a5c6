"""Imports a script: runs a reader beside it, in a process of its own, and checks the result."""

import json
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from macroprc.analyses.spiking.spectrum import Activity
from macroprc.errors import NetworkError
from macroprc.execution.progress import stage
from macroprc.importers.agreement import disagreements, summary, wired_activity
from macroprc.importers.drafts import file_text, network_from
from macroprc.network.file import Network

_LAUNCH = "import sys; sys.path[0] = sys.argv.pop(1); import model_readers.script as s; s.main()"
_SHOWN = 8  # last lines of a script that fails


class Imported(NamedTuple):
    """A network, its file's text, and what is said of it. Each `run` is a line of the check."""

    network: Network
    text: str
    notes: list[str]
    runs: list[str]
    disagreements: list[str]


def _read(script: Path, arguments: Sequence[str], python: str, duration: float | None) -> Any:
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+b") as log:
        output = Path(folder, "draft.json")
        words = [Path(__file__).parent, output, json.dumps(duration), script, *arguments]
        try:
            process = subprocess.Popen(
                [python, "-c", _LAUNCH, *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | {"MPLBACKEND": "agg"},
                start_new_session=True,  # so that whatever the script starts ends with it
            )
        except OSError as error:
            raise NetworkError(f"--python: {python} cannot be run: {error.strerror}") from None
        try:
            status = process.wait()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        if output.exists():
            return json.loads(output.read_bytes())
        log.seek(0)
        last = "\n".join(log.read().decode(errors="replace").splitlines()[-_SHOWN:])
    if not status:
        raise NetworkError("it ends without a simulation in Brian2 or NEST")
    remedy = "\nName the Python of its own environment with --python" * ("No module named" in last)
    raise NetworkError(f"it fails before its first simulation:\n{last}{remedy}")


def import_script(
    script: Path, arguments: Sequence[str], python: str, duration: float | None
) -> Imported:
    """The check lasts a `duration` in ms, which by default suits the size. At 0 there is none."""
    if not script.is_file():
        raise NetworkError("there is no such script")
    with stage("running the script"):
        found = _read(script, arguments, python, duration)
    if "refusal" in found:
        raise NetworkError(f"it has no mean field here: {found['refusal']}")
    if "failure" in found:
        raise NetworkError(f"its model could not be read:\n{found['failure'].strip()}")
    network, runs, apart = network_from(found["data"]), [], []
    check = "It was not checked against that."
    if activity := found.get("activity"):
        A, sizes = np.array(activity["A"]), np.array(network.sizes(None))
        theirs = Activity.of_run(A, activity["width"], sizes)
        with stage("simulating the imported network"):
            ours = wired_activity(network, theirs, A.shape[1])
        runs = [f"{found['simulator']}: {summary(network.names, theirs)}"]
        runs.append(f"this network: {summary(network.names, ours)}")
        if not theirs.rates.any():
            runs.append("The original is silent, so this check shows little.")
        check = f"Both were simulated for {A.shape[1] * activity['width']:.0f} ms:"
        apart = disagreements(network.names, ours, theirs)
    origin = f"Imported from {script.name} in {found['simulator']}. {check}"
    text = file_text(found["data"], [origin, *runs], found["notes"])
    return Imported(network, text, found["notes"], runs, apart)
