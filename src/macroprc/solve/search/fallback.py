"""Where a density cannot be solved it is simulated, and failing that its neurons are sampled."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import TypeVar

from macroprc.errors import ConvergenceError, MacroPRCError, NoRhythmError
from macroprc.execution.progress import stage
from macroprc.network.assembly import any_circuit
from macroprc.network.file import Network
from macroprc.network.rate_models import MassKind
from macroprc.results.caveats import caveat_lines
from macroprc.solve.cycle.origins import sampled_like
from macroprc.solve.cycle.refinement import Tolerance
from macroprc.solve.cycle.sampled import sample_cycle
from macroprc.solve.cycle.solved import Cycle
from macroprc.solve.cycle.stepped import STEPPED_TOLERANCE, stepped_cycle

_TIGHTEST = 0.01  # of a tolerance that is asked for: either way would take hours to reach less


Found = TypeVar("Found")


def _sampled_instead(network: Network, wanted: Tolerance, failure: ConvergenceError) -> Network:
    """The network with its neurons sampled. If that is no remedy, the failure is raised."""
    are_masses = (isinstance(each.neuron, MassKind) for each in network.populations.values())
    is_free = network.method == "auto" and not network.sampled and not all(are_masses)
    if not is_free or not (wanted.is_default or wanted.value >= _TIGHTEST):
        raise failure
    return network.with_method("sampled")


def _cause(failure: ConvergenceError) -> str:
    return re.split(r"\n|\. |; ", str(failure).removeprefix("no rhythm could be solved: "))[0]


@contextmanager
def _after(failure: ConvergenceError) -> Iterator[None]:
    """Whatever error the sampling ends in also says why the density failed."""
    try:
        with stage("sampling, since the density failed"):
            yield
    except NoRhythmError as verdict:
        (line,) = caveat_lines({"fallback": _cause(failure)})
        raise verdict.saying(f"{verdict}\n{line}") from None
    except MacroPRCError as error:
        raise ConvergenceError(f"{failure}\nNor could its neurons be sampled: {error}") from None


def either_way(
    search: Callable[[Network], Found], network: Network, tolerance: float | None = None
) -> tuple[Found, Network, str]:
    """What a search finds, the network as it was taken, and why its density failed, if it did."""
    wanted = Tolerance.of(network, any_circuit(network), tolerance)
    try:
        return search(network), network, ""
    except ConvergenceError as error:
        failure = error.with_traceback(None)  # which would hold the densities
    network = _sampled_instead(network, wanted, failure)
    with _after(failure):
        return search(network), network, _cause(failure)


def sampled_near(rough: Cycle, seed: int, threads: int, fallback: str) -> Cycle:
    """The cycle of its sampled neurons, to its tolerance."""
    wanted = rough.tolerance.value
    with _after(ConvergenceError(fallback)) if fallback else nullcontext():
        orbit, error, sampling = sample_cycle(rough.orbit, rough.multiplier, wanted, seed, threads)
    orbit.circuit.require_inputs(orbit.h)
    return replace(rough, orbit=orbit, error=error, sampling=replace(sampling, fallback=fallback))


def otherwise(
    cycle: Cycle,
    wanted: Tolerance,
    failure: ConvergenceError,
    seed: int,
    threads: int,
    may_step: bool = True,
) -> Cycle:
    """A stepped or else a sampled cycle, near one that could not be refined to what is wanted."""
    if may_step and (wanted.is_default or wanted.value >= _TIGHTEST):
        stepped = replace(wanted, value=STEPPED_TOLERANCE) if wanted.is_default else wanted
        with suppress(ConvergenceError):
            orbit, error, multiplier = stepped_cycle(cycle.orbit, stepped.value)
            multiplier = multiplier if cycle.orbit.held else cycle.multiplier
            return replace(
                cycle, orbit=orbit, multiplier=multiplier, error=error, tolerance=stepped
            )
    circuit = any_circuit(network := _sampled_instead(cycle.network, wanted, failure))
    wanted = Tolerance.of(network, circuit, None if wanted.is_default else wanted.value)
    rough = replace(
        cycle, network=network, orbit=sampled_like(cycle.orbit, circuit), tolerance=wanted
    )
    return sampled_near(rough, seed, threads, _cause(failure))
