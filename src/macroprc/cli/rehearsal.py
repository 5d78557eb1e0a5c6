"""Shortens a first run: while it compiles the stepper, a second process compiles the solver.

That process tries the cycle's equations on a made-up orbit of the same network, so it compiles
just what those kinds of neuron need. Only the kernels' cache passes between the two.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from macroprc.execution.compiler import at_first_compile, cache_folder
from macroprc.execution.workers import usable_cores
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.steady.rates import gains, steady_inputs


@contextmanager
def rehearsed(network: Network) -> Iterator[None]:
    """If anything has to be compiled, and a core is free, start that process."""

    def start() -> None:
        if usable_cores() > 1 and cache_folder():
            command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            # On a full disk, this process compiles everything itself.
            with suppress(OSError), tempfile.TemporaryFile("w+") as data:
                json.dump(network.to_dict(), data)
                data.seek(0)
                process = subprocess.Popen(command, stdin=data, stdout=quiet, stderr=quiet)
                stack.enter_context(process)
                stack.callback(process.kill)

    with ExitStack() as stack, at_first_compile(start):
        yield


def rehearse(network: Network) -> None:
    """Call the kernels that solving a cycle and its adjoint calls."""
    circuit = circuit_of(network)
    rates = gains(circuit, steady_inputs(circuit)[0])[0]
    A = np.outer(rates, 1 + 0.01 * np.cos(fourier.phases(32)))
    orbit = Orbit(circuit, A, fourier.TWO_PI / time_scale(circuit)).aligned()
    equations = Equations(orbit, orbit.grids(1e-6, 12))
    for transposed in (False, True):
        equations.solve(equations.residual(), 0.1, transposed)
    Snapshots(orbit, equations.parts).state(Stepper(circuit, orbit.period / 64))


if __name__ == "__main__":
    rehearse(Network.from_dict(json.load(sys.stdin)))
