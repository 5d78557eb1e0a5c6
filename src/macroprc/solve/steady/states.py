"""The steady states as a dataset, and the stable one that an analysis at rest is about."""

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError, RunawayError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import any_circuit, circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result, own_variables
from macroprc.solve.steady.modes import SteadyState, analyse_state, rates_text
from macroprc.solve.steady.rates import steady_inputs


def _some_inputs(circuit: Circuit) -> list[Floats]:
    if not (inputs := steady_inputs(circuit)):
        raise RunawayError(
            f"there is no steady state under {limits.RATE:g} kHz: the rate runs away"
        )
    return inputs


def stable_state(circuit: Circuit, state: int | None) -> tuple[int, SteadyState]:
    """The one at this index of `steady_states`, or else the only stable one; with its index."""
    inputs = _some_inputs(circuit)
    indices = (
        range(len(inputs)) if state is None else [numbers.whole("state", state, 0, len(inputs) - 1)]
    )
    states = ((index, analyse_state(circuit, inputs[index], wanted=1)) for index in indices)
    stable = [(index, each) for index, each in states if each.stable]
    if not stable:
        what = "no steady state of this network is" if state is None else f"state {state} is not"
        raise NetworkError(f"{what} stable, so it never rests there; find_cycle finds its rhythm")
    if len(stable) > 1:
        choices = "; ".join(f"{index} at {rates_text(circuit, each.A)}" for index, each in stable)
        raise NetworkError(f"several steady states are stable; give one as `state`: {choices}")
    circuit.require_inputs(stable[0][1].h[:, None])
    return stable[0]


@serial_algebra
def steady_states(network: Network, modes: int = 6, resolution: float = 1.0) -> Dataset:
    """Every steady state by rising rate: `A` in kHz, `h`, `stable`, and its rightmost modes.

    `growth_rate` and `angular_frequency`, per ms, list every unstable mode, one of each conjugate
    pair, and stable ones up to `modes` in all, as far left as they can be computed. No mode right
    of `complete_to` is missing. A state with fewer than another, as `mode_count` tells, is padded
    with a growth rate of -inf. `resolution` widens and refines the search, to check it.

    If no mode is found, the state lists the edge of its continuum, and `is_edge` says so: the rate
    at which the longest waits end. The activity itself then settles faster than `complete_to`.
    Neurons that fire as soon as T_ref ends have a mode of growth rate 0, which is not stable.
    """
    circuit, modes = circuit_of(network), numbers.whole("modes", modes, 1, 1000)
    resolution = numbers.positive("resolution", resolution, 16)
    states = [analyse_state(circuit, h, modes, resolution) for h in _some_inputs(circuit)]
    circuit.require_inputs(np.array([state.h for state in states]).T)
    return steady_dataset(network, states, modes)


def steady_dataset(network: Network, states: list[SteadyState], modes: int) -> Dataset:
    """As `steady_states` returns it."""
    circuit = any_circuit(network)
    unstable = np.array([len(state.unstable_modes) for state in states], int)
    found = np.array([len(state.modes) for state in states], int)
    count = max(1, unstable.max(initial=0), min(modes, found.max(initial=0)))
    exponents = np.full((len(states), count), -np.inf, complex)
    for row, state in zip(exponents, states, strict=True):
        row[0] = state.edge
        row[: len(state.modes)] = state.modes[:count]
    on_edge = (found == 0) & np.isfinite(exponents[:, 0].real)
    complete = [s.modes[count].real if len(s.modes) > count else max(s.bound, -1e9) for s in states]
    A = np.reshape([state.A for state in states], (-1, len(circuit.sender)))
    h = np.reshape([state.h for state in states], (-1, len(circuit.owner)))
    y = h[:, circuit.feeds[circuit.named_synapses :]]
    by_population, by_mode = ("state", "population"), ("state", "mode")
    variables: dict[str, Variable] = {
        "A": (by_population, A[:, : circuit.size], "kHz", "steady activity"),
        "h": (by_population, h[:, circuit.first_input], "1", "steady input"),
        **own_variables(circuit.variable_names, ("state", "variable"), y),
        "stable": ("state", np.array([s.stable for s in states], bool), "1", "every mode decays"),
        "unstable_modes": ("state", unstable, "1", "number of growing modes, a pair counted once"),
        "mode_count": ("state", np.minimum(found + on_edge, count), "1", "number of modes listed"),
        "is_edge": ("state", on_edge, "1", "its one mode is the edge of a continuum"),
        "growth_rate": (by_mode, exponents.real, "ms-1", "real part of the eigenvalue"),
        "angular_frequency": (
            by_mode,
            exponents.imag,
            "rad ms-1",
            "imaginary part of the eigenvalue",
        ),
        "complete_to": ("state", complete, "ms-1", "growth rate above which no mode is missing"),
    }
    if (further := A[:, circuit.size :]).shape[1]:
        meaning = "what else the solvers need of the state"
        variables["further_outputs"] = ("state", "output"), further, "1", meaning
    return make_result("steady", "Steady states and their modes", network, variables)
