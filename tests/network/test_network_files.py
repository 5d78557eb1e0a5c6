import json
import pickle

import numpy as np
import pytest
import xarray as xr
import yaml
from conftest import DATA, ROOT, one_population
from hypothesis import given, settings
from hypothesis import strategies as st

import macroprc as mp
from macroprc.arguments import limits
from macroprc.study.config import read_config

CLEAN = """\
populations:
  E:
    I_ext: 2
    tau_s: 10
    hazard: {kind: exp_recovery, T_ref: 7, tau: 0.5}
connections:
  - {from: E, to: E, J: -1000}
"""
EXPECTED = one_population(J=-1000, T_ref=7, tau=0.5)


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return mp.read_network(tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.5", "5e-1"),
        ("0.5", ".5"),
        ("-1000", "-1E3"),
        ("-1000", "−1000"),
        ("-1000", "-1_000"),
        ("I_ext: 2", "I_ext: +2"),
        ("I_ext: 2", 'I_ext: "2"'),
        ("I_ext: 2", "i_EXT:\t2  # a note"),
        ("tau_s: 10", "tau_s: 010"),
        ("tau_s: 10", "tau_s: 10 ms"),
        ("T_ref: 7", "T_ref: 0.007 s"),
        ("exp_recovery", "Exp_Recovery"),
        ("populations", "Populations"),
        ("\n", "  \r\n\r\n"),
        ("\n", "\r"),
        ("  ", "\t"),
        (" ", "\u00a0"),
        ("populations:", "---\npopulations:"),
        (
            "populations:\n  E:\n",
            "x-base: &b {tau_s: 3, I_EXT: 9}\npopulations:\n  E:\n    <<: *b\n",
        ),
        ("  - {from", "  {from"),
        (CLEAN, f"```yaml\n{CLEAN}```"),
    ],
)
def test_a_file_as_people_type_it(read, old, new):
    assert read(CLEAN.replace(old, new)) == EXPECTED


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_as_programs_save_it(read, encoding):
    assert read(("# Pérez\n" + CLEAN).encode(encoding), "net.yml") == EXPECTED


@pytest.mark.parametrize("indent", [None, 2, "\t"])
def test_json(read, indent):
    assert read(json.dumps(yaml.safe_load(CLEAN), indent=indent), "net.json") == EXPECTED


