"""A user's program, written against release 0.1.0. It makes every public call with every argument.

It prints what it found as JSON. Run it in an empty folder.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import macroprc as mp
from macroprc.paper_scheme import PaperScheme

found = {}


def keep(name, result, *variables):
    for variable in variables:
        found[f"{name}.{variable}"] = np.asarray(result[variable].values).tolist()


def raised(kind, call):
    try:
        call()
    except kind as error:
        return isinstance(error, mp.MacroPRCError)
    return False


Path("net.yaml").write_text(
    "populations:\n"
    "  I: {I_ext: 4, tau_s: 5, hazard: {kind: exp_recovery, T_ref: 8, tau: 3}}\n"
    "connections: [{from: I, to: I, J: -60, delay: 4}]\n"
    "pulses: [{population: I, amplitude: 2, duration: 1}]\n"
    "entrainment: {population: I, amplitudes: [0.1]}\n"
    "sweep: {J: [-60, -1]}\n"
)
network = mp.read_network(path="net.yaml")
population = network.populations["I"]
found["network"] = {
    "to_dict": network.to_dict(),
    "parameters": network.parameters(),
    "changed": network.with_parameters(changes={"tau_s": 6, "I.hazard.tau": 2}).parameters(),
    "same": mp.Network.from_dict(mapping=network.to_dict()) == network,
    "names": network.names,
    "population": [population.I_ext, population.tau_s, population.hazard.T_ref],
    "connection": [network.connections[0].source, network.connections[0].J],
    "requests": [network.pulses[0].route, network.entrainment.amplitudes, network.sweep["J"]],
}

keep("steady", mp.steady_states(network=network, modes=2, resolution=1.0), "A", "h", "stable")
points = mp.bifurcation_points(network=network, parameter="J", low=-20, high=-1, samples=3)
keep("points", points, "value", "kind", "angular_frequency", "on_border")
ranges = {"J": (-20, -1), "I_ext": (3.9, 4.1)}
lines = mp.bifurcation_lines(network=network, ranges=ranges, scans=2, step=0.3)
found["lines"] = [float(lines["x"].min()), float(lines["x"].max()), int(lines["line"].max())]
keep("rhythms", mp.find_rhythms(network=network), "chosen", "start")

mp.write_result(result=mp.find_cycle(network=network, tolerance=1e-8), path="cycle.nc")
cycle = mp.read_result(path="cycle.nc")
adjoint = mp.solve_adjoint(cycle=cycle, tolerance=1e-8)
keep("cycle", cycle.isel(phase=0, age=0), "period", "A", "I_s", "q")
keep("adjoint", adjoint.isel(phase=0, age=0), "Z_I", "Z_h", "Z_q", "R", "mu", "normalisation")
keep("multipliers", mp.floquet_multipliers(cycle=cycle, count=1, tolerance=1e-5), "modulus")
keep("sensitivity", mp.period_sensitivity(adjoint=adjoint), "parameter", "unit", "sensitivity")
keep("noise", mp.phase_noise(adjoint=adjoint, neurons={"I": 500}), "diffusion", "line_width")
sweep = mp.sweep_parameters(network=network, grid={"I.tau": [3, 3.5]})
keep("sweep", sweep, "I_tau", "status", "period", "prc_type", "amplitude")

pulse = mp.Pulse(population="I", route="Synapse", amplitude=2, duration=1, onset=3.0)
keep("predicted", mp.predict_prc(adjoint=adjoint, pulse=pulse, phases=4), "phase_shift")
direct = mp.direct_prc(cycle=cycle, pulse=pulse, phases=8, tolerance=1e-5, threads=2)
keep("direct", direct, "phase_shift")
keep("train", mp.pulse_train_locking(prc=direct, ratio=(1, 1)), "lower", "upper")

drive = mp.Drive(population="I", route="current", waveform="pulses", duty=0.2)
tongue = mp.entrainment(adjoint=adjoint, drive=drive, amplitudes=0.1, ratio="1:1")
keep("tongue", tongue, "lower", "upper")
held = mp.simulate_entrainment(cycle=cycle, drive=drive, amplitudes=0.1, ratio=(1, 1), threads=1)
keep("held", held, "lower", "upper")
best = mp.least_power_waveform(
    adjoint=adjoint, population="I", route="synapse", frequency=0.59, ratio=(1, 1), zero_mean=True
)
keep("best", best, "power")

links = {"from": "I", "to": "I", "J": -1, "delay": 1}
keep("interaction", mp.interaction_function(adjoint=adjoint, links=links).isel(phase=0), "H")
keep("locked", mp.locked_states(adjoint=adjoint, links=links, delays=[0, 2]), "phase_difference")
pair = mp.simulate_locking(cycle=cycle, links=[links], delays=0.0, starts=[2.4], threads=1)
keep("pair", pair.round(2), "phase_difference")

stimuli = [pulse, mp.Stimulus(population="I", route="current", function=np.sin, breaks=())]
start = mp.GaussianAges(mean=5, width=1)
field = mp.simulate_mean_field(network=network, duration=30, stimulus=stimuli, dt=0.01, start=start)
keep("field", field.isel(time=-1), "A", "I_s", "mass")

# Random results must keep their form. Their values may follow another stream.
random = {
    "spiking_prc": mp.spiking_prc(
        cycle=cycle, pulse=pulse, phases=2, neurons=500, trials=2, seed=1, paired=True, threads=1
    )["trial_shift"],
    "diffusion": mp.measure_phase_noise(cycle=cycle, neurons=500, trials=2, seed=1, threads=1)[
        "variance"
    ],
}
for sampler, dt in (("exact", None), ("cohort", 0.05)):
    run = mp.simulate_network(
        network=network,
        duration=20,
        neurons=[200],
        seed=1,
        stimulus=pulse,
        start=cycle,
        bin_width=0.5,
        sample=10,
        sampler=sampler,
        dt=dt,
    )
    random |= {f"{sampler}.{name}": run[name] for name in ("A", "I_s")}
found["random"] = {name: dict(values.sizes) for name, values in random.items()}

paper = network.with_parameters({"I_ext": 2, "tau_s": 10, "J": 15, "delay": 0, "T_ref": 10})
found["paper"] = PaperScheme(paper, 0.04, 20).cycle().period
runaway = paper.with_parameters({"T_ref": 0})
found["errors"] = [
    raised(mp.NetworkError, lambda: mp.read_network("absent.yaml")),
    raised(mp.NoRhythmError, lambda: mp.find_cycle(network.with_parameters({"J": -1}))),
    raised(mp.RunawayError, lambda: mp.steady_states(runaway)),
    raised(mp.ConvergenceError, lambda: mp.find_cycle(network, 1e-16)),
    raised(mp.StorageError, lambda: mp.write_result(cycle, "net.yaml/cycle.nc")),
    str(mp.NoRhythmError("made by a caller")),
]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", mp.UnitsWarning)
    warnings.simplefilter("ignore", mp.AccuracyWarning)
    mp.Network.from_dict(network.with_parameters({"tau_s": 0.005}).to_dict())
found["warnings"] = [warning.category.__name__ for warning in caught]

print(json.dumps(found, indent=1))
