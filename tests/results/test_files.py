"""Stored results notice damage, no call replaces what it must not, and a cache is only a cache."""

import errno
import json
import os
import random
import stat

import netCDF4
import numpy as np
import pytest
import xarray as xr
from conftest import DATA, ROOT

import macroprc as mp
from macroprc.cli import commands
from macroprc.execution import compiler
from macroprc.study import code, recipes

PAPER = ROOT / "config/networks/excitatory.yaml"
RATES = "h,r,S\n-1,5,0.1\n-1,9,0.2\n1,5,0.3\n1,9,0.6\n"
WAVEFORM = "time (ms),current\n0,0\n1,2\n2,0\n"


@pytest.fixture
def result():
    return mp.read_result(DATA / "format1/adjoint.nc")


@pytest.fixture
def stored(result, tmp_path):
    mp.write_result(result, tmp_path / "adjoint.nc")
    return tmp_path / "adjoint.nc"


def flipped(content, byte, bit=7):
    return content[:byte] + bytes([content[byte] ^ 1 << bit]) + content[byte + 1 :]


def test_any_flipped_bit_is_refused(result, stored):
    content, chance = stored.read_bytes(), random.Random(0)
    values = [result[name].values.tobytes() for name in ("period", "phase")]
    places = [
        content.index(value)
        for value in (*values, b'"populations"', result["Z_h"].attrs["long_name"].encode())
    ]
    places += [*range(48), *range(len(content) - 90, len(content))]
    for byte in places + chance.sample(range(len(content)), 200):
        stored.write_bytes(flipped(content, byte, chance.randrange(8)))
        with pytest.raises(mp.NetworkError, match="adjoint.nc: is truncated, damaged"):
            mp.read_result(stored)


def test_a_zeroed_end_is_refused_though_it_took_the_checksum_with_it(stored):
    stored.write_bytes(stored.read_bytes()[:-100] + bytes(100))
    with pytest.raises(mp.NetworkError, match="damaged"):
        mp.read_result(stored)


def test_xarray_itself_refuses_a_damaged_array(result, stored):
    content = stored.read_bytes()
    stored.write_bytes(flipped(content, content.index(result["Z_h"].values.tobytes()) + 7))
    with pytest.raises(RuntimeError, match="HDF error"):
        xr.load_dataset(stored)


def test_the_same_result_gives_the_same_bytes(stored, tmp_path):
    mp.write_result(mp.read_result(stored), tmp_path / "again.nc")
    assert (tmp_path / "again.nc").read_bytes() == stored.read_bytes()


@pytest.mark.parametrize("read", [mp.read_result, xr.load_dataset])
def test_a_result_that_was_edited_and_saved_is_not_damaged(result, stored, read):
    edited = read(stored).isel(population=0, phase=3)
    edited["Z_h"] *= 2
    edited.to_netcdf(stored)
    assert mp.read_result(stored)["Z_h"] == 2 * result["Z_h"][0, 3]


def test_a_result_that_was_edited_in_place_is_not_damaged(result, stored):
    xr.Dataset({"mine": 2.0}).to_netcdf(stored, mode="a")
    assert mp.read_result(stored)["mine"] == 2
    mp.write_result(result, stored)
    with netCDF4.Dataset(stored, "r+") as file:
        file["period"][...] = 3
    assert mp.read_result(stored)["period"] == 3


def test_a_time_axis_has_only_attributes_of_the_declared_conventions(tmp_path):
    run = xr.Dataset(coords={"time": ("time", [0.0, 1.0], {"units": "ms"})})
    mp.write_result(run, tmp_path / "run.nc")
    with netCDF4.Dataset(tmp_path / "run.nc", "r+") as file:
        assert "units_metadata" not in file["time"].ncattrs()
        file["time"].units_metadata = "leap_seconds: none"  # as release 0.2.0 stored it
    assert mp.read_result(tmp_path / "run.nc").identical(run)


