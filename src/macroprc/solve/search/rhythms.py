"""The one rhythm that a network's file means, and all that the search finds, as datasets."""

from typing import Any

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import Behaviour, NetworkError, NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import stage
from macroprc.execution.workers import threads_for
from macroprc.network.assembly import any_circuit
from macroprc.network.circuit import Circuit
from macroprc.network.fields import read_keyword
from macroprc.network.file import Network, require_network
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, make_result, network_of, phase_axis
from macroprc.results.headlines import to_relative_error
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.origins import SYNCHRONOUS, Start
from macroprc.solve.cycle.refinement import Tolerance, refine_cycle
from macroprc.solve.cycle.resolution import ROUGH
from macroprc.solve.cycle.sampled import sample_cycle
from macroprc.solve.cycle.solved import Cycle, described, orbit_in, output_variables
from macroprc.solve.search.attractors import Search, asked_attempts, asked_origin, search_of
from macroprc.solve.search.outcomes import Rhythm, choose, distinct_rhythms, explained


def search_cycle(
    network: Network,
    tolerance: float | None = None,
    start: Start = None,
    seed: int = 0,
    threads: int | None = None,
) -> Cycle:
    """Search for the rhythm, and refine it."""
    circuit, seed, threads = any_circuit(network), numbers.seed(seed), threads_for(threads)
    wanted = Tolerance.of(network, circuit, tolerance)
    period = network.rhythm.period if network.rhythm and start is None else None
    try:
        name, rhythm = choose(asked_attempts(network, search_of(circuit, seed), start), period)
    except NoRhythmError as error:
        raise explained(error, circuit) from None
    # As `find_rhythms` stores it, so that a study gets the same digits.
    orbit = Orbit(
        rhythm.orbit.circuit, rhythm.orbit.aligned().A, fourier.TWO_PI / rhythm.orbit.period
    )
    return _refined(network, name, Rhythm(orbit, rhythm.multiplier), wanted, seed, threads)


@serial_algebra
def refine_chosen(rhythms: Dataset, threads: int | None = None) -> Dataset:
    """What `find_cycle` gives, from a result of `find_rhythms` and with no second search."""
    network = network_of(rhythms, "rhythms")
    if "no_rhythm" in rhythms.attrs:
        behaviour = Behaviour(rhythms["behaviour"].values[0])
        raise NoRhythmError(rhythms.attrs["no_rhythm"], behaviour=behaviour)
    chosen = rhythms.isel(rhythm=(index := int(rhythms["chosen"].values.argmax())))
    start = rhythms["start"].values[rhythms["reaches"].values == index][0]
    circuit = (orbit := orbit_in(chosen, network, may_sample=True)).circuit
    rhythm = Rhythm(orbit.resampled(int(chosen["phases"])), float(chosen["leading_multiplier"]))
    wanted, seed = Tolerance.of(network, circuit, None), int(rhythms.attrs.get("seed", 0))
    return _refined(network, str(start), rhythm, wanted, seed, threads_for(threads)).dataset()


def _refined(
    network: Network, name: str, rhythm: Rhythm, wanted: Tolerance, seed: int, threads: int
) -> Cycle:
    if rhythm.orbit.circuit.sampled:
        orbit, error, sampling = sample_cycle(
            rhythm.orbit, rhythm.multiplier, wanted.value, seed, threads
        )
        orbit.circuit.require_inputs(orbit.h)
        return Cycle(network, orbit, rhythm.multiplier, error, wanted, name, sampling)
    with stage("refining the cycle"):
        orbit, error = refine_cycle(rhythm.orbit, wanted.at_multiplier(rhythm.multiplier))
    return Cycle(network, orbit, rhythm.multiplier, error, wanted, name)