@pytest.mark.parametrize(
    "name", ["NO", "on", "1", "1.50", "null", "L2/3 Pyr", "hazard", "gamma", "Ε→", "$x_1"]
)
def test_any_name_is_a_name(read, name):
    network = read(CLEAN.replace("E", name))
    assert network.names == (name,) == (network.connections[0].source,)
    assert mp.Network.from_dict(json.loads(network.dynamics())) == network


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau_s: 10", "tau_s: 10\n    tau_s: 5", "line 5: tau_s is repeated from line 4; keep one"),
        ("tau_s: 10", "tau_s: 10\n    TAU_S: 5", "line 2: populations.E: tau_s is given twice"),
        ("tau_s", "taus", "line 4: populations.E.taus: unknown key; did you mean 'tau_s'"),
        ("T_ref", "Tref", "line 5: populations.E.hazard.Tref: unknown key; did you mean 'T_ref'"),
        (
            "connections",
            "conections",
            "line 6: conections: unknown key; did you mean 'connections'",
        ),
        (
            "exp_recovery",
            "exp_recover",
            "line 5: .*kind: unknown kind 'exp_recover'; did you mean 'exp_recovery'",
        ),
        (
            "to: E",
            "to: e",
            r"line 7: connections\[1\].to: unknown population 'e'; did you mean 'E'",
        ),
        ("I_ext: 2", "I_ext: .nan", "line 3: populations.E.I_ext: .nan is not a finite number"),
        ("I_ext: 2", "I_ext: 1e999", "not a finite number"),
        ("I_ext: 2", "I_ext: true", "a number is needed"),
        ("I_ext: 2", "I_ext: 2,5", "comma"),
        ("I_ext: 2", "I_ext: 2 ms", "no unit"),
        ("    I_ext: 2\n", "", "line 2: populations.E.I_ext: is missing"),
        ("tau: 0.5", "tau: -1", "line 5: populations.E.hazard.tau: is -1.*at least 0"),
        ("tau_s: 10", "tau_s: 0", "more than 0"),
        ("    tau_s", "\ttau_s", "line [34]: .*tab"),
        (
            "-1000}",
            "1}\n  - {from: E, to: E, J: 2}",
            r"line 8: connections\[2\]: repeats connections\[1\]",
        ),
        ("-1000}", "1}\nsweep: {taux: [1]}", "line 8: sweep.taux: 'taux' is no parameter"),
        ("-1000}", "1}\nsweep: {tau: [-1, 1]}", "line 8: sweep.tau: .*at least 0"),
        (
            "-1000}",
            "1}\npulses: [{population: E, amplitude: 1, duration: 1, spiking: {neuron: 5}}]",
            "did you mean 'neurons'",
        ),
        ("-1000}", "1}\nsweep: {tau: [1, 40 Hz]}", "line 8: sweep.tau: 'Hz' .* is no unit"),
        ("-1000}", "1}\nbranch: {parameter: I_ext, from: 0, to: 1 s}", "line 8: branch: 's'"),
        ("-1000}", "1, delay: lag}\nshared: {lag: 4 Hz}", "line 8: shared.lag: .*give it in ms"),
        ("-1000}", "1, inputs: }", r"line 7: connections\[1\].inputs: is blank"),
        ("-1000}", "1, inputs}", "line 7: .*inputs: is blank"),
        ("-1000}", "1,5}", "line 7: .*5: is blank.*decimal points"),
        ("-1000}", "1}\n  -", r"line 8: connections\[2\]: is blank"),
        ("-1000}", "1}\nrhythm:\n  period: # to do", "line 9: rhythm.period: is blank"),
        ("  - {from", "#  - {from", "line 6: connections: is blank"),
        ("-1000}", "1}\nsensitivity: maybe", "line 8: sensitivity: true or false is needed"),
        ("-1000}", "1}\nformat_version: 2", "format version 1, not 2"),
        ("-1000}", "1}\n---\na: 1", "second document"),
        ("-1000}", "1", "line 8: not valid YAML"),
        (CLEAN, "# nothing\n", "line 1: the file is empty"),
        (CLEAN, "- 1\n", "must be a mapping"),
    ],
)
def test_an_error_names_the_file_line_key_and_remedy(read, old, new, message):
    with pytest.raises(mp.NetworkError, match=message) as caught:
        read(CLEAN.replace(old, new))
    assert all("net.yaml, line " in line for line in str(caught.value).splitlines())


BLANK_REVERSAL = (DATA / "blank_reversal.yaml").read_text()


@pytest.mark.parametrize("blank", ["reversal:", "gate:", 'gate: ""'])
def test_a_blank_value_is_no_missing_key(read, blank):
    with pytest.raises(mp.NetworkError, match=r"line 8: populations.I.synapses.GABA.\w+: is blank"):
        read(BLANK_REVERSAL.replace("reversal:", blank))


def test_a_written_null_means_none(read):
    current = read(BLANK_REVERSAL.replace("reversal:", ""))
    data = yaml.safe_load(BLANK_REVERSAL)
    assert read(yaml.safe_dump(data)) == read(json.dumps(data)) == current
    assert mp.Network.from_dict(data) == current
    data["populations"]["I"]["synapses"]["GABA"]["gate"] = ""
    with pytest.raises(mp.NetworkError, match="gate: is blank"):
        mp.Network.from_dict(data)
    assert mp.network_of(xr.Dataset(attrs={"network": json.dumps(data)})).names == ("I",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nfigures:", "line 2: figures: is blank"),
        ("figure4:", "line 1: figure4: is blank"),
        ("networks: [a]", "networks: text is needed here, not a list"),
        ("figure8: {networks: [a, b, c, d, e]}", "past the limit of 4"),
        ("deposit: {date: soon}", "a date like 2026-12-25 is needed here, not 'soon'"),
        ("deposit: {authors: {name: A, orcid: 12}}", "an ORCID iD is like"),
    ],
)
def test_a_bad_config_is_refused_in_our_words(tmp_path, text, message):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(text)
    with pytest.raises(mp.NetworkError, match=message):
        read_config(tmp_path)


