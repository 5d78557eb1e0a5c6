"""Which changes of one parameter would bring a rhythm to a network at rest."""

from typing import NamedTuple

import numpy as np

from macroprc.analyses.tuning.goals import Knobs, Point, Rest, SteadyGoal
from macroprc.arguments import limits, numbers
from macroprc.errors import BadRate, MacroPRCError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.network.parameters import Parameter
from macroprc.results.datasets import Dataset, Variable, labels, make_result
from macroprc.solve.search.rhythms import search_cycle
from macroprc.solve.steady.loop_gain import Resonance, nearness, resonances
from macroprc.solve.steady.modes import SteadyState
from macroprc.solve.steady.states import stable_state

_RESONANCES = 3  # the nearest, each of which every parameter is tried on
_FARTHEST = 30.0  # turns, past which an estimate says nothing
_PAST = 0.1  # turns beyond a Hopf point, at which the rhythm is sought
_TRIES = 4  # for each parameter that is to be confirmed


class Estimate(NamedTuple):
    """A Hopf point, to first order in the turns of one knob."""

    distance: float
    turns: float
    knob: Knobs
    start: Point[Rest]
    omega: float


def independent(network: Network) -> list[Parameter]:
    """Its parameters, with each shared value in place of the keys that use it."""
    known = network.all_parameters()
    used = {member.name for each in known for member, _ in each.members}
    return [each for each in known if each.name not in used]


def estimates(knobs: Knobs, rest: SteadyState, near: list[Resonance]) -> list[Estimate]:
    """Each knob's nearest, the nearest first. A mode moves as the gap of its loop does."""
    goal, found = SteadyGoal(knobs, gap=0.0), dict[int, Estimate]()
    in_frequency = SteadyGoal(Knobs(knobs.network, [], np.zeros(0)), gap=0.0)
    for omega, gap in near:
        if (sampled := in_frequency.start(np.log([omega]), Rest(rest.h, rest.A, gap))) is None:
            continue
        nearest = in_frequency.reach(sampled, 0.0)
        point = nearest._replace(x=np.append(np.zeros(len(knobs.parameters)), nearest.x))
        slopes = goal.slope(point)
        for k in range(len(knobs.parameters)):
            if abs(np.linalg.det(pair := slopes[:, [k, -1]])) < 1e-6:
                continue
            turns, shift = np.linalg.solve(pair, -point.miss)
            # A large shift of the frequency is as far from the first order as a large turn.
            distance = float(np.hypot(turns, shift))
            if distance < (found[k].distance if k in found else _FARTHEST):
                start = point._replace(x=point.x[[k, -1]])
                found[k] = Estimate(
                    distance, turns, knobs.only(k), start, np.exp(point.x[-1] + shift)
                )
    return sorted(found.values(), key=lambda each: each.distance)


class _Row(NamedTuple):
    """A Hopf point; and if it is confirmed, a value past it with the ω of its rhythm."""

    knob: Knobs
    turns: float
    distance: float
    omega: float
    past: float = np.nan
    rhythm: float = np.nan


def _confirmed(estimate: Estimate) -> _Row | None:
    knob = estimate.knob
    point = SteadyGoal(knob, gap=0.0).reach(estimate.start, 1e-7)
    if np.abs(point.miss).max() > 1e-6:
        return None
    turns = float(point.x[0])
    past = float(f"{knob.values(np.array([turns + np.copysign(_PAST, turns)]))[0]:.4g}")
    try:
        cycle = search_cycle(knob.network.with_parameters({knob.names[0]: past}), 1e-3)
    except (MacroPRCError, BadRate):
        return None
    return _Row(knob, turns, abs(turns), float(np.exp(point.x[1])), past, cycle.orbit.omega)


def _with_confirmations(ranked: list[Estimate], wanted: int) -> list[_Row]:
    """Knobs that lead to one Hopf point, as a threshold and I_ext may, count as one."""
    sure, rough, points = list[_Row](), list[_Row](), set[str]()
    with progress_bar("confirming", None, "") as advance:
        for rank, each in enumerate(ranked):
            if len(points) == wanted or rank >= _TRIES * wanted:
                rough.append(_Row(each.knob, each.turns, each.distance, each.omega))
            elif found := _confirmed(each):
                sure.append(found)
                points.add(f"{found.omega:.5g}")
            advance(1)
    return sorted(sure, key=lambda row: round(row.distance, 6)) + rough


@serial_algebra
def explore(network: Network, confirm: int = 3, *, state: int | None = None) -> Dataset:
    """Ranks the parameters of a network at rest by how far each alone must move for a rhythm.

    Each `parameter` has its `value`, and the `hopf_value` at which a rhythm of `hopf_frequency` Hz
    begins. `distance` is that change in turns: one multiplies a weight or a time by e, or moves a
    level such as `I_ext` by the current that multiplies the rates by e. Those are estimates of
    first order, and often far off, but for the first few, which are `confirmed`: there the Hopf
    point is solved, and at `rhythm_value`, a little further, a stable rhythm of `rhythm_frequency`
    was found.

    The best estimates are tried until so many are confirmed, or four times as many have been
    tried. Those that fail are left out. `state` is as for `linear_response`.
    """
    circuit, confirm = circuit_of(network), numbers.whole("confirm", confirm, 0, limits.POPULATIONS)
    rest = stable_state(circuit, state)[1]
    if not (near := resonances(circuit, rest.h)[:_RESONANCES]):
        raise NetworkError(
            "no loop of this network favours a frequency, so no small change brings a rhythm; a "
            "rhythm needs feedback that comes late, such as inhibition with a delay or a rise time"
        )
    ranked = estimates(Knobs.of(network, circuit, rest.h, independent(network)), rest, near)
    rows = _with_confirmations(ranked, confirm)
    by, parameters = "parameter", [row.knob.parameters[0] for row in rows]
    numeric = [(row.knob.values(np.array([row.turns]))[0], *row[2:]) for row in rows]
    values, distances, omegas, past, rhythms = np.reshape(numeric, (-1, 5)).T
    variables: dict[str, Variable] = {
        "value": (by, [each.value for each in parameters], "1", "value in its own unit"),
        "unit": (by, np.array([each.unit for each in parameters], object), "", "its unit"),
        "hopf_value": (by, values, "1", "value at which the steady state starts to oscillate"),
        "hopf_frequency": (by, 500 / np.pi * omegas, "Hz", "frequency of that oscillation"),
        "distance": (by, distances, "1", "size of that change, in turns"),
        "confirmed": (by, np.isfinite(past), "1", "a rhythm was found past that value"),
        "rhythm_value": (by, past, "1", "value at which it was found"),
        "rhythm_frequency": (by, 500 / np.pi * rhythms, "Hz", "frequency of that rhythm"),
        "A": ("population", rest.A[: circuit.size], "kHz", "steady activity"),
    }
    axis = {by: labels(by, [each.name for each in parameters], "name of the parameter")}
    title, verdict = "Changes that would bring a rhythm", nearness(circuit, rest.A)
    return make_result(
        "exploration", title, network, variables, axis, has_gaps=True, nearness=verdict
    )
