"""Runs a script up to its first simulation, and stores its draft and its activity as JSON."""

import builtins
import importlib
import inspect
import json
import os
import runpy
import signal
import sys
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .draft import Draft, drafted
from .model import Refusal

_SIMULATORS = {"brian2": "Brian2", "nest": "NEST"}
# A check simulates so many neurons times ms, within these ms and steps.
_WORK, _DURATIONS, _MOST_STEPS = 4e6, (500.0, 10_000.0), 50_000
_BIN = 0.5  # ms


def _activity(reader: Any, draft: Draft, duration: float | None) -> dict[str, Any]:
    """Of each population in kHz, from when its inputs are as they were read."""
    model, sizes = reader.model, [each.size for each in draft.populations]
    begin, end = model.span
    usual = np.clip(min(_WORK / sum(sizes), _MOST_STEPS * model.step), *_DURATIONS)
    duration = min(duration or usual, end - begin)
    cells, times = reader.spikes(begin + duration)
    width = model.step * max(round(_BIN / model.step), 1)
    edges = begin + model.step / 2 + width * np.arange(int(duration / width))
    counts = [
        np.histogram(times[np.isin(cells, each.cells)], edges)[0] for each in draft.populations
    ]
    return {"A": (np.array(counts).T / sizes / width).T.tolist(), "width": width}


def _variables() -> dict[str, Any]:
    """Those of the script's functions that are running, the outermost first."""
    frames = [each.frame for each in inspect.stack(0)[::-1]]
    own = [frame.f_locals for frame in frames if frame.f_globals.get("__package__") != __package__]
    return {name: value for names in own for name, value in names.items()}


def _finish(output: str, found: dict[str, Any]) -> None:
    """Nothing more of the script may run, in this process or in any that it has started."""
    with open(own := f"{output}.{os.getpid()}", "w", encoding="utf-8") as file:
        json.dump(found, file, default=lambda number: number.item())
    os.replace(own, output)
    os.killpg(0, signal.SIGKILL)


def _take(output: str, name: str, duration: float | None, read: Callable[[], Any]) -> None:
    found: dict[str, Any] = {"simulator": f"{_SIMULATORS[name]} {sys.modules[name].__version__}"}
    try:
        draft = drafted((reader := read()).model)
        found |= {"data": draft.data, "notes": draft.notes}
        if duration != 0:
            found["activity"] = _activity(reader, draft, duration)
    except Refusal as refusal:
        found["refusal"] = str(refusal)
    except Exception:  # the script must not catch it
        found["failure"] = traceback.format_exc(-4)
    _finish(output, found)


def _watch_imports(output: str, duration: float | None) -> None:
    """A simulator is prepared once the script has imported it, before it takes any names."""
    plain, waiting = builtins.__import__, set(_SIMULATORS)

    def watched(name: str, *arguments: Any, **keywords: Any) -> Any:
        if (package := name.partition(".")[0]) not in waiting:
            return plain(name, *arguments, **keywords)
        waiting.remove(package)
        plain(package)
        reader = importlib.import_module(f".{package}_network", __package__)
        reader.on_simulation(partial(_take, output, package, duration), _variables)
        return plain(name, *arguments, **keywords)

    builtins.__import__ = watched


def main() -> None:
    """The arguments are the output, the check's length as JSON, and the script with its own."""
    output, duration, *sys.argv = sys.argv[1:]
    sys.path[0] = os.path.dirname(os.path.abspath(sys.argv[0]))
    _watch_imports(output, json.loads(duration))
    runpy.run_path(sys.argv[0], run_name="__main__")
