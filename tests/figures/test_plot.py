"""Every result has a figure, and every variable a line in the manual."""

import io
import pydoc
import runpy

import numpy as np
import pytest
from conftest import DATA, ROOT, solved

import macroprc as mp
from macroprc.cli import main

WITHOUT_RESULT = {
    "from_brian2",
    "from_nest",
    "join_networks",
    "network_of",
    "observe",
    "plot",
    "read_network",
    "read_result",
    "tune",
    "write_result",
}


def test_every_result_is_drawn_and_described():
    results = runpy.run_path(str(ROOT / "tools/every_result.py"))["every_result"]()
    assert {name for name in mp.__all__ if name.islower()} - set(results) == WITHOUT_RESULT
    for name, result in results.items():
        figure = mp.plot(result)
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        assert figure.texts if not figure.axes else all(axes.has_data() for axes in figure.axes), (
            name
        )
        assert not any("kHz" in axes.get_ylabel() + axes.get_title() for axes in figure.axes), name
    page = runpy.run_path(str(ROOT / "tools/write_reference.py"))["results_page"](results)
    assert (ROOT / "docs/reference/results.md").read_text("utf-8") == page


def test_each_population_has_its_own_axes_in_hertz():
    adjoint = solved("kinetics")[1]
    figure = mp.plot(adjoint)
    for label, name, factor in (("Activity $A$ (Hz)", "A", 1e3), ("$Z_h$ (rad/ms)", "Z_h", 1)):
        peaks = [
            axes.lines[0].get_ydata().max() for axes in figure.axes if axes.get_ylabel() == label
        ]
        np.testing.assert_allclose(peaks, factor * adjoint[name].max("phase"), rtol=0.01)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "file", sorted((DATA / "format1").glob("*.nc")), ids=lambda path: path.stem
)
def test_a_result_of_the_release_is_drawn(file):
    figure = mp.plot(mp.read_result(file))
    assert any(axes.has_data() for axes in figure.axes) or len(figure.texts) > 1


def test_a_selection_is_drawn_or_refused():
    cycle = solved("kinetics")[0]
    assert len(mp.plot(cycle.sel(population=["I"])).axes) == 2
    for bad, cause in (
        (cycle.isel(population=0), "whole result"),
        (mp.network_of(cycle), "neuron_curves"),
    ):
        with pytest.raises(mp.NetworkError, match=cause):
            mp.plot(bad)


def test_the_command_leads_with_the_headlines_and_draws_even_without_a_rhythm(tmp_path, capsys):
    assert (
        main(["prc", str(ROOT / "config/networks/excitatory.yaml"), "-o", str(tmp_path / "a.svg")])
        == 0
    )
    lines = capsys.readouterr().out.splitlines()
    rate = 1e3 * float(solved("excitatory")[0]["A"].mean())
    assert lines[:2] == ["frequency: 95.0768 Hz", f"E: mean rate {rate:.6g} Hz"]
    assert "rad/ms, type I (" in lines[3] and lines[5].startswith("period: 10.5178")
    assert main(["prc", str(DATA / "hard/sparse_rest.yaml"), "-o", str(tmp_path / "b.svg")]) == 3
    assert (
        "Activity" in (tmp_path / "a.svg").read_text()
        and "Power" in (tmp_path / "b.svg").read_text()
    )


def test_help_is_an_overview():
    for name in (name for name in mp.__all__ if name.islower()):
        call = pydoc.render_doc(getattr(mp, name), renderer=pydoc.plaintext).splitlines()[2]
        assert name in mp.__doc__ and call.startswith(f"{name}(") and len(call) < 160
