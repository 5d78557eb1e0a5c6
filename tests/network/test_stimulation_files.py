"""The sections of a network file for stimuli, loops and coupled circuits."""

import numpy as np
import pytest
from studies import NETWORK, snakemake

import macroprc as mp
from macroprc.stimuli.shapes import from_section
from macroprc.study.folder import create_study

DYNAMICS = NETWORK.partition("pulses:")[0].replace("=$x_1", "I")
SECTIONS = """\
pulses:
  - population: I
    amplitude: 0.1
    duration: 100 us
    biphasic: true
    also: {population: I, route: current, samples: shape.csv, amplitude: 0.02, onset: 1}
    train: {frequency: 130, duration: 10}
    phases: 2
closed_loop:
  pulse: {population: I, samples: {times: [0, 1, 2], values: [0, 0.1, 0]}}
  latency: 2
  phases: 2
  spiking: {neurons: 200, trials: 2, phases: 2, cycles: 4}
open_loop: {drive: {population: I}, amplitudes: [0, 1], frequencies: [90, 0.2 kHz]}
coupling:
  circuits:
    a: {}
    $b$: {file: others/b.yaml, parameters: {T_ref: 8.3 ms}}
  links: [{from: a.I, to: $b$.I, J: -0.2}]
  neurons: 1000
  simulate: 6 s
"""


def saved(folder, sections=SECTIONS):
    (folder / "others").mkdir()
    (folder / "others/b.yaml").write_text(DYNAMICS + "sensitivity: true\n")
    (folder / "shape.csv").write_text("time,value\n0,0\n1,1\n3,0\n")
    (folder / "own.yaml").write_text(DYNAMICS + sections)
    return folder / "own.yaml"


def test_a_file_gives_the_stimuli_and_circuits_of_python(tmp_path):
    network = mp.read_network(saved(tmp_path))
    assert mp.Network.from_dict(network.to_dict()) == network
    shape = [
        mp.Pulse("I", "synapse", 0.1, 0.1),
        mp.Pulse("I", "synapse", -0.1, 0.1, onset=0.1),
        mp.Waveform("I", "current", [1, 2, 4], [0, 0.02, 0]),
    ]
    assert from_section(network.to_dict()["pulses"][0]) == mp.Train(shape, 130, 10)
    assert network.open_loop.frequencies == (90, 200)
    circuits = network.coupled_circuits()
    assert [each.parameters()["T_ref"] for each in circuits.values()] == [8, 8.3]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "also: {population: I",
            "also: {population: J",
            r"also.population: unknown population 'J'",
        ),
        ("route: current, samples", "route: NMDA, samples", "unknown route 'NMDA'"),
        ("shape.csv", "lost.csv", "lost.csv"),
        ("frequency: 130", "frequency: 300", "does not fit"),
        ("times: [0, 1, 2]", "times: [0, 2, 1]", "closed_loop.pulse.*must rise"),
        ("latency: 2", "observed: E", "closed_loop.observed: unknown population 'E'"),
        ("drive: {population: I}, ", "", "either a `pulse` or a `drive`"),
        ("[90, 0.2 kHz]", "[90, 5 ms]", "give it in Hz"),
        ("others/b.yaml", "others/c.yaml", "c.yaml"),
        ("T_ref: 8.3 ms", "T_ref: -1", r"circuit '\$b\$'.*T_ref"),
        ("to: $b$.I", "to: I", "coupling: links.*unknown population 'I'"),
        ("neurons: 1000", "neurons: {a.I: 5}", "a size for each"),
    ],
)
def test_a_bad_section_is_refused(tmp_path, old, new, cause):
    with pytest.raises(mp.NetworkError, match=cause):
        mp.read_network(saved(tmp_path, SECTIONS.replace(old, new)))


def test_a_study_builds_what_the_sections_ask_for(tmp_path):
    create_study(tmp_path, bare=True)
    saved(tmp_path / "config/networks")
    snakemake(tmp_path, "networks")
    own = tmp_path / "results/networks/own"
    pictures = {path.stem for path in own.glob("*.png")}
    assert pictures == {"summary", "closed_loop", "open_loop", "coupling"}
    for first, second, name in (
        ("closed_loop", "closed_loop_simulated", "size_change"),
        ("closed_loop", "closed_loop_simulated", "phase_shift"),
        ("predicted_prc", "direct_prc", "phase_shift"),
    ):
        predicted, found = (mp.read_result(own / f"{each}.nc")[name] for each in (first, second))
        assert (
            np.abs(predicted.sel(phase=found["phase"]) - found).max()
            < 0.05 * np.abs(predicted).max()
        )
    slips = [mp.read_result(own / f"coupling{end}.nc")["slip_rate"] for end in ("", "_simulated")]
    np.testing.assert_allclose(*slips, rtol=0.05)
