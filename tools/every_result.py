"""One small result of each kind, for the tests of `plot` and for the manual's list of variables."""

import json
from pathlib import Path

import numpy as np
from xarray import Dataset

import macroprc as mp

DATA = Path(__file__).resolve().parents[1] / "tests/data"
OTHERS = {
    "lif": ("neurons.json", "lif_inhibitory"),
    "noisy_lif": ("neurons.json", "noisy_inhibitory"),
    "qif": ("rates.json", "qif_ping"),
}
NETWORK = mp.Network.from_dict(
    {
        "populations": {
            "I": {"I_ext": 4, "tau_s": 5, "neuron": {"kind": "exp_recovery", "T_ref": 8, "tau": 3}},
            "E": {
                "I_ext": -2,
                "tau_s": 5,
                "neuron": {"kind": "exp_recovery", "T_ref": 4, "tau": 0},
            },
        },
        "connections": [
            {"from": "I", "to": "I", "J": -60, "delay": 4},
            {"from": "I", "to": "E", "J": -10, "delay": 1},
            {"from": "E", "to": "I", "J": 1, "delay": 1},
        ],
    }
)


def every_result() -> dict[str, Dataset]:
    """By the name of the function that gives it."""
    rest, pulse = (
        NETWORK.with_parameters({"I.I_ext": -2, "I->I.J": -30}),
        mp.Pulse("I", "current", 0.1, 1),
    )
    cycle, drive, link = mp.find_cycle(NETWORK), mp.Drive("I"), {"from": "I", "to": "I", "J": -3}
    adjoint, amplitude, prc = (
        mp.solve_adjoint(cycle),
        mp.amplitude_response(cycle),
        mp.direct_prc(cycle, pulse, 8),
    )
    across, hertz = [{"from": "a.I", "to": "b.I", "J": -2}], range(5, 300, 5)
    calls: dict[str, tuple[object, ...]] = {
        "steady_states": (NETWORK,),
        "neuron_curves": (NETWORK,),
        "linear_response": (rest, hertz),
        "power_spectrum": (rest, 5000, hertz),
        "explore": (rest, 1),
        "find_rhythms": (NETWORK,),
        "floquet_multipliers": (cycle,),
        "period_sensitivity": (adjoint,),
        "predict_prc": (adjoint, pulse),
        "spiking_prc": (cycle, pulse, 4, 300, 2),
        "simulate_mean_field": (NETWORK, 60, mp.ClosedLoop(cycle, pulse, 0)),
        "simulate_network": (NETWORK, 60, 300),
        "predict_closed_loop": (amplitude, pulse),
        "simulate_closed_loop": (cycle, pulse, 4),
        "spiking_closed_loop": (cycle, pulse, 2, 100, 2),
        "least_power_suppression": (amplitude, "I", "current", 0.01),
        "simulate_open_loop": (cycle, drive, [0, 1], [80, 130]),
        "entrainment": (adjoint, drive, [0.1, 0.2]),
        "simulate_entrainment": (cycle, drive, [0.2, 0.4]),
        "pulse_train_locking": (prc,),
        "least_power_waveform": (adjoint, "I", "current", "94 Hz"),
        "interaction_function": (adjoint, link),
        "locked_states": (adjoint, link, [0, 2, 4]),
        "simulate_locking": (cycle, link, 1, 1),
        "phase_model": ({"a": adjoint, "b": adjoint}, across, 5000),
        "simulate_joined": ({"a": cycle, "b": cycle}, across, 12_000),
        "phase_noise": (adjoint,),
        "measure_phase_noise": (cycle, 200, 4),
        "sweep_parameters": (NETWORK, {"I->I.J": [-60, -55]}),
        "steady_branch": (NETWORK, "I.I_ext", -3, 4, 5),
        "bifurcation_points": (NETWORK, "I.I_ext", -3, 4),
        "bifurcation_lines": (NETWORK, {"I->I.J": (-60, -50), "I.I_ext": (-3, 0)}),
        "follow_cycle": (cycle, "I->I.J", -60, -55),
    }
    times = 100 + 83.0 * np.arange(40)
    kicks = [mp.Pulse("I", "current", 1, 1, time) for time in times]
    run = mp.simulate_network(NETWORK, 3500, 10**6, stimulus=kicks, sample=0)
    measured = mp.measure_prc(mp.observe(run, "I"), times)
    calls["fit_model"] = measured, NETWORK, "I"
    made = {
        "measure_prc": measured,
        "find_cycle": cycle,
        "solve_adjoint": adjoint,
        "amplitude_response": amplitude,
        "direct_prc": prc,
    }
    alone = NETWORK.to_dict()
    del alone["populations"]["E"], alone["connections"][1:]
    others = {"sampled neurons": mp.find_cycle(mp.Network.from_dict(alone), 0.2, "sampled")}
    for name, (file, case) in OTHERS.items():
        data = json.loads((DATA / file).read_text())[case]["network"]
        others[name] = mp.find_cycle(mp.Network.from_dict(data))
    for name, other in others.items():
        made |= {
            f"find_cycle, for {name}": other,
            f"solve_adjoint, for {name}": mp.solve_adjoint(other),
        }
    return made | {name: getattr(mp, name)(*arguments) for name, arguments in calls.items()}
