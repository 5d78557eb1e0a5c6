"""Named synapses as a file gives them, and the names of their parameters."""

import pickle

import pytest
from conftest import one_population

import macroprc as mp

CLEAN = """\
populations:
  E:
    I_ext: 2
    neuron: {kind: exp_recovery, T_ref: 7, tau: 5}
    synapses:
      AMPA: {tau: 2, tau_rise: 0.5}
      GABA: {tau: 7}
  I:
    I_ext: 0
    tau_s: 3
    hazard: {kind: formula, T_ref: 2, rate: k * exp(h), parameters: {k: 0.1}}
connections:
  - {from: E, to: E, synapse: AMPA, J: 10}
  - {from: E, to: E, synapse: GABA, J: -4}
  - {from: I, to: E, synapse: GABA, J: -20}
  - {from: E, to: I, J: 30}
pulses: [{population: E, route: GABA, amplitude: 1, duration: 1}]
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "net.yaml").write_text(content, "utf-8")
        return mp.read_network(tmp_path / "net.yaml")

    return read


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("neuron", "hazard"),
        ("hazard", "Neuron"),
        ("synapses", "Synapses"),
        ("tau_rise: 0.5", "TAU_RISE: 500 us"),
        ("{tau: 7}", "{tau: 0.007 s, tau_rise: 0}"),
        ("to: I,", "to: I, synapse: ~,"),
        ("      GABA: {tau: 7}", "      <<: {}\n      GABA: {tau: 7}"),
    ],
)
def test_other_ways_to_write_it(read, old, new):
    network = read(CLEAN.replace(old, new))
    assert network == read(CLEAN) and hash(network) == hash(read(CLEAN))
    assert mp.Network.from_dict(network.to_dict()).to_dict() == network.to_dict()
    assert pickle.loads(pickle.dumps(network)).to_dict() == network.to_dict()


@pytest.mark.parametrize("name", ["NO", "1", "null", "GABA-A", "neuron", "tau", "=α.β", "formula"])
def test_any_name_is_a_synapses_name(read, name):
    network = read(CLEAN.replace("GABA", name))
    assert network.synapse_labels == ("E.AMPA", f"E.{name}", "I.synapse")
    assert network.pulses[0].route == network.connections[1].synapse == name
    assert network.parameters()[f"E.synapses.{name}.tau"] == 7


def test_the_order_of_synapses_matters(read):
    lines = CLEAN.splitlines()
    lines[5:7] = lines[6], lines[5]
    assert read("\n".join(lines)) != read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("synapse: AMPA, ", "", r"line 13: connections\[1\]: names no synapse.*one of AMPA, GABA"),
        (
            "synapse: AMPA",
            "synapse: ampa",
            "line 13.*unknown synapse 'ampa'.*mean 'AMPA'.*AMPA, GABA",
        ),
        ("to: I,", "to: I, synapse: AMPA,", "line 16.*unknown synapse 'AMPA' of population 'I'"),
        ("synapse: GABA, J: -4", "synapse: AMPA, J: -4", r"line 14: .*repeats connections\[1\]"),
        (
            "route: GABA",
            "route: NMDA",
            "line 17.*unknown route 'NMDA'.*current, synapse, AMPA, GABA",
        ),
        ("tau_rise", "taurise", "line 6: .*AMPA.taurise: unknown key; did you mean 'tau_rise'"),
        ("tau_rise: 0.5", "tau_rise: -1", "line 6: .*tau_rise: is -1.*at least 0"),
        ("{tau: 7}", "{tau: 0}", "line 7: .*GABA.tau: is 0.*more than 0"),
        ("{tau: 7}", "7", "line 7: .*GABA: must be a mapping"),
        ("{tau: 7}", "{tau: 7}\n      Current: {tau: 1}", "line 5: .*'Current' is a route"),
        ("{tau: 7}", "{tau: 7}\n      synapse: {tau: 1}", "line 5: .*'synapse' is a route"),
        ("I_ext: 2", "I_ext: 2\n    tau_s: 3", "synapses: is given beside tau_s"),
        (
            "I_ext: 0",
            "I_ext: 0\n    neuron: {kind: gamma, shape: 2}",
            "neuron: is given beside hazard",
        ),
        ("    tau_s: 3\n", "", "line 8: populations.I.synapses: is missing; add it, or tau_s"),
        ("tau_s: 3", "synapses: {}", "line 10: populations.I.synapses: needs at least 1"),
        ("neuron", "nueron", "line 4: .*did you mean 'neuron'"),
        ("T_ref: 7", "Tref: 7", "line 4: populations.E.neuron.Tref: .*did you mean 'T_ref'"),
        (
            "hazard: {kind: formula, T_ref: 2, rate: k *",
            "neuron: {kind: formula, rate: -k *",
            "line 11: populations.I.neuron.rate: .*negative",
        ),
    ],
)
def test_one_fault_gives_one_message(read, old, new, message):
    with pytest.raises(mp.NetworkError, match=message) as caught:
        read(CLEAN.replace(old, new))
    assert len(str(caught.value).splitlines()) == 1


def test_two_synapses_cannot_share_a_label(read):
    text = CLEAN.replace("GABA", "x.synapse").replace("I:", "E.x:").replace(" I,", " E.x,")
    with pytest.raises(mp.NetworkError, match="both be labelled 'E.x.synapse'"):
        read(text)


def test_a_rise_time_in_seconds_gets_a_warning(read):
    with pytest.warns(mp.UnitsWarning, match="line 6.*tau_rise.*`0.0005 s`"):
        read(CLEAN.replace("0.5", "0.0005"))


@pytest.mark.parametrize(
    ("full", "others"),
    [
        ("E.synapses.AMPA.tau", ["E.AMPA.tau", "AMPA.tau", "populations.E.synapses.AMPA.tau"]),
        ("E.neuron.tau", ["E.hazard.tau", "E.tau"]),
        ("I.hazard.parameters.k", ["I.neuron.parameters.k", "I.neuron.k", "k"]),
        ("E->E.GABA.J", ["E->E#2.J", "e→e.gaba.j"]),
        ("I->E.GABA.delay", ["I->E.delay"]),
        ("I.tau_s", ["tau_s"]),
    ],
)
def test_the_names_of_a_parameter(read, full, others):
    network = read(CLEAN)
    before = network.parameters()
    assert full in before
    for name in others:
        after = network.with_parameters({name: 1.25}).parameters()
        assert after == before | {full: 1.25} and after[name] == 1.25


@pytest.mark.parametrize("name", ["E->E.J", "tau", "tau_rise"])
def test_a_name_that_could_mean_two_is_refused(read, name):
    with pytest.raises(mp.NetworkError, match="could be .* or "):
        read(CLEAN).with_parameters({name: 1})


def test_sections_of_one_network_make_another():
    network = one_population()
    parts = {"populations": network.populations, "connections": network.connections}
    assert mp.Network.from_dict(parts) == network