@serial_algebra
def find_cycle(
    network: Network,
    tolerance: float | None = None,
    method: str | None = None,
    seed: int = 0,
    *,
    start: Start = None,
    threads: int | None = None,
) -> Dataset:
    """The stable limit cycle of the mean field: `period` in ms, `A` in kHz, `I_s`, `s` and `q`.

    Phase 0 is the highest peak of the first population. Of several rhythms it is the one that a
    synchronous start reaches, or else the first that another start does, unless the file's `rhythm`
    chooses. Given a `start`, as for `simulate_mean_field`, it is the one reached from there.

    `tolerance` is relative to each curve's peak; the default is the file's, or 1e-8.
    `leading_multiplier` is good to 1e-3 or a fiftieth of its distance from 1, whichever is more,
    but it is only rough if it is less than the share of cells that skip a cycle.
    `floquet_multipliers` is more precise, and states its error.

    A population is solved by its density where one holds, and is else sampled. `method` is "auto",
    "density" or "sampled", in place of the file's, and the result's attribute says which was used.
    Sampling has a default tolerance of 0.05, as a 95% bound, and gives `A_error` and
    `period_error` as standard errors. Its multiplier is only a guess. It takes all cores, or so
    many `threads`, and one `seed` gives one answer on any number of them.

    Raises NoRhythmError without a stable cycle, and ConvergenceError if the tolerance is not met.
    """
    if not isinstance(method, str | None):
        raise NetworkError("method must be 'auto', 'density' or 'sampled'")
    if method is not None and read_keyword(method) != require_network(network).method:
        network = network.with_method(method)
    return search_cycle(network, tolerance, start, seed, threads).dataset()


_GLANCE = 2e8  # cohort updates for each start of a quick look: half a second


def _rough(value: float, circuit: Circuit) -> str:
    return to_relative_error(value, 0.01 if circuit.sampled else ROUGH)


def _naming(others: list[tuple[str, Rhythm]]) -> dict[str, Any]:
    """The caveat that names these rhythms, if there are any."""
    listed = ", ".join(
        f"{_rough(1e3 / each.period, each.circuit)} Hz ({_rough(each.period, each.circuit)} ms)"
        for each in (rhythm.orbit for _, rhythm in others)
    )
    remedy = "to analyse one, add `rhythm: {period: ...}` to the file"
    return {"other_rhythms": f"{listed}; {remedy}"} if others else {}


def other_rhythms(cycle: Cycle) -> dict[str, Any]:
    """The caveat that names each further stable rhythm that a quick search sees."""
    if cycle.sampling:
        return {}
    own = Rhythm(cycle.orbit, cycle.multiplier)
    attempts = Search(cycle.orbit.circuit, _GLANCE).rivals(own, cycle.start == SYNCHRONOUS)
    return _naming([each for each in distinct_rhythms(attempts) if each[1] is not own])


@serial_algebra
def find_rhythms(network: Network, seed: int = 0) -> Dataset:
    """Every stable rhythm reached from a volley, a mode or a kick at rest, to 1e-3.

    Holds `period`, `leading_multiplier`, `chosen` and `A` by rhythm, and each attempt's `start`,
    its `behaviour`, which is a word of `Behaviour`, and its `outcome` as a sentence. Without any
    rhythm, the attribute `no_rhythm` says what happens instead.

    With sampled neurons only a volley is tried, from this `seed`, and the rhythm is a simulation's.
    """
    circuit, seed = any_circuit(network), numbers.seed(seed)
    search, named = search_of(circuit, seed), asked_origin(network, circuit)
    meant = list(search.attempts(named))
    attempts = meant + list(search.attempts() if named and not circuit.sampled else ())
    found = distinct_rhythms(attempts)
    chosen = None
    verdict: dict[str, Any] = {}
    try:
        chosen = choose(iter(meant), network.rhythm.period if network.rhythm else None)[1]
        verdict = _naming([each for each in found if each[1] is not chosen])
    except NoRhythmError as error:
        verdict = {"no_rhythm": str(explained(error, circuit))}
    rhythms = [rhythm for _, rhythm in found]
    if circuit.sampled:
        verdict |= {"seed": seed, "dt": (chosen.orbit.circuit if chosen else circuit).step}
    size = max(sizes := [rhythm.orbit.size for rhythm in rhythms], default=16)
    A = np.array([rhythm.orbit.aligned().resampled(size).A for rhythm in rhythms])
    outcomes = [
        f"a rhythm of {_rough(a.outcome.orbit.period, circuit)} ms"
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
