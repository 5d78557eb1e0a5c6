"""The audit of a built study."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, solved
from studies import FILE, OWN, SILENT, contents, edit, snakemake

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.study import code
from macroprc.study.compare import compare_results


def append(path):
    path.write_bytes(path.read_bytes() + b" ")


TAMPERINGS = {
    "a result": (lambda s: append(s / OWN / "cycle.nc"), f"altered: {OWN}/cycle.nc"),
    "a figure": (lambda s: append(s / OWN / "summary.png"), f"altered: {OWN}/summary.png"),
    "a table": (lambda s: append(s / OWN / "sweep.csv"), f"altered: {OWN}/sweep.csv"),
    "the crate": (
        lambda s: append(s / "results/ro-crate-metadata.json"),
        "altered: results/ro-crate-metadata.json",
    ),
    "a record": (
        lambda s: edit(
            s / "results/provenance/networks/silent/steady.nc.json", '"seed": null', '"seed": 1'
        ),
        "altered: results/networks/silent/steady.nc",
    ),
    "a lost record": (
        lambda s: (s / "results/provenance/networks/silent/steady.nc.json").unlink(),
        "altered: results/networks/silent/steady.nc",
    ),
    "a lost result": (lambda s: (s / OWN / "adjoint.nc").unlink(), f"missing: {OWN}/adjoint.nc"),
    "a new network": (
        lambda s: (s / "config/networks/new.yaml").write_text(SILENT),
        "missing: results/networks/new/summary.png",
    ),
    "a new analysis": (
        lambda s: edit(s / FILE, "sweep:", "sensitivity: true\nsweep:"),
        f"missing: {OWN}/sensitivity.nc",
    ),
    "a new pulse": (
        lambda s: edit(
            s / FILE, "sweep:", '  - {population: "=$x_1", amplitude: 1, duration: 1}\nsweep:'
        ),
        f"missing: {OWN}/direct_prc_2.nc",
    ),
    "the crate's workflow": (
        lambda s: append(s / "results/study/scripts/cycle.py"),
        "altered: results/study/scripts/cycle.py",
    ),
    "a stranger": (lambda s: (s / "results/extra.nc").touch(), "left over: results/extra.nc"),
    "a removed network": (lambda s: (s / FILE).unlink(), f"left over: {OWN}/cycle.nc"),
    "an input": (lambda s: append(s / OWN / "cycle.nc"), f"stale: {OWN}/adjoint.nc"),
    "the network": (lambda s: edit(s / FILE, "J: -60,", "J: -61,"), f"stale: {OWN}/summary.png"),
    "the config": (
        lambda s: edit(s / "config/config.yaml", "points_per_job: 2", "points_per_job: 3"),
        f"stale: {OWN}/sweep.nc",
    ),
    "the code": (
        lambda s: edit(s / "scripts/cycle.py", "job.read()", "list(job.read())"),
        f"stale: {OWN}/cycle.nc: the code has changed",
    ),
}


@pytest.mark.parametrize("kind", TAMPERINGS)
def test_the_audit_names_what_was_tampered_with(study, capsys, kind):
    tamper, finding = TAMPERINGS[kind]
    assert main(["audit", str(study)]) == 0
    tamper(study)
    assert main(["audit", str(study)]) == 1
    assert finding in capsys.readouterr().out


def test_the_audit_traces_a_figure_to_its_network_file(study, capsys):
    assert main(["audit", str(study), "--trace", f"{OWN}/summary.png"]) == 0
    output = capsys.readouterr().out
    assert (
        output.index("summary.png")
        < output.index("adjoint.nc")
        < output.index("cycle.nc")
        < output.rindex(FILE)
    )


def test_recomputing_agrees_and_a_wrong_number_does_not(study, built, capsys):
    assert main(["audit", str(study), "--recompute"]) == 0
    adjoint = mp.read_result(study / OWN / "adjoint.nc")
    for factor, status in ((1 + 1e-8, 0), (1 + 1e-4, 1)):
        mp.write_result(adjoint.assign(Z_I=adjoint["Z_I"] * factor), study / OWN / "adjoint.nc")
        assert main(["audit", str(built), "--against", str(study)]) == status
    assert f"differs: {OWN}/adjoint.nc: Z_I is off" in capsys.readouterr().out


def test_a_network_that_was_never_built_is_missing_without_a_crate_too(study, capsys):
    for crate in study.glob("results/**/ro-crate-metadata.json*"):
        crate.unlink()
    assert main(["audit", str(study)]) == 0
    (study / "config/networks/new.yaml").write_text(SILENT)
    assert main(["audit", str(study)]) == 1
    assert "missing: results/networks/new/summary.png" in capsys.readouterr().out


@pytest.mark.parametrize("deleted", [False, True])
def test_a_renamed_network_leaves_nothing_that_cannot_be_removed(study, deleted):
    (study / "config/networks/silent.yml").rename(study / "config/networks/quiet.yml")
    if deleted:
        shutil.rmtree(study / "results/networks/silent")
    snakemake(study)
    assert main(["audit", str(study)]) == (0 if deleted else 1)
    assert main(["audit", str(study), "--clean"]) == 0
    assert not list(study.glob("results/**/silent*"))
    assert "Nothing to be done" in snakemake(study, "--dry-run")


def test_cleaning_keeps_what_may_be_someones_work(study):
    (study / "config/networks/silent.yml").unlink()
    folder = study / "results/networks/silent"
    (folder / "notes.txt").touch()
    append(folder / "summary.png")
    (folder / "steady.nc").chmod(0o444)
    assert main(["audit", str(study), "--clean"]) == 1
    assert {path.name for path in folder.iterdir()} == {"notes.txt", "summary.png", "steady.nc"}


def test_cleaning_waits_until_every_network_can_be_read(study):
    edit(study / FILE, "tau_s", "taus")
    before = contents(study)
    assert main(["audit", str(study), "--clean"]) == 2
    assert contents(study) == before


def test_other_code_is_one_finding_and_a_comment_is_none(study):
    package = Path(shutil.copytree(ROOT / "src/macroprc", study / "library/macroprc"))

    def audit():
        environment = os.environ | {"PYTHONPATH": str(package.parent)}
        command = [sys.executable, "-m", "macroprc", "audit", study]
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    edit(package / "errors.py", '"""', '# why\n"""More. ')
    assert "results hold" in audit()
    edit(package / "errors.py", "class ", "UNUSED = 1\nclass ")
    finding, count = audit().splitlines()
    assert "the code has changed (macroprc/errors.py)" in finding and count == "1 finding(s)"


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ('def f(x):\n    """Doc."""\n    return x+1', "def f(x):  # why\n  return (x + 1)", True),
        ("x = 'a'", 'x = "a"', True),
        ("x = 1", "x = 1.0", False),
        ("x = ''", "x = None", False),
        ("f(a, b)", "f(b, a)", False),
        ("x[1:]", "x[:1]", False),
        ("{**a, b: c}", "{b: a, **c}", False),
        ("if a:\n    b\nc", "if a:\n    b\n    c", False),
    ],
)
def test_a_fingerprint_follows_what_code_does(tmp_path, one, other, same):
    for name, text in (("one", one), ("other", other)):
        (tmp_path / name).write_text(text)
    assert (code.fingerprint(tmp_path / "one") == code.fingerprint(tmp_path / "other")) == same


def test_code_that_was_read_once_is_not_parsed_again(tmp_path, monkeypatch):
    first, copy, edited = (tmp_path / f"{name}.py" for name in ("first", "copy", "edited"))
    first.write_text("from macroprc import find_cycle")
    copy.write_bytes(first.read_bytes())
    edited.write_text("from macroprc import solve_adjoint")
    known = code.sources(first)
    assert code.fingerprint(edited) != code.fingerprint(first)
    monkeypatch.setattr(code, "ast", None)
    assert list(code.sources(copy).values()) == list(known.values())


def test_an_error_bar_counts_only_for_a_variable_of_its_own_shape(tmp_path):
    """A branch has an `uncertainty` beside an `A` with more dimensions."""
    branch = mp.follow_cycle(solved("excitatory")[0], "J", 15, 15.5)
    for name, factor in (("mine", 1), ("near", 1 + 1e-12), ("far", 1.01)):
        mp.write_result(
            branch.assign(A=branch["A"].copy(data=factor * branch["A"])),
            tmp_path / name / "branch.nc",
        )
    near, far = (
        compare_results(tmp_path / "mine", tmp_path / name, ["branch.nc"])
        for name in ("near", "far")
    )
    assert not near and len(far) == 1
