"""The one rhythm that a network's file means, solved to a tolerance."""

from typing import TYPE_CHECKING

from macroprc.errors import Behaviour, NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import stage
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.results.datasets import network_of
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.origins import Start
from macroprc.solve.cycle.refinement import Tolerance, refine_cycle
from macroprc.solve.cycle.solved import Cycle, orbit_in
from macroprc.solve.search.asked import asked_attempts
from macroprc.solve.search.attractors import Search
from macroprc.solve.search.outcomes import Rhythm, choose, explained

if TYPE_CHECKING:
    from xarray import Dataset


def search_cycle(network: Network, tolerance: float | None = None, start: Start = None) -> Cycle:
    """Search for the rhythm, and refine it."""
    circuit = circuit_of(network)
    wanted = Tolerance.of(network, circuit, tolerance)
    period = network.rhythm.period if network.rhythm and start is None else None
    try:
        name, rhythm = choose(asked_attempts(network, Search(circuit), start), period)
    except NoRhythmError as error:
        raise explained(error, circuit) from None
    # As `find_rhythms` stores it, so that a study gets the same digits.
    orbit = Orbit(circuit, rhythm.orbit.aligned().A, fourier.TWO_PI / rhythm.orbit.period)
    return _refined(network, name, Rhythm(orbit, rhythm.multiplier), wanted)


@serial_algebra
def refine_chosen(rhythms: "Dataset") -> "Dataset":
    """What `find_cycle` gives, from a result of `find_rhythms` and with no second search."""
    network = network_of(rhythms, "rhythms")
    if "no_rhythm" in rhythms.attrs:
        behaviour = Behaviour(rhythms["behaviour"].values[0])
        raise NoRhythmError(rhythms.attrs["no_rhythm"], behaviour=behaviour)
    chosen = rhythms.isel(rhythm=(index := int(rhythms["chosen"].values.argmax())))
    start = rhythms["start"].values[rhythms["reaches"].values == index][0]
    circuit = (orbit := orbit_in(chosen, network)).circuit
    rhythm = Rhythm(orbit.resampled(int(chosen["phases"])), float(chosen["leading_multiplier"]))
    return _refined(network, str(start), rhythm, Tolerance.of(network, circuit, None)).dataset()


def _refined(network: Network, name: str, rhythm: Rhythm, wanted: Tolerance) -> Cycle:
    with stage("refining the cycle"):
        orbit, error = refine_cycle(rhythm.orbit, wanted.at_multiplier(rhythm.multiplier))
    return Cycle(network, orbit, rhythm.multiplier, error, wanted, name)


@serial_algebra
def find_cycle(
    network: Network, tolerance: float | None = None, *, start: Start = None
) -> "Dataset":
    """The stable limit cycle of the mean field: `period` in ms, `A` in kHz, `I_s`, `s` and `q`.

    Phase 0 is the highest peak of the first population. Of several rhythms it is the one that a
    synchronous start reaches, or else the first that another start does, unless the file's `rhythm`
    chooses. Given a `start`, as for `simulate_mean_field`, it is the one reached from there.

    `tolerance` is relative to each curve's peak; the default is the file's, or 1e-8.
    `leading_multiplier` is good to 1e-3 or a fiftieth of its distance from 1, whichever is more,
    but it is only rough if it is less than the share of cells that skip a cycle.
    `floquet_multipliers` is more precise, and states its error.

    Raises NoRhythmError without a stable cycle, and ConvergenceError if the tolerance is not met.
    """
    return search_cycle(network, tolerance, start).dataset()
