"""What the amplitude response and a long train cost."""

import json
from functools import partial

from timing import ROOT, in_turns, report

import macroprc as mp


def amplitude_response() -> None:
    """`amplitude_response` of one observed population, against the adjoint."""
    for name, case in json.loads((ROOT / "tests/data/neurons.json").read_text()).items():
        network = mp.Network.from_dict(case["network"])
        cycle = mp.find_cycle(network)
        ours = partial(mp.amplitude_response, cycle, observed=network.names[0])
        report(
            f"`{name}`",
            *in_turns(2, ours, partial(mp.solve_adjoint, cycle)),
            0.5,
        )


def long_train() -> None:
    """2 s of the beta loop under biphasic currents of 60 µs at 130 Hz, against 2 s without them.

    A strong train needs shorter steps for the same error.
    """
    network = mp.read_network(ROOT / "config/networks/beta_loop.yaml")
    simulate = partial(mp.simulate_mean_field, network, 2000, start=mp.find_cycle(network))
    for amplitude in (1, 2, 3):
        shape = [
            mp.Pulse("STN", "current", a, 0.06, 0.06 * (a < 0)) for a in (amplitude, -amplitude)
        ]
        for dt in (None, 0.02):
            works = (partial(simulate, each, dt=dt) for each in (mp.Train(shape, 130, 2000), None))
            report(f"Amplitude {amplitude}, `dt={dt}`", *in_turns(3, *works), 1 / 3)
