"""Real Brian2 and real NEST, in an environment of their own, on small scripts."""

import json
import math
import re
import subprocess
import sys

import pytest
from conftest import ROOT, once_a_run

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.importers import scripts

SCRIPTS = ROOT / "tests/importers/scripts"


@once_a_run
def python():
    uv, folder = ROOT / ".tools/bin/uv", ROOT / "benchmarks/.peers"
    subprocess.run(
        [uv, "venv", "--quiet", "--allow-existing", "-p", sys.executable, folder], check=True
    )
    requirements = ["--compile-bytecode", "-r", ROOT / "benchmarks/peers.txt"]
    subprocess.run([uv, "pip", "install", "--quiet", "-p", folder, *requirements], check=True)
    return str(folder / "bin/python")


@once_a_run
def built():
    command = [python(), SCRIPTS / "built_models.py", str(ROOT / "src"), *sys.path]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


@pytest.fixture
def take(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(script, *options):
        status = main(["import", str(script), "--python", python(), "-o", "out.yaml", *options])
        return status, "".join(capsys.readouterr())

    return run


def first(case):
    """Its first population and connection."""
    return next(iter(built()[case]["populations"].values())), built()[case]["connections"][0]


def test_a_brian2_script_becomes_a_file_that_agrees_with_it(take, tmp_path):
    status, said = take(SCRIPTS / "brian2_gamma.py", "--check", "500")
    assert status == 0 and said.count("a spectral peak at") == 2, said
    text, network = (tmp_path / "out.yaml").read_text(), mp.read_network("out.yaml")
    assert "a varying number of inputs" in text and "a varying number of inputs" in said
    expected = {"cells.I_ext": 35, "cells.I_noise": 3 * math.sqrt(20), "cells.neuron.tau_m": 10}
    expected |= {"cells.synapses.g.reversal": -80, "cells.synapses.g.tau_rise": 0.5}
    assert {key: network.parameters()[key] for key in expected} == pytest.approx(expected)
    assert [c.J / c.inputs for c in network.connections] == pytest.approx([0.24, 0.15], rel=0.01)
    assert take(SCRIPTS / "brian2_gamma.py")[0] == 2 and (tmp_path / "out.yaml").read_text() == text


def test_each_of_nests_models_fires_as_in_nest(take, tmp_path):
    status, said = take(SCRIPTS / "nest_models.py", "--check", "1000")
    assert status == 0, said
    rates = re.findall(r"([\d.]+) Hz[,;]", said)
    assert len(rates) == 2 * 13 and min(map(float, rates)) > 5
    assert [path.name for path in tmp_path.iterdir()] == ["out.yaml"]  # no recorder has written


def test_a_wrong_translation_is_an_error_and_writes_nothing(take, tmp_path, monkeypatch):
    right = scripts.network_from
    wrong = {"cells->cells.g.delay": 5}
    monkeypatch.setattr(scripts, "network_from", lambda data: right(data).with_parameters(wrong))
    status, said = take(SCRIPTS / "brian2_gamma.py", "--check", "500")
    assert status == 4 and "the rhythm" in said and not list(tmp_path.iterdir()), said


@pytest.mark.parametrize(
    ("text", "said"),
    [("print(1)", "without a simulation"), ("import absent", "--python"), ("1 +", "SyntaxError")],
)
def test_a_script_without_a_model_is_bad_input(take, tmp_path, text, said):
    (tmp_path / "a $cript.py").write_text(text)
    status, printed = take("a $cript.py")
    assert status == 2 and said in printed


@pytest.mark.parametrize(
    ("case", "synapse", "J"),
    [
        ("plain", {"tau": 5, "tau_rise": 0}, 2000),
        ("summed", {"tau": 5, "tau_rise": 0}, 2000),
        ("difference", {"tau": 5, "tau_rise": 1}, 800),
        ("tsodyks", {"tau": 5, "tau_rise": 0}, 2000),
        ("by hand", {"tau": 5, "tau_rise": 0}, 2000),
    ],
)
def test_a_linear_variable_becomes_a_synapse(case, synapse, J):
    population, link = first(case)
    assert list(population["synapses"].values()) == [synapse] and population["size"] == 200
    assert link["J"] == pytest.approx(J) and "inputs" not in link and not built()[case]["notes"]
    if case in ("tsodyks", "by hand"):
        assert link["plasticity"] == pytest.approx({"U": 0.3, "tau_rec": 200, "tau_fac": 50})


def test_gates_noise_adaptation_and_hazards_keep_their_formulas():
    assert "exp(-V/16)" in first("gate")[0]["synapses"]["g"]["gate"]
    coloured = first("coloured")[0]
    assert (coloured["I_noise"], coloured["neuron"]["V_rest"]) == ({"sd": 2, "tau": 5}, 3)
    state = first("adapting")[0]["neuron"]["state"]
    assert state["V"]["derivative"] == "(-V - h_2 + h)/10" and state["h_2"]["reset"] == "h_2 + 1"
    assert first("hazard")[0]["neuron"]["rate"] == "10*0.001*exp(h)*(1 - exp(-r/5))"


def test_signs_make_populations_and_spreads_are_named():
    found = built()["spread"]
    assert {name: own["size"] for name, own in found["populations"].items()} == {"E": 160, "I": 40}
    assert found["populations"]["E"]["I_ext"] == pytest.approx({"mean": 15, "sd": 2}, abs=0.8)
    assert found["connections"][0]["inputs"] == pytest.approx(0.75 * 160, abs=3)
    assert all(word in " ".join(found["notes"]) for word in ("Gaussian", "unequal weights"))


def test_a_poisson_group_is_a_source():
    found = built()["poisson"]
    assert found["sources"] == {"outside": {"rate": 0.05}}
    assert [(c["J"], c.get("inputs")) for c in found["connections"] if c["from"] == "outside"] == [
        (10, 1)
    ]


def test_nests_kernel_is_divided_by_its_wiring_and_a_generator_counts_while_it_is_mostly_on():
    assert [own["size"] for own in built()["nest"]["populations"].values()] == [80, 20]
    assert [c["J"] for c in built()["nest"]["connections"]] == pytest.approx([8, -32] * 2)
    assert (first("late")[0]["I_ext"], first("steady")[0]["I_ext"]) == (0, 4)
    assert "left out" in built()["late"]["notes"][0]


@pytest.mark.parametrize(
    "cause",
    [
        *("STDP", "change in another way", "gap junctions", "space, a chain", "as in space"),
        *("varies in time", "reads rand", "STDP (stdp", "ac_generator", "V_min", "mat2_psc_exp"),
    ],
)
def test_what_has_no_mean_field_is_refused_by_name(cause):
    assert cause in built()[cause] and "no mean field" in built()[cause]
