"""What a result rests on is in its dataset, its figure, its table and the console alike."""

import csv

import numpy as np
import pytest
import yaml
from conftest import DATA, one_population, reference_network, solved

import macroprc as mp
from macroprc.cli import main
from macroprc.results.caveats import CAVEATS
from macroprc.results.headlines import negative_share, prc_types, to_error, to_relative_error
from macroprc.study.overview import headline_rows

TWO_RHYTHMS = DATA / "faults/two_rhythms.yaml"


def words_of(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.texts)


def too_strong():
    with pytest.warns(mp.AccuracyWarning, match="too strong"):
        return mp.predict_prc(solved("excitatory")[1], mp.Pulse("E", "current", 2, 1))


def read_early():
    pulse = mp.Pulse("E", "current", 0.3, 1)
    found = mp.spiking_prc(solved("excitatory")[0], pulse, 2, 300, 2, wait=1)
    assert "asymptotic" not in found["phase_shift"].attrs["long_name"]
    return found


@pytest.mark.filterwarnings("ignore:a table has no place")
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("closure", lambda: solved("adapting")[1]),
        ("approximation", lambda: solved("brunel_fast")[1]),
        ("approximation", lambda: mp.steady_states(reference_network("brunel_fast"), 1)),
        ("linearity", too_strong),
        ("read_out", read_early),
    ],
)
def test_a_caveat_is_in_the_figure_and_in_each_row_of_the_table(tmp_path, name, make):
    sentence = (result := make()).attrs[name]
    assert sentence[-30:] in words_of(mp.plot(result))
    mp.write_result(result, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        assert {row[name] for row in csv.DictReader(file)} == {sentence}


def test_an_exact_result_has_none(adjoint):
    assert not CAVEATS.keys() & adjoint.attrs.keys()


@pytest.mark.parametrize("suffix", ["csv", "svg", "nc"])
def test_every_output_of_the_command_names_the_diffusion_approximation(tmp_path, capsys, suffix):
    file, output = DATA / "faults/brunel_slow.yaml", tmp_path / f"out.{suffix}"
    assert main(["prc", str(file), "--tolerance", "1e-3", "-o", str(output)]) == 0
    assert "\napproximation: " in capsys.readouterr().out
    assert b"pproximation" in output.read_bytes()


def test_the_command_names_both_rhythms(capsys):
    assert main(["prc", str(TWO_RHYTHMS)]) == 0
    output = capsys.readouterr().out
    assert output.startswith("frequency: 96.") and "other stable rhythms: 184" in output


def test_the_other_rhythm_names_the_first(tmp_path, capsys):
    (tmp_path / "fast.yaml").write_text(TWO_RHYTHMS.read_text() + "rhythm: {period: 5.4}\n")
    assert main(["prc", str(tmp_path / "fast.yaml")]) == 0
    output = capsys.readouterr().out
    assert output.startswith("frequency: 184.") and "other stable rhythms: 96" in output


@pytest.mark.parametrize(("asked", "period"), [({"rhythm": {"period": 5.4}}, 5.43), ({}, 10.4)])
def test_a_joined_network_keeps_the_rhythm_that_was_asked_for(asked, period):
    network = mp.Network.from_dict(mp.read_network(TWO_RHYTHMS).to_dict() | asked)
    links = [{"from": f"{a}.I", "to": f"{b}.I", "J": -1, "delay": 3} for a, b in ("ab", "ba")]
    joined = mp.join_networks({"a": network, "b": network}, links)
    assert mp.find_cycle(joined, 1e-4)["period"] == pytest.approx(period, rel=0.02)


def test_a_type_needs_a_lobe_that_matters(adjoint):
    assert adjoint["Z_h"].min() < 0 and prc_types(adjoint["Z_h"].values, 1e-8) == ["I"]
    sine = np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    curves = np.array([sine, sine + 0.5, sine + 0.95, -sine - 0.95, 0 * sine])
    assert prc_types(curves, 1e-8) == ["II", "II", "I", "I", "none"]
    assert negative_share(sine) == pytest.approx(0.5)


@pytest.mark.parametrize("follower", ["E.x", "E.synapse"])
def test_a_name_with_a_dot_does_not_lend_its_type_to_another(follower):
    text = (DATA / "faults/dotted_name.yaml").read_text().replace("E.x", follower)
    network = mp.Network.from_dict(yaml.safe_load(text))
    rows = headline_rows("net", {"adjoint": mp.solve_adjoint(mp.find_cycle(network, 1e-4))})
    assert {row[4]: row[6] for row in rows} == {follower: "none", "E": "I"}


def test_only_digits_that_are_right_are_printed(tmp_path, capsys):
    assert to_error(0.123456, 2e-3) == "0.12" and to_relative_error(95.0768, 1e-4) == "95.08"
    (tmp_path / "net.json").write_text(one_population().dynamics())
    assert main(["prc", str(tmp_path / "net.json"), "--tolerance", "1e-3"]) == 0
    (line,) = (each for each in capsys.readouterr().out.splitlines() if each.startswith("period"))
    shown = line.split()[1]
    assert abs(float(shown) - 10.5178087387) <= 10.0 ** -len(shown.partition(".")[2])


def test_a_rough_value_keeps_two_digits():
    assert [to_relative_error(value, 0.05) for value in (23.7, 0.595, 1681)] == [
        "24",
        "0.59",
        "1700",
    ]