@pytest.mark.parametrize("name", ["net.yaml", "net.YML", "net.json", "Snakefile"])
def test_only_a_results_own_suffixes_are_written(result, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(mp.NetworkError, match="end it in .nc or .csv"):
        mp.write_result(result, tmp_path / name)
    (tmp_path / "link.nc").symlink_to(name)
    with pytest.raises(mp.StorageError, match=f"is a link to .*{name}, another kind of file"):
        mp.write_result(result, tmp_path / "link.nc")
    assert (tmp_path / name).read_text() == "mine"


@pytest.fixture
def refusal(monkeypatch, capsys):
    """The message of a command that must fail before it computes."""
    monkeypatch.delattr(commands, "_about")

    def message(*words):
        assert commands.main(list(map(str, words))) in (1, 2)
        return capsys.readouterr().err

    return message


@pytest.mark.parametrize("name", ["rates.csv", "wave.csv", "link.csv", "rates.nc"])
def test_no_result_replaces_a_table_or_a_waveform(result, tmp_path, refusal, name):
    (tmp_path / "rates.csv").write_text(RATES)
    (tmp_path / "wave.csv").write_text(WAVEFORM)
    (tmp_path / "link.csv").symlink_to("wave.csv")
    table = xr.Dataset({"S": (("h", "r"), np.ones((2, 2)))}, {"h": [0, 1], "r": [5, 9]})
    table.to_netcdf(tmp_path / "rates.nc")
    before = (tmp_path / name).read_bytes()
    with pytest.raises(mp.NetworkError, match="a table or a waveform that a network can read"):
        mp.write_result(result["Z_h"], tmp_path / name)
    assert "a table or a waveform" in refusal("prc", PAPER, "-o", tmp_path / name)
    assert (tmp_path / name).read_bytes() == before


def test_a_result_replaces_an_earlier_one(result, stored, tmp_path):
    stored.write_bytes(stored.read_bytes()[:9000])
    mp.write_result(result, stored)
    assert mp.read_result(stored).identical(result)
    like_a_waveform = result["Z_h"][0].rename("value")
    for curve in (result["Z_I"], like_a_waveform, 0 * like_a_waveform):
        mp.write_result(curve, tmp_path / "out.csv")
    assert not np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1].any()


def test_a_protected_file_stays(result, stored, tmp_path, refusal):
    picture, link = tmp_path / "prc.png", tmp_path / "link.nc"
    picture.write_text("mine")
    link.symlink_to(stored)
    before = stored.read_bytes()
    stored.chmod(0o444)
    picture.chmod(0o400)
    for path in (stored, link):
        with pytest.raises(mp.StorageError, match=f"{path.name}: is write-protected"):
            mp.write_result(result["Z_h"], path)
    for path in (stored, link, picture):
        assert f"{path.name}: is write-protected" in refusal("prc", PAPER, "-o", path)
    assert (stored.read_bytes(), picture.read_text()) == (before, "mine")


def test_a_path_that_cannot_be_written_is_refused_before_computing(stored, tmp_path, refusal):
    (tmp_path / "folder.nc").mkdir()
    assert "no ordinary file" in refusal("prc", PAPER, "-o", tmp_path / "folder.nc")
    assert "cannot be written" in refusal("prc", PAPER, "-o", stored / "below.nc")


def test_tune_replaces_no_network_file(tmp_path, refusal):
    (tmp_path / "other.yaml").write_text("mine")
    words = "tune", PAPER, "--free", "J", "--frequency", 90, "-o", tmp_path / "other.yaml"
    assert "a network file is never replaced" in refusal(*words)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions_and_its_links(result, stored, tmp_path, mode):
    stored.chmod(mode)
    (tmp_path / "link.nc").symlink_to(stored)
    mp.write_result(result["Z_h"], tmp_path / "link.nc")
    assert list(mp.read_result(stored)) == ["Z_h"]
    assert stat.S_IMODE(stored.stat().st_mode) == mode


def doubled(x):
    return 2 * x


def loads_from_the_cache():
    """Run a kernel as a new process would."""
    kernel = compiler.kernel(doubled)
    assert kernel(3.0) == 6
    return bool(kernel.stats.cache_hits)


DAMAGES = {
    "empty": lambda content: b"",
    "zeroed": lambda content: bytes(len(content)),
    "truncated": lambda content: content[: len(content) // 2],
    "flipped": lambda content: flipped(content, len(content) // 2),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_kernel_is_compiled_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(compiler, "cache_folder", lambda: tmp_path)
    assert not loads_from_the_cache()
    (file,) = tmp_path.iterdir()
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert not loads_from_the_cache()
    assert loads_from_the_cache()


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_kernel_runs_though_the_disk_refuses_it(tmp_path, monkeypatch, number):
    def fail(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(compiler, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(os, "fsync", fail)
    assert not loads_from_the_cache()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_fingerprint_or_recipe_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(code, "_folder_of_readings", lambda: tmp_path / "cache")
    for name in ("first.py", "copy.py"):
        (tmp_path / name).write_text("x = 1")
    known = code.fingerprint(tmp_path / "first.py")
    recipe = tmp_path / recipes.store({"job": "cycle"}, tmp_path)
    (reading,) = (tmp_path / "cache").iterdir()
    for file in (reading, recipe):
        file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert code.fingerprint(tmp_path / "copy.py") == known
    recipes.store({"job": "cycle"}, tmp_path)
    assert json.loads(recipe.read_bytes()) == {"job": "cycle"}
