"""The one rhythm that a network's file means, and all that the search finds, as datasets."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import Behaviour, ConvergenceError, NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import stage
from macroprc.execution.workers import threads_for
from macroprc.network.assembly import any_circuit
from macroprc.network.file import Network, require_network
from macroprc.numerics import fourier
from macroprc.results.caveats import caveats_in
from macroprc.results.datasets import Dataset, Variable, make_result, network_of, phase_axis
from macroprc.results.headlines import to_relative_error
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.origins import SYNCHRONOUS, Start
from macroprc.solve.cycle.refinement import Tolerance, refine_cycle
from macroprc.solve.cycle.resolution import ROUGH
from macroprc.solve.cycle.solved import (
    Cycle,
    described,
    held_attributes,
    orbit_in,
    output_variables,
)
from macroprc.solve.search.attractors import Search, asked_attempts, asked_origin, search_of
from macroprc.solve.search.fallback import either_way, otherwise, sampled_near
from macroprc.solve.search.outcomes import Rhythm, choose, distinct_rhythms, explained


def search_cycle(
    network: Network,
    tolerance: float | None = None,
    start: Start = None,
    seed: int = 0,
    threads: int | None = None,
) -> Cycle:
    """Search for the rhythm, and refine it."""
    seed, threads = numbers.seed(seed), threads_for(threads)

    def search(own: Network) -> tuple[str, Rhythm]:
        period, circuit = (
            own.rhythm.period if own.rhythm and start is None else None,
            any_circuit(own),
        )
        try:
            return choose(asked_attempts(own, search_of(circuit, seed), start), period)
        except NoRhythmError as error:
            raise explained(error, circuit) from None

    (name, rhythm), network, fallback = either_way(search, network, tolerance)
    # As `find_rhythms` stores it, so that a study gets the same digits.
    circuit = rhythm.orbit.circuit
    orbit = replace(rhythm.orbit.aligned(), omega=fourier.TWO_PI / rhythm.orbit.period)
    rough = Cycle(
        network, orbit, rhythm.multiplier, ROUGH, Tolerance.of(network, circuit, tolerance), name
    )
    return _refined(rough, seed, threads, fallback)


@serial_algebra
def refine_chosen(rhythms: Dataset, threads: int | None = None) -> Dataset:
    """What `find_cycle` gives, from a result of `find_rhythms` and with no second search."""
    network = network_of(rhythms, "rhythms")
    if "no_rhythm" in rhythms.attrs:
        behaviour = Behaviour(rhythms["behaviour"].values[0])
        raise NoRhythmError(rhythms.attrs["no_rhythm"], behaviour=behaviour)
    chosen = rhythms.isel(rhythm=(index := int(rhythms["chosen"].values.argmax())))
    start = rhythms["start"].values[rhythms["reaches"].values == index][0]
    orbit = orbit_in(chosen, network, may_sample=True).resampled(int(chosen["phases"]))
    wanted, seed = Tolerance.of(network, orbit.circuit, None), int(rhythms.attrs.get("seed", 0))
    rough = Cycle(network, orbit, float(chosen["leading_multiplier"]), ROUGH, wanted, str(start))
    return _refined(rough, seed, threads_for(threads), rhythms.attrs.get("fallback", "")).dataset()


def _refined(rough: Cycle, seed: int, threads: int, fallback: str) -> Cycle:
    if rough.orbit.circuit.sampled:
        return sampled_near(rough, seed, threads, fallback)
    try:
        with stage("refining the cycle"):
            orbit, error = refine_cycle(
                rough.orbit, rough.tolerance.at_multiplier(rough.multiplier)
            )
    except ConvergenceError as failure:
        return otherwise(rough, rough.tolerance, failure.with_traceback(None), seed, threads)
    return replace(rough, orbit=orbit, error=error)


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

    `tolerance` is relative to each curve's peak; one that is given, here or in the file, is met.
    The default is 1e-4, or 1e-8 where that is cheap; `error_estimate` says what was reached.
    `leading_multiplier` is good to 1e-3 or a fiftieth of its distance from 1, whichever is more,
    but it is only rough if it is less than the share of cells that skip a cycle.
    `floquet_multipliers` is more precise, and states its error.

    A cycle that is too sharp to solve is simulated to 5%, or else sampled, and a caveat says so.

    A population is solved by its density where one holds, and is else sampled. `method` is "auto",
    "density" or "sampled", in place of the file's, and the result's attribute says which was used.
    Sampling has a default tolerance of 0.05, as a 95% bound, and gives `A_error` and
    `period_error` as standard errors. Its multiplier is only a guess. It takes all cores, or so
    many `threads`, and one `seed` gives one answer on any number of them.

    Raises NoRhythmError without a stable cycle, and ConvergenceError if the tolerance is not met.
    """
    if method is not None:
        network = require_network(network).with_method(method)
    return search_cycle(network, tolerance, start, seed, threads).dataset()


_GLANCE = 2e8  # cohort updates for each start of a quick look: half a second


def _rough(value: float, orbit: Orbit) -> str:
    return to_relative_error(value, 0.01 if orbit.circuit.sampled or orbit.held else ROUGH)


def _naming(others: list[tuple[str, Rhythm]]) -> dict[str, Any]:
    """The caveat that names these rhythms, if there are any."""
    listed = ", ".join(
        f"{_rough(1e3 / each.period, each)} Hz ({_rough(each.period, each)} ms)"
        for each in (rhythm.orbit for _, rhythm in others)
    )
    remedy = "to analyse one, add `rhythm: {period: ...}` to the file"
    return {"other_rhythms": f"{listed}; {remedy}"} if others else {}


def other_rhythms(cycle: Cycle) -> dict[str, Any]:
    """The caveat that names each further stable rhythm that a quick search sees."""
    if cycle.sampling or cycle.orbit.held:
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
    found, _, fallback = either_way(partial(_rhythms_of, numbers.seed(seed)), network)
    return found.assign_attrs(caveats_in([{"fallback": fallback}]))


def _rhythms_of(seed: int, network: Network) -> Dataset:
    circuit = any_circuit(network)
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
    verdict |= held_attributes(chosen.orbit.aligned()) if chosen else {}
    size = max(sizes := [rhythm.orbit.size for rhythm in rhythms], default=16)
    A = np.array([rhythm.orbit.aligned().resampled(size).A for rhythm in rhythms])
    outcomes = [
        f"a rhythm of {_rough(a.outcome.orbit.period, a.outcome.orbit)} ms"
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
