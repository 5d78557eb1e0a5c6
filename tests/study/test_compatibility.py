"""What was written against a release keeps working. Never edit `data/release_0_1` to pass."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from conftest import DATA

import macroprc as mp
from macroprc.study import code

RELEASE = DATA / "release_0_1"


def assert_same(found, expected, where):
    if isinstance(expected, dict):
        assert list(found) == list(expected), where
        for key, value in expected.items():
            assert_same(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        for ours, theirs in zip(found, expected, strict=True):
            assert_same(ours, theirs, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-5 * ("direct" in where)), where
    else:
        assert found == expected, where


def test_a_program_of_the_release_finds_the_same(tmp_path):
    output = subprocess.check_output([sys.executable, RELEASE / "program.py"], cwd=tmp_path)
    assert_same(json.loads(output), json.loads((RELEASE / "program.json").read_text()), "")


def test_that_program_uses_every_name_of_the_release():
    used = set(re.findall(r"\bmp\.(\w+)", (RELEASE / "program.py").read_text()))
    assert len(used) == 39
    assert used <= set(mp.__all__)


def test_a_study_of_the_release_builds_with_plain_snakemake(tmp_path):
    study = shutil.copytree(RELEASE / "study", tmp_path / "study")
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2"], cwd=study, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    records = [json.loads(path.read_text()) for path in study.glob("results/provenance/**/*.json")]
    assert {record["script"] for record in records} == {
        f"scripts/{path.name}" for path in study.glob("scripts/*.py")
    }
    assert (study / "results/verdict.txt").read_text() == "13 claims hold, and 2 are errata\n"
    assert subprocess.run([sys.executable, "-m", "macroprc", "audit", study]).returncode == 0


def test_an_edit_of_a_moved_module_still_reruns_a_released_script():
    sources = code.sources(RELEASE / "study/scripts/sweep.py")
    assert {"macroprc/analyses/sweeps/grid.py", "macroprc/numerics/fourier.py"} <= set(sources)


def test_the_parts_of_a_sweep_without_Z_p_still_merge():
    from macroprc.sweep import merge_sweep, sweep_part

    part = sweep_part(mp.read_network(DATA / "format1/network.yaml"), {"J": [-60.0]}, 0, 1)
    assert merge_sweep([part.drop_vars(["Z_p", "synapse"])])["period"] == part["period"].item()
