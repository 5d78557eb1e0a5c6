"""The shelf of published models."""

import pytest

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.figures.published import draw_published
from macroprc.paper.claims.published import claims_of, outcome
from macroprc.paper.headlines import HEADLINES
from macroprc.study.folder import shipped_network, shipped_networks


def test_each_model_on_the_shelf_has_a_headline_and_is_written_as_it_is(tmp_path, capsys):
    assert main(["example"]) == 0
    listed = capsys.readouterr().out
    assert shipped_networks()["Published models"].keys() <= HEADLINES.keys()
    for name in HEADLINES:
        assert (
            name in listed
            and main(["example", name, "-o", str(file := tmp_path / f"{name}.yaml")]) == 0
        )
        assert mp.read_network(file).names and file.read_text("utf-8").startswith("# ")
    assert main(["example", "brunel", "-o", str(file)]) == main(["example", "brunell"]) == 2
    assert "did you mean 'brunel'" in capsys.readouterr().err


def test_the_quick_ones_have_their_headlines_and_another_network_has_not():
    found = {}
    for name in ("brunel_hakim", "dumont_ping", "duchet_tremor"):
        found[name] = outcome(mp.read_network(shipped_network(name)), HEADLINES[name], 0, 1)
        assert {claim.row(name)[-1] for claim in claims_of(found[name], HEADLINES[name])} == {
            "pass"
        }
    assert [c.row("")[-1] for c in claims_of(found["dumont_ping"], HEADLINES["qif_ping"])] == [
        "pass",
        "fail",
    ]
    assert len(draw_published(found).axes) == 3


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"neuron": {"kind": "eif"}}, "there is no kind 'eif'; state its equations"),
        ({"neuron": {"kind": "iaf_psc_exp"}}, "`macroprc import` reads NEST's"),
        ({"stdp": {"tau": 20}}, "no long-term plasticity"),
        ({"gap_junctions": 0.1}, "no gap junctions"),
    ],
)
def test_what_is_lacking_is_said_plainly(change, said):
    data = {
        "populations": {"E": {"I_ext": 1, "tau_s": 5, "neuron": {"kind": "izhikevich"}} | change}
    }
    with pytest.raises(mp.NetworkError, match=said) as caught:
        mp.Network.from_dict(data)
    assert "did you mean" not in str(caught.value)
