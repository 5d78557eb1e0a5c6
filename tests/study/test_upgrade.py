"""Making a study, and bringing one of an earlier release up to date."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import DATA, ROOT
from studies import NETWORK, contents, edit, snakemake

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.study import folder as folders
from macroprc.study.folder import create_study

GENERIC = "workflow/profiles/generic"


@pytest.fixture
def released(tmp_path):
    """A study that release 0.1.0 made and built."""
    shutil.unpack_archive(DATA / "format1/study.tar.xz", tmp_path / "old")
    return tmp_path / "old"


def test_results_of_a_release_are_told_apart_and_still_hold(released, capsys):
    assert main(["audit", str(released)]) == 1
    finding, count = capsys.readouterr().out.splitlines()
    assert finding.startswith("made by another release: results: 14 are intact")
    assert main(["audit", str(released), "--recompute"]) == 0
    (released / "results/networks/small/verdict.txt").write_text("2")
    assert main(["audit", str(released)]) == 1
    assert "altered: results/networks/small/verdict.txt" in capsys.readouterr().out


def test_an_upgrade_brings_the_workflow_and_keeps_config_and_results(released):
    results, config = contents(released), (released / "config/config.yaml").read_bytes()
    script = released / "scripts/sweep.py"
    script.write_bytes(script.read_bytes().replace(b"\n", b"\r\n"))
    assert main(["upgrade", str(released)]) == 0
    assert folders.files_in(released, *folders.WORKFLOW) == folders.files_in(
        ROOT, *folders.WORKFLOW
    )
    assert os.access(released / GENERIC / "cancel.sh", os.X_OK)
    assert (released / "config/config.yaml").read_bytes() == config
    changed = {path for path, _ in results.items() - contents(released).items()}
    assert {path.parts[1] for path in changed} <= {".recipes", "README.md"}
    assert list(folders.upgrade_study(released)) == []
    snakemake(released)
    assert main(["audit", str(released)]) == 0


def test_an_upgrade_keeps_edited_files_and_the_study_still_runs(released, capsys):
    edited = ["workflow/rules/common.smk", "scripts/cycle.py", f"{GENERIC}/submit.sh"]
    for name in edited:
        (released / name).write_bytes((released / name).read_bytes() + b"# mine\n")
    before = folders.files_in(released, *edited, f"{GENERIC}/status.sh")
    assert main(["upgrade", str(released)]) == 0
    assert folders.files_in(released, *before) == before
    offered = released / f"{edited[0]}.{mp.__version__}"
    assert offered.read_bytes() == (ROOT / edited[0]).read_bytes()
    assert f"kept your own {edited[0]}" in capsys.readouterr().out
    offered.unlink()
    assert list(folders.upgrade_study(released)) == []
    assert folders.files_in(released, *before) == before
    snakemake(released)
    assert main(["audit", str(released)]) == 0


def test_a_later_release_replaces_and_removes_what_this_one_wrote(tmp_path, monkeypatch):
    for name in ("study", "later"):
        create_study(tmp_path / name)
    (tmp_path / "later/scripts/noise.py").unlink()
    edit(tmp_path / "later/scripts/cycle.py", "job.network", "job.network or None")
    monkeypatch.setattr(folders, "template_folder", lambda: tmp_path / "later")
    changes = list(folders.upgrade_study(tmp_path / "study"))
    assert changes == ["updated scripts/cycle.py", "removed scripts/noise.py"]


def test_an_upgrade_neither_replaces_nor_removes_a_protected_file(tmp_path, monkeypatch):
    for name in ("study", "later"):
        create_study(tmp_path / name)
    (tmp_path / "later/scripts/noise.py").unlink()
    edit(tmp_path / "later/scripts/cycle.py", "job.network", "job.network or None")
    protected = ["scripts/cycle.py", "scripts/noise.py"]
    for name in protected:
        (tmp_path / "study" / name).chmod(0o444)
    monkeypatch.setattr(folders, "template_folder", lambda: tmp_path / "later")
    (change,) = folders.upgrade_study(tmp_path / "study")
    assert change.startswith("kept your own scripts/cycle.py")
    assert folders.files_in(tmp_path / "study", *protected) == folders.files_in(ROOT, *protected)


def test_what_cannot_be_upgraded(tmp_path, capsys):
    assert main(["upgrade", str(tmp_path)]) == 2
    assert "is no study" in capsys.readouterr().err and not list(tmp_path.iterdir())
    create_study(tmp_path)
    edit(tmp_path / ".macroprc.json", mp.__version__, "10.0.0")
    assert main(["upgrade", str(tmp_path)]) == 2
    assert "upgrade macroprc" in capsys.readouterr().err


@pytest.mark.slow
def test_a_bare_study_runs_from_elsewhere(tmp_path):
    bare = tmp_path / "bare"
    assert main(["init", "--bare", str(bare)]) == 0
    assert not (bare / "workflow").exists() and not list((bare / "config/networks").iterdir())
    (bare / "config/networks/mine.yaml").write_text(NETWORK.split("pulses")[0])
    command = [sys.executable, "-m", "macroprc", "run", "--directory", "bare"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (bare / "results/networks/mine/adjoint.nc").exists()
    assert main(["audit", str(bare)]) == 0
    assert list(folders.upgrade_study(bare)) == []
