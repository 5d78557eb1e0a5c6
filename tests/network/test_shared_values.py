"""Values that several keys share by name."""

import pytest
from conftest import period_slope

import macroprc as mp

TEXT = """\
Shared: {g: 3, T: 0.008 s, delay: 4}
populations:
  A: &cells
    I_ext: 4
    tau_s: 5
    Hazard: {kind: formula, T_ref: T, rate: exp(h) * (1 - exp((T_ref - r) / g)), parameters: {g: g}}
  B: *cells
connections:
  - {from: A, to: A, J: −20 * g, delay: delay}
  - {from: A, to: B, j: g*-5, delay: 0.5*delay}
  - {from: B, to: A, J: -g, delay: 1}
"""


def read(tmp_path, text=TEXT):
    (tmp_path / "own.yaml").write_text(text, "utf-8")
    return mp.read_network(tmp_path / "own.yaml")


def test_a_name_moves_its_keys_together_until_one_is_set_alone(tmp_path):
    network = read(tmp_path)
    assert [link.J for link in network.connections] == [-60, -15, -3]
    assert mp.Network.from_dict(network.to_dict()) == network
    moved = network.with_parameters({"g": 4, "T": "7 ms", "delay": 3})
    assert [(link.J, link.delay) for link in moved.connections] == [(-80, 3), (-20, 1.5), (-4, 1)]
    assert moved.parameters()["B.T_ref"] == 7 and moved.parameters()["B.hazard.parameters.g"] == 4
    apart = network.with_parameters({"B->A.J": -1}).with_parameters({"g": 4})
    assert [link.J for link in apart.connections] == [-80, -20, -1]
    assert network.with_parameters(network.parameters()) == network


def test_a_sensitivity_and_a_sweep_take_a_name(tmp_path):
    network = read(tmp_path)
    mp.write_result(mp.solve_adjoint(mp.find_cycle(network)), tmp_path / "adjoint.nc")
    adjoint = mp.read_result(tmp_path / "adjoint.nc")
    assert mp.network_of(adjoint) == network
    found = mp.period_sensitivity(adjoint)["sensitivity"]
    for name in ("g", "T"):
        assert float(found.sel(parameter=name)) == pytest.approx(
            period_slope(network, name), abs=1e-6
        )
    periods = mp.sweep_parameters(network, {"g": [2.99, 3.01]})["period"]
    assert periods.diff("g").item() / 0.02 == pytest.approx(
        float(found.sel(parameter="g")), rel=1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("delay: 4}", "delay: 4, spare: 1}", "shared.spare: no key uses it"),
        ("delay: 4}", "delay: -4}", r"line 9: connections.*delay"),
        ("g: 3,", "g: three,", "line 1: shared.g"),
        ("J: -g", "J: -G", "line 11.*'-G'"),
        ("J: -g", "J: g + 1", r"line 11.*'g \+ 1'"),
        ("g: 3,", "g: {value: 3, keys: {A.I_ext: 1}},", "A.I_ext is not 1 times it"),
    ],
)
def test_a_bad_use_is_refused(tmp_path, old, new, cause):
    with pytest.raises(mp.NetworkError, match=cause):
        read(tmp_path, TEXT.replace(old, new))
