"""The steady state that an analysis of a network without a rhythm is about."""

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError, RunawayError
from macroprc.network.circuit import Circuit
from macroprc.solve.steady.modes import SteadyState, analyse_state, rates_text
from macroprc.solve.steady.rates import steady_inputs


def stable_state(circuit: Circuit, state: int | None) -> tuple[int, SteadyState]:
    """The one at this index of `steady_states`, or else the only stable one; with its index."""
    if not (inputs := steady_inputs(circuit)):
        raise RunawayError(
            f"there is no steady state under {limits.RATE:g} kHz: the rate runs away"
        )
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
