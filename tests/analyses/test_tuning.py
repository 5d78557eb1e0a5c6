"""From a network at rest to the rhythm that is wanted. The tutorial does so for sparse cells."""

import re
import shlex

import numpy as np
import pytest
from conftest import DATA, one_population, reference_network

import macroprc as mp
from macroprc.cli import main

REST = one_population(-2, -30, 3, T_ref=8, tau_s=5, delay=4)
TEXT = """\
shared: {lag: 4 ms}
populations:
  I: {I_ext: -2, tau_s: 5, neuron: {kind: exp_recovery, T_ref: 2*lag, tau: 3}}
connections: [{from: I, to: I, J: -30, delay: lag}]
sensitivity: true
"""


def measures(network):
    cycle = mp.find_cycle(network)
    return [*(1e3 * cycle["A"].mean("phase").values), 1e3 / float(cycle["period"])]


def test_the_verdict_says_how_much_stronger_the_loop_must_be():
    with pytest.raises(mp.NoRhythmError, match="macroprc explore") as caught:
        mp.find_cycle(REST)
    hertz, percent = map(
        float, re.search(r"at (\S+) Hz, where its loops return (\S+)%", str(caught.value)).groups()
    )
    J = -30 * 100 / percent  # and I_ext keeps the rate as it is
    critical = REST.with_parameters({"J": J, "I_ext": -2 + (-30 - J) * caught.value.rates[0]})
    mode = mp.steady_states(critical, 1).isel(state=0, mode=0)
    assert abs(mode["growth_rate"]) < 1e-3
    assert 500 / np.pi * mode["angular_frequency"] == pytest.approx(hertz, abs=0.1)


@pytest.mark.parametrize(
    "network",
    [
        REST,
        mp.read_network(DATA / "hard/sparse_rest.yaml"),
        reference_network("lif_inhibitory").with_parameters({"delay": 1}),
    ],
    ids=["one population", "sparse cells", "lif"],
)
def test_a_confirmed_change_crosses_a_hopf_point_and_gives_its_rhythm(network):
    found = mp.explore(network, 2)
    sure = found.isel(parameter=found["confirmed"].values)
    assert sure.sizes["parameter"] >= 2 and (np.diff(sure["distance"]) > -1e-6).all()
    for name in sure["parameter"].values:
        row = sure.sel(parameter=name)
        mode = mp.steady_states(network.with_parameters({name: row["hopf_value"]}), 1).isel(
            state=0, mode=0
        )
        assert abs(mode["growth_rate"]) < 1e-6
        assert 500 / np.pi * mode["angular_frequency"] == pytest.approx(
            float(row["hopf_frequency"]), rel=1e-5
        )
    past = network.with_parameters({name: row["rhythm_value"]})
    assert measures(past)[-1] == pytest.approx(float(row["rhythm_frequency"]), rel=1e-3)


def test_near_a_hopf_point_every_estimate_is_right():
    hopf = mp.bifurcation_points(REST, "I_ext", -2, 3)["value"].item()
    network = REST.with_parameters({"I_ext": hopf - 0.01})
    rough, sure = mp.explore(network, 0), mp.explore(network, 3)
    for name in sure["parameter"].values[:3]:
        changes = [
            float((each["hopf_value"] - each["value"]).sel(parameter=name))
            for each in (rough, sure)
        ]
        assert changes[0] == pytest.approx(changes[1], rel=0.03)


@pytest.mark.parametrize(
    ("network", "free", "rates", "frequency"),
    [
        (REST, ["I_ext", "J", "delay"], {"E": "30 Hz"}, 60),
        (REST, "I_ext", None, "0.09 kHz"),
        (one_population(), ["I_ext", "I_ext"], {"E": 0.096}, None),
        (reference_network("lif_inhibitory"), ["I_ext", "J", "delay"], {"I": "15 Hz"}, 45),
        (reference_network("noisy_inhibitory"), ["I_ext", "sigma", "delay"], {"I": "20 Hz"}, 80),
    ],
    ids=["from rest", "a frequency alone", "a rate alone", "lif", "noisy_lif"],
)
def test_the_targets_are_met(network, free, rates, frequency):
    tuned = mp.tune(network, free, rates, frequency)
    rate, hertz = measures(tuned)
    if rates:
        (given,) = rates.values()
        assert rate == pytest.approx(
            float(given[:-3]) if isinstance(given, str) else 1e3 * given, rel=1e-6
        )
    if frequency:
        assert hertz == pytest.approx(90 if isinstance(frequency, str) else frequency, rel=1e-6)
    changed = {
        name for name, value in tuned.parameters().items() if value != network.parameters()[name]
    }
    assert changed == {network.parameter(name).name for name in np.atleast_1d(free)}


def test_without_a_frequency_a_network_may_stay_at_rest():
    tuned = mp.tune(
        mp.read_network(DATA / "hard/sparse_rest.yaml"),
        ["E.I_ext", "I.I_ext"],
        {"E": "2 Hz", "I": "8 Hz"},
    )
    state = mp.steady_states(tuned, 1).isel(state=0)
    np.testing.assert_allclose(state["A"], [0.002, 0.008], rtol=1e-8)
    assert state["stable"]


def test_an_unreachable_target_gets_the_nearest_and_the_reason():
    with pytest.raises(
        mp.UnreachableError, match=r"nearest is a rhythm of (\S+) Hz.*fades away"
    ) as caught:
        mp.tune(REST, "I_ext", frequency=40)
    reported = float(re.search(r"rhythm of (\S+) Hz", str(caught.value))[1])
    assert measures(caught.value.nearest)[-1] == pytest.approx(reported, rel=1e-4)
    with pytest.raises(mp.UnreachableError, match="2 targets need at least 2"):
        mp.tune(one_population(), "tau", {"E": "80 Hz"}, 95)
    with pytest.raises(mp.UnreachableError, match="no rhythm was reached") as caught:
        mp.tune(one_population(-2, 0), "tau_s", frequency=40)
    assert caught.value.nearest is None


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mp.tune(REST, "I_ext", {"E": 4}), "for hertz write '4 Hz'"),
        (lambda: mp.tune(REST, "I_ext"), "rates to tune to, a frequency"),
        (lambda: mp.tune(REST, [], frequency=40), "at least one"),
        (lambda: mp.tune(REST, "Iext", frequency=40), "E.I_ext"),
        (lambda: mp.explore(one_population()), "find_cycle finds its rhythm"),
        (lambda: mp.explore(one_population(-2, 0)), "no loop"),
    ],
)
def test_a_bad_request_is_refused(call, cause):
    with pytest.raises(mp.NetworkError, match=cause):
        call()


def test_the_command_that_explore_suggests_writes_a_tuned_file(tmp_path, capsys):
    (file := tmp_path / "it's mine.yaml").write_text(TEXT)
    assert main(["explore", str(file), "--confirm", "1"]) == 0
    program, *words, _ = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert program == "macroprc" and "lag" in words and main([*words, "70"]) == 0
    tuned = mp.read_network(written := tmp_path / "it's mine_tuned.yaml")
    rate = float(words[words.index("--rates") + 1][2:-2])
    assert measures(tuned) == pytest.approx([rate, 70], rel=1e-6)
    assert tuned.sensitivity and "T_ref: 2*lag" in written.read_text()
    assert main([*words, "70"]) == main([*words, "70", "-o", str(file)]) == 2
    assert file.read_text() == TEXT