def test_too_many_variables_are_refused_in_our_words():
    state = {f"x{k}": {"reset": 0, "derivative": 1} for k in range(13)}
    with pytest.raises(mp.NetworkError, match="state: has too many entries, past the limit of 12"):
        one_population(hazard={"kind": "equations", "state": state, "rate": 1})


def test_an_accent_is_the_same_in_either_form(read):
    assert read(CLEAN.replace("E:", "e\u0301:").replace("E,", "\u00e9,")).names == ("\u00e9",)


def test_all_errors_come_at_once(read):
    text = (
        CLEAN.replace("I_ext: 2", "I_ext: x\n    I_ext: y")
        .replace("tau:", "tua:")
        .replace("to: E", "to: F")
    )
    with pytest.raises(mp.NetworkError) as caught:
        read(text)
    assert len(str(caught.value).splitlines()) == 4


def test_two_pathways_with_different_delays_are_no_slip(read):
    assert "E->E#2.delay" in read(CLEAN + "  - {from: E, to: E, J: 2, delay: 3}").parameters()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau_s: 10", "tau_s: 0.01", "line 4.*`0.01 s`"),
        ("exp_recovery, T_ref: 7, tau: 0.5", "gamma, shape: 2, rate: 40", "`40 Hz`"),
    ],
)
def test_doubtful_units_get_a_warning(read, old, new, message):
    with pytest.warns(mp.UnitsWarning, match=message):
        read(CLEAN.replace(old, new))


BOMB = "x-0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"x-{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN + "#" * limits.FILE_BYTES,
        BOMB + CLEAN,
        "a: " + "[" * 5000 + "]" * 5000,
        "populations:\n" + "".join(f"  P{i}: {{}}\n" for i in range(101)),
        CLEAN + "sweep: {J: {from: 0, to: 1, points: 1e9}}",
        CLEAN + "sweep: {J: {from: 0, to: 1, points: 400}, tau: {from: 0, to: 1, points: 400}}",
    ],
    ids=["size", "aliases", "depth", "populations", "points", "grid"],
)
def test_limits(read, text):
    with pytest.raises(mp.NetworkError, match="past the limit"):
        read(text)


def test_a_network_is_immutable_and_travels():
    network = mp.read_network(ROOT / "config/networks/excitatory.yaml")
    with pytest.raises((TypeError, ValueError)):
        network.populations["E"].I_ext = 1
    with pytest.raises(TypeError):
        network.populations["I"] = None
    assert pickle.loads(pickle.dumps(network)) == network == mp.Network.from_dict(network.to_dict())
    assert len({network, network}) == 1


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 6),
    st.text(" \n\t:-{}[],&*!#'\"|>%@`?<0e.E\x00\x85é", max_size=5),
)
def test_a_damaged_file_is_a_network_or_a_clear_error(tmp_path_factory, at, removed, inserted):
    file = tmp_path_factory.getbasetemp() / "damaged.yaml"
    file.write_text(CLEAN[:at] + inserted + CLEAN[at + removed :], "utf-8")
    try:
        assert mp.read_network(file).names
    except mp.NetworkError as error:
        assert "damaged.yaml" in str(error)


ROWS = [(h, r, round(0.25 * (h + 1) * r, 3)) for h in (0, 1.5) for r in (0, 2.5, 5)]
TABLE = CLEAN.replace("exp_recovery, T_ref: 7, tau: 0.5", "table, file: my rates.csv")


