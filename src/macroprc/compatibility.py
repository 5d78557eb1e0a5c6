"""Keeps the inner modules that a released study or manual imports, under their released names.

A study folder holds its own copy of the scripts, which outlives an upgrade of the package. This is
the one place that knows where their imports have gone. New code imports the present names.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released module, and those that now hold its names.
MOVED = {
    "macroprc.circuit": ("macroprc.study.released_circuit",),
    "macroprc.fourier": ("macroprc.numerics.fourier",),
    "macroprc.paper_scheme": ("macroprc.paper.scheme",),
    "macroprc.pulses": ("macroprc.stimuli.prc_pulse", "macroprc.stimuli.pattern"),
    "macroprc.results": ("macroprc.results.datasets",),
    "macroprc.start": ("macroprc.simulate.mean_field.starts",),
    "macroprc.solve.steady.result": ("macroprc.solve.steady.states",),
    "macroprc.storage": (
        "macroprc.execution.files",
        "macroprc.results.storage",
        "macroprc.results.tables",
    ),
    "macroprc.study.claims": ("macroprc.paper.claims",),
    "macroprc.sweep": ("macroprc.analyses.sweeps.grid", "macroprc.analyses.sweeps.walk"),
}


def forwarder(released: str) -> Callable[[str], object]:
    """A module's `__getattr__`, which fetches each name from where it now is."""

    def fetch(name: str) -> object:
        for home in () if name.startswith("_") else MOVED[released]:
            if hasattr(module := import_module(home), name):
                return getattr(module, name)
        raise AttributeError(f"module {released!r} has no attribute {name!r}")

    return fetch


class _MovedModules:
    """The import system's last resort: it makes a module that forwards to the present ones."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        """An empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


sys.meta_path.append(_MovedModules())
