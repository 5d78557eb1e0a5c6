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
from macroprc.study.audit import Audit
from macroprc.study.folder import create_study

GENERIC = "workflow/profiles/generic"
SCRIPT = "scripts/steady.py"
# All that the rules of release 0.2.0 do before they can be told to upgrade.
RULES = """\
from pathlib import Path
from macroprc.errors import MacroPRCError, NetworkError, exit_status
from macroprc.execution.files import require_writable
from macroprc.study import recipes, targets
from macroprc.study.overview import overview_text
from macroprc.study.plan import Study, count_rhythms, pulse_index
from macroprc.study.targets import of_network

Study(Path(), Path("scripts"), {})
"""


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """A study with a result of release 0.2.0, and a script and rules that no longer work."""
    release, study = tmp_path / "release", tmp_path / "study"
    create_study(release)
    (release / "workflow/rules/common.smk").write_text(RULES)
    (release / SCRIPT).write_text("from macroprc.steady.states import steady_states\n")
    (release / GENERIC / "cancel.sh").unlink()
    shutil.copytree(DATA / "format2/study", study)
    with monkeypatch.context() as patch:
        patch.setattr(folders, "template_folder", lambda: release)
        create_study(study)
    for network in study.glob("config/networks/*"):
        if network.stem != "small":
            network.unlink()
    return study


def test_a_study_that_needs_an_upgrade_is_told_so_before_anything_runs(earlier, capsys):
    before = contents(earlier)
    assert f"run `macroprc upgrade {earlier}`" in snakemake(earlier, check=False)
    assert main(["run", "--directory", str(earlier)]) == 2
    assert f"run `macroprc upgrade {earlier}`" in capsys.readouterr().err
    assert contents(earlier) == before


def test_its_results_are_recomputed_without_one(earlier, capsys):
    before = folders.files_in(earlier, ".")
    main(["audit", str(earlier), "--recompute"])
    *findings, _count = capsys.readouterr().out.splitlines()
    assert all(line.startswith("missing: ") for line in findings)  # the sample has one result
    assert folders.files_in(earlier, ".") == before and folders.needs_upgrade(earlier)


def test_an_upgrade_brings_the_workflow_and_keeps_config_and_results(earlier):
    kept = folders.files_in(earlier, "config", "results")
    (earlier / SCRIPT).write_bytes((earlier / SCRIPT).read_bytes().replace(b"\n", b"\r\n"))
    assert main(["upgrade", str(earlier)]) == 0
    assert folders.files_in(earlier, *folders.WORKFLOW) == folders.files_in(ROOT, *folders.WORKFLOW)
    assert os.access(earlier / GENERIC / "cancel.sh", os.X_OK)
    assert folders.files_in(earlier, "config", "results") == kept
    assert list(folders.upgrade_study(earlier)) == []
    snakemake(earlier, "results/networks/small/steady.nc")
    assert {each.kind for each in Audit(earlier).findings()} == {"missing"}


def test_an_upgrade_keeps_an_edited_file_and_a_run_says_what_it_lacks(earlier, capsys):
    (earlier / SCRIPT).write_text(mine := (earlier / SCRIPT).read_text() + "# mine\n")
    assert main(["upgrade", str(earlier)]) == 0
    assert f"kept your own {SCRIPT}" in capsys.readouterr().out
    assert list(folders.upgrade_study(earlier)) == []
    assert (earlier / SCRIPT).read_text() == mine
    with pytest.raises(mp.NetworkError, match="steady.py: imports macroprc.steady.states, which"):
        folders.require_up_to_date(earlier)
    (earlier / f"{SCRIPT}.{mp.__version__}").replace(earlier / SCRIPT)
    assert (earlier / SCRIPT).read_bytes() == (ROOT / SCRIPT).read_bytes()
    folders.require_up_to_date(earlier)


def test_a_later_release_replaces_and_removes_what_this_one_wrote(tmp_path, monkeypatch):
    for name in ("study", "later"):
        create_study(tmp_path / name)
    (tmp_path / "later/scripts/noise.py").unlink()
    edit(tmp_path / "later/scripts/cycle.py", "job.read()", "list(job.read())")
    monkeypatch.setattr(folders, "template_folder", lambda: tmp_path / "later")
    changes = list(folders.upgrade_study(tmp_path / "study"))
    assert changes == ["updated scripts/cycle.py", "removed scripts/noise.py"]


def test_an_upgrade_neither_replaces_nor_removes_a_protected_file(tmp_path, monkeypatch):
    for name in ("study", "later"):
        create_study(tmp_path / name)
    (tmp_path / "later/scripts/noise.py").unlink()
    edit(tmp_path / "later/scripts/cycle.py", "job.read()", "list(job.read())")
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