def table_text(delimiter=",", mark=".", header=("h", "r", "S"), rows=ROWS):
    lines = [header, *([str(value).replace(".", mark) for value in row] for row in rows)]
    return "\n".join(delimiter.join(line) for line in lines) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        table_text(),
        table_text(";", ","),
        table_text("\t", ","),
        table_text("  "),
        table_text(rows=[("-", "ms", "Hz"), *((h, r, 1000 * S) for h, r, S in ROWS)]) + "# end\n",
        table_text(rows=[("# mV", "s", "1/s"), *((h, r / 1000, 1000 * S) for h, r, S in ROWS)]),
        table_text(header=("h_mV", "age_ms", "rate_Hz"), rows=[(*at, 1e3 * S) for *at, S in ROWS]),
        "# %ECSV 1.0\n# ---\n# datatype: [{name: h}, {name: r}, {name: S, unit: 1 / s}]\n"
        + table_text(" ", rows=[(*at, 1000 * S) for *at, S in ROWS]),
        "Hazard S\n" + table_text(),
        table_text('","', ",").replace("\n", '"\n"').join('""'),
        "Hazard of h and r, fitted\n\n" + table_text(";").replace("\n", ";\r\n;;\r\n"),
        table_text(
            header=("S (Hz)", "Age [s]", "H"),
            rows=[(1000 * S, r / 1000, h) for h, r, S in ROWS[::-1]],
        ),
    ],
)
def test_a_table_as_spreadsheets_save_it(read, tmp_path, text):
    (tmp_path / "my rates.csv").write_text(text, "utf-16")
    hazard = read(TABLE).populations["E"].hazard
    assert (hazard.h, hazard.r) == ((0, 1.5), (0, 2.5, 5))
    np.testing.assert_allclose(np.ravel(hazard.S), [S for *_, S in ROWS])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table_text(",", ","), "line 2: has 4 cells"),
        (table_text(rows=ROWS[1:]), "0 rows for h = 0, r = 0"),
        (table_text().replace("0.625", "n/a"), "line 3: 'n/a' is not a finite number"),
        (table_text().replace("0.625", "-1"), "rate at h = 0, r = 2.5 is -1"),
        (table_text(";").replace("0.625", "1,250"), "ambiguous"),
        (
            table_text(header=("h", "r", "S (Hz)"), rows=[("-", "ms", "kHz"), *ROWS]),
            "keep one unit",
        ),
        ("# All rates are in spikes/s\n" + table_text(), "line 1: this mentions 'spikes/s'"),
        (table_text(header=("a", "b", "c")), "no header"),
        (table_text() + "#N/A,1,1\n", "line 8: '#N/A' is not a finite number"),
    ],
)
def test_a_bad_table(read, tmp_path, text, message):
    (tmp_path / "my rates.csv").write_text(text)
    with pytest.raises(mp.NetworkError, match=message):
        read(TABLE)


@pytest.mark.parametrize(
    ("time", "rate"), [("seconds", "spikes/s"), ("sec", "s-1"), ("Seconds", "s⁻¹"), ("s", "s^-1")]
)
def test_headings_and_values_take_the_same_units(read, tmp_path, time, rate):
    rows = [(h, r / 1000, 1000 * S) for h, r, S in ROWS]
    (tmp_path / "my rates.csv").write_text(
        table_text(header=("h", f"r ({time})", f"S [{rate}]"), rows=rows), "utf-8"
    )
    hazard = read(TABLE).populations["E"].hazard
    np.testing.assert_allclose(
        [*hazard.r, *np.ravel(hazard.S)], [0, 2.5, 5, *(S for *_, S in ROWS)]
    )
    gamma = f"gamma, shape: 2, T_ref: 0.007 {time}, rate: 40 {rate}"
    hazard = read(CLEAN.replace("exp_recovery, T_ref: 7, tau: 0.5", gamma)).populations["E"].hazard
    assert (hazard.T_ref, hazard.rate) == (7, 0.04)
