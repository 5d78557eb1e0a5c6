"""What each published model does, against its headline."""

from collections.abc import Iterator

import numpy as np
from xarray import Dataset

from macroprc.analyses.spiking.simulation import simulate_network
from macroprc.analyses.spiking.spectrum import Activity
from macroprc.errors import Behaviour, NoRhythmError
from macroprc.network.file import Network
from macroprc.paper.claims.table import Claim
from macroprc.paper.headlines import Headline
from macroprc.results.datasets import make_result, with_variables
from macroprc.solve.adjoint.solved import solve_adjoint
from macroprc.solve.search.rhythms import find_cycle
from macroprc.solve.steady.states import steady_states

_DURATION, _BIN = 3000.0, 0.5  # ms of a wired network


def outcome(network: Network, headline: Headline, seed: int, threads: int) -> Dataset:
    """Its adjoint, or else its verdict; with the `frequency` and `rate` to hold against that."""
    try:
        found = solve_adjoint(find_cycle(network, seed=seed, threads=threads), threads=threads)
        behaviour, frequency = Behaviour.RHYTHM, 1e3 / float(found["period"])
        rate = float(found["A"][0].mean())
    except NoRhythmError as verdict:
        found = make_result("verdict", "What a network does", network, {}, no_rhythm=str(verdict))
        behaviour, frequency, rate = verdict.behaviour, 0.0, (*verdict.rates, 0.0)[0]
        if headline.frequency and behaviour is Behaviour.REST:
            frequency = 500 / np.pi * steady_states(network, 1)["angular_frequency"].values[0, 0]
    if headline.wired:
        run = simulate_network(network, _DURATION, seed=seed, bin_width=_BIN, sample=0)
        activity = Activity.of_run(run["A"].values, _BIN, run["neurons"].values)
        frequency, rate = activity.frequency or 0.0, activity.rates[0]
    of = " of the wired network" * headline.wired
    return with_variables(
        found.assign_attrs(behaviour=behaviour.value),
        frequency=((), frequency, "Hz", f"frequency{of}, or 0 without one"),
        rate=((), 1e3 * rate, "Hz", f"rate of the first population{of}"),
    )


def claims_of(found: Dataset, headline: Headline) -> Iterator[Claim]:
    """From its `outcome`."""
    is_so = found.attrs["behaviour"] == headline.behaviour
    yield Claim(f"Its behaviour is: {headline.behaviour}", "1 if so", is_so, 1, at_least=True)
    for name in ("frequency", "rate"):
        if expected := getattr(headline, name):
            quantity = f"relative gap of {float(found[name]):.4g} Hz"
            gap = abs(found[name] / expected - 1)
            yield Claim(f"Its {name} is {expected:.4g} Hz", quantity, gap, headline.within)
