"""Every rhythm that the search finds, as a dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.errors import NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, make_result, phase_axis
from macroprc.results.digits import to_relative_error
from macroprc.solve.cycle.origins import SYNCHRONOUS
from macroprc.solve.cycle.resolution import ROUGH
from macroprc.solve.cycle.solved import Cycle, described, output_variables
from macroprc.solve.search.asked import asked_origin
from macroprc.solve.search.attractors import Search
from macroprc.solve.search.outcomes import Rhythm, choose, distinct_rhythms, explained

if TYPE_CHECKING:
    from xarray import Dataset


_GLANCE = 2e8  # cohort updates for each start of a quick look: half a second


def _rough(value: float) -> str:
    return to_relative_error(value, ROUGH)


def _naming(others: list[tuple[str, Rhythm]]) -> dict[str, Any]:
    """The caveat that names these rhythms, if there are any."""
    periods = [rhythm.orbit.period for _, rhythm in others]
    listed = ", ".join(f"{_rough(1e3 / each)} Hz ({_rough(each)} ms)" for each in periods)
    remedy = "to analyse one, add `rhythm: {period: ...}` to the file"
    return {"other_rhythms": f"{listed}; {remedy}"} if others else {}


def other_rhythms(cycle: Cycle) -> dict[str, Any]:
    """The caveat that names each further stable rhythm that a quick search sees."""
    own = Rhythm(cycle.orbit, cycle.multiplier)
    attempts = Search(cycle.orbit.circuit, _GLANCE).rivals(own, cycle.start == SYNCHRONOUS)
    return _naming([each for each in distinct_rhythms(attempts) if each[1] is not own])


@serial_algebra
def find_rhythms(network: Network) -> "Dataset":
    """Every stable rhythm reached from a volley, a mode or a kick at rest, to 1e-3.

    Holds `period`, `leading_multiplier`, `chosen` and `A` by rhythm, and each attempt's `start`,
    its `behaviour`, which is a word of `Behaviour`, and its `outcome` as a sentence. Without any
    rhythm, the attribute `no_rhythm` says what happens instead.
    """
    circuit = circuit_of(network)
    search, named = Search(circuit), asked_origin(network, circuit)
    meant = list(search.attempts(named))
    attempts = meant + list(search.attempts() if named else ())
    found = distinct_rhythms(attempts)
    chosen = None
    verdict: dict[str, Any] = {}
    try:
        chosen = choose(iter(meant), network.rhythm.period if network.rhythm else None)[1]
        verdict = _naming([each for each in found if each[1] is not chosen])
    except NoRhythmError as error:
        verdict = {"no_rhythm": str(explained(error, circuit))}
    rhythms = [rhythm for _, rhythm in found]
    size = max(sizes := [rhythm.orbit.size for rhythm in rhythms], default=16)
    A = np.array([rhythm.orbit.aligned().resampled(size).A for rhythm in rhythms])
    outcomes = [
        f"a rhythm of {_rough(a.outcome.orbit.period)} ms"
        if isinstance(a.outcome, Rhythm)
        else str(a.outcome)
        for a in attempts
    ]
    periods, moduli = [r.orbit.period for r in rhythms], [r.multiplier for r in rhythms]
    reaches = [rhythms.index(a.outcome) if isinstance(a.outcome, Rhythm) else -1 for a in attempts]
    is_chosen, A = (
        np.array([r is chosen for r in rhythms], bool),
        A.reshape(-1, len(circuit.sender), size),
    )
    starts, ends = [a.start for a in attempts], [a.behaviour.value for a in attempts]
    variables: dict[str, Variable] = {
        **described("rhythm", period=periods, leading_multiplier=moduli),
        "phases": ("rhythm", np.array(sizes, int), "1", "phases at which it was solved"),
        "chosen": ("rhythm", is_chosen, "1", "find_cycle returns it"),
        **output_variables(circuit, A, "rhythm"),
        "reaches": ("attempt", reaches, "1", "index of the rhythm that the attempt reaches, or -1"),
        "start": ("attempt", np.array(starts, object), "", "where the attempt starts"),
        "behaviour": ("attempt", np.array(ends, object), "", "what the network ends up doing"),
        "outcome": ("attempt", np.array(outcomes, object), "", "where the attempt leads"),
    }
    coordinates = {"phase": phase_axis(fourier.phases(size))}
    return make_result("rhythms", "Stable rhythms", network, variables, coordinates, **verdict)
