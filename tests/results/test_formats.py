"""Files of every released format still open. Never edit a sample to pass."""

import shutil

import numpy as np
import pytest
import xarray as xr
from conftest import DATA

import macroprc as mp
from macroprc.results.formats import migrated, migrated_section
from macroprc.study.audit import MISSING, OTHER_RELEASE, Audit


def test_a_truncated_or_newer_file_is_refused_by_name(tmp_path, cycle):
    mp.write_result(cycle.assign_attrs(format_version=2), tmp_path / "newer.nc")
    with pytest.raises(mp.NetworkError, match="newer.nc has format version 2"):
        mp.read_result(tmp_path / "newer.nc")
    with pytest.raises(mp.NetworkError, match="newer.nc has format version 2"):
        mp.solve_adjoint(xr.load_dataset(tmp_path / "newer.nc"))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:9000])
    with pytest.raises(mp.NetworkError, match="cut.nc: is truncated"):
        mp.read_result(tmp_path / "cut.nc")


def test_files_of_format_1_open_and_work():
    folder = DATA / "format1"
    network = mp.read_network(folder / "network.yaml")
    cycle, adjoint, prc = (
        mp.read_result(folder / f"{name}.nc") for name in ("cycle", "adjoint", "direct_prc")
    )
    assert float(mp.find_cycle(network)["period"]) == pytest.approx(
        float(cycle["period"]), abs=1e-8
    )
    pulse = mp.Pulse("I", "synapse", 2, 1)
    fresh, stored = (
        mp.predict_prc(each, pulse, 8)["phase_shift"] for each in (mp.solve_adjoint(cycle), adjoint)
    )
    np.testing.assert_allclose(fresh, stored, atol=1e-8)
    np.testing.assert_allclose(
        mp.direct_prc(cycle, pulse, 8)["phase_shift"], prc["phase_shift"], atol=2e-4
    )
    assert mp.pulse_train_locking(prc)["upper"] > 2 * np.pi / cycle["period"]
    assert mp.period_sensitivity(adjoint).sizes["parameter"] == len(network.parameters())
    for path in folder.glob("*.nc"):
        assert mp.read_result(path).attrs["format_version"] == 1
    assert mp.read_network(folder / "kinds.json").names == ("gamma", "srm", "formula", "table")


def test_what_the_first_release_did_not_store_follows_from_the_rest():
    cycle, adjoint, sweep = (
        mp.read_result(DATA / f"format1/{name}.nc") for name in ("cycle", "adjoint", "sweep")
    )
    fresh = mp.solve_adjoint(cycle)
    assert migrated(fresh) is fresh
    assert list(migrated(adjoint)["synapse"].values) == list(fresh["synapse"].values)
    np.testing.assert_allclose(migrated(adjoint)["Z_p"][:, 0], fresh["Z_p"][:, 0], atol=1e-8)
    assert ((migrated(sweep)["branch"] == 1) == (sweep["status"] == "rhythm")).all()


@pytest.mark.parametrize("version", [1, 2])
def test_a_record_of_a_release_is_told_apart_from_an_edit(version, tmp_path):
    """A sample is one result of a study, so the others are missing."""
    study = shutil.copytree(DATA / f"format{version}/study", tmp_path / "study")
    name = "networks/small/steady.nc"

    def findings():
        return [str(each) for each in Audit(study).findings() if each.kind != MISSING]

    assert Audit(study).records[name]["format_version"] == version
    assert mp.read_result(study / "results" / name)["A"].size == 1
    (finding,) = findings()
    assert finding.startswith(f"{OTHER_RELEASE}: results: 1 are intact")
    file = study / "config/networks/small.yaml"
    file.write_text(file.read_text().replace("I_ext: 4", "I_ext: 5"))
    assert findings()[0].startswith(f"stale: results/{name}")


def test_a_default_that_a_release_recorded_is_no_edit():
    assert migrated_section({"trials": 4, "seed": 0}, {"trials": 5}) == {"trials": 4}
    assert migrated_section({"seed": 0}, {"seed": 1}) == {"seed": 0}
    assert migrated_section({"seed": 1}, {}) == {"seed": 1}
