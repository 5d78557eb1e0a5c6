"""Runs the real workflow on a small study."""

import json
import os
import random
import re
import shutil
import signal
import sys
import time
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from conftest import ROOT
from studies import FILE, NAME, NETWORK, OWN, SILENT, contents, edit, make_study, snakemake, start

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.execution.files import PARTIAL
from macroprc.study.audit import result_names
from macroprc.study.crate import crate_metadata
from macroprc.study.records import CRATE


def test_a_network_file_alone_yields_its_results(built):
    folder = built / "results/networks" / NAME
    network = mp.read_network(built / FILE)
    cycle = mp.read_result(folder / "cycle.nc")
    assert cycle.equals(mp.find_cycle(network))
    assert mp.read_result(folder / "adjoint.nc").equals(mp.solve_adjoint(cycle))
    assert mp.read_result(folder / "steady.nc").equals(mp.steady_states(network))
    assert mp.read_result(folder / "direct_prc.nc").equals(
        mp.direct_prc(cycle, mp.Pulse("=$x_1", "synapse", 2, 1), 4)
    )
    table = (folder / "sweep.csv").read_text()
    assert "-1.0,'=$x_1,0.0,no rhythm,," in table
    assert {path.name for path in (built / "results/networks/silent").iterdir()} == {
        "rhythms.nc",
        "verdict.txt",
        "steady.nc",
        "activity.nc",
        "ringing.nc",
        "summary.pdf",
        "summary.png",
    }


def test_provenance_is_complete_and_names_no_place(built):
    record = json.loads(
        mp.read_result(built / "results/networks" / NAME / "spiking_prc.nc").attrs["provenance"]
    )
    assert record["format_version"] == 2 and record["seed"] == 0
    assert record["network"]["sections"]["pulses/0/spiking"]["neurons"] == 500
    assert list(record["inputs"]) == [f"networks/{NAME}/cycle.nc"]
    assert any(re.match("macroprc/neurons/.+/kernels/", name) for name in record["code"])
    assert {"numba", "python", "xarray"} <= set(record["packages"]) and "matplotlib" not in record[
        "packages"
    ]
    assert b'"code"' in (built / "results/networks/silent/summary.png").read_bytes()
    for path, content in contents(built).items():
        assert str(built.parent).encode() not in content and sys.prefix.encode() not in content, (
            path
        )


def test_results_are_a_crate(built):
    from rocrate.rocrate import ROCrate

    crate = ROCrate(built / "results")
    listed = {entity["name"] for entity in crate.data_entities}
    assert set(result_names(built / "results")) - listed == {"ro-crate-metadata.json"}
    assert all(Path(entity.source).is_file() for entity in crate.data_entities)
    assert [author["name"] for author in crate.root_dataset["author"]] == [
        "The test suite",
        "Its helper",
    ]
    assert "ComputationalWorkflow" in crate.mainEntity.type
    assert {f"study/{FILE}", "study/scripts/cycle.py"} <= listed
    assert (built / "results" / crate.get("#macroprc")["url"]).is_file()


@pytest.mark.parametrize(
    ("licence", "name"),
    [
        ("https://spdx.org/licenses/MIT", "MIT"),
        ("https://creativecommons.org/licenses/by/4.0/",) * 2,
    ],
)
def test_a_crate_names_its_licence_and_has_its_own_date(tmp_path, licence, name):
    def entities(**more):
        deposit = {"name": "Mine", "description": "PRCs", "license": licence, **more}
        graph = json.loads(crate_metadata(tmp_path, [], deposit))["@graph"]
        return {entity["@id"]: entity for entity in graph}

    before = datetime.now(UTC).date()
    found = entities()
    assert found[licence]["name"] == name
    assert before <= date.fromisoformat(found["./"]["datePublished"]) <= datetime.now(UTC).date()
    assert entities(date="2001-02-03")["./"]["datePublished"] == "2001-02-03"


def test_the_crate_alone_makes_the_results_again(built, tmp_path):
    folder = Path(shutil.copytree(built / "results/study", tmp_path / "copy"))
    (archive,) = folder.glob("macroprc-*.tar")
    shutil.unpack_archive(archive, folder / "library")
    snakemake(folder, "results/networks/silent/steady.nc")
    assert contents(folder).items() <= contents(built).items()


def test_results_pass_cf(built):
    runner = pytest.importorskip("compliance_checker.runner")
    with netCDF4.Dataset(built / OWN / "adjoint.nc") as file:
        assert "population_label" in file["Z_I"].coordinates.split()
        assert file["population_label"][:].tolist() == ["=$x_1"]
    assert xr.load_dataset(built / OWN / "adjoint.nc")["Z_I"].sel(population="=$x_1").ndim == 1
    runner.CheckSuite.load_all_available_checkers()
    files = [str(path) for path in (built / "results").rglob("*.nc")]
    assert runner.ComplianceChecker.run_checker(files, ["cf:1.11"], 0, "strict") == (True, False)


def test_one_core_gives_the_same_bytes(built, tmp_path):
    snakemake(make_study(tmp_path), cores=1)
    assert contents(tmp_path) == contents(built)


def rules_in(output):
    return set(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", output, re.M)) - {"study"}


PRCS = {"direct_batch", "direct_prc", "predicted_prc", "spiking_prc"}
SHOWN = {"summary", "overview"}
SWEEP = {"sweep_chunk", "sweep", "analysis_figure"}
RERUNS = {
    "the pulse": (FILE, "amplitude: 2", "amplitude: 3", PRCS | SHOWN),
    "the trials": (FILE, "trials: 3", "trials: 4", {"spiking_prc"} | SHOWN),
    "the seed": (
        "config/config.yaml",
        "phases_per",
        "seed: 1\nphases_per",
        {"spiking_prc"} | SHOWN,
    ),
    "the sweep": (FILE, "-50, ", "", SWEEP),
    "the batches": (
        "config/config.yaml",
        "phases_per_job: 2",
        "phases_per_job: 1",
        {"direct_batch", "direct_prc"} | SHOWN,
    ),
    "a script": (
        "scripts/adjoint.py",
        "job.read()",
        "list(job.read())",
        {"adjoint", "predicted_prc", "summary", "overview"},
    ),
    "a result": (
        f"{OWN}/verdict.txt",
        "1",
        "2",
        PRCS | {"rhythms", "cycle", "adjoint", "amplitude", "summary", "overview"},
    ),
    "the style": (
        "library/macroprc/figures/style.py",
        "200",
        "100",
        {"summary", "analysis_figure"},
    ),
    "a module": (
        "library/macroprc/analyses/spiking/prc.py",
        "\nfrom ",
        "\nUNUSED = 1\nfrom ",
        {"spiking_prc"} | SHOWN,
    ),
}


@pytest.mark.parametrize("change", RERUNS)
def test_this_edit_reruns_those_jobs(study, change):
    file, old, new, expected = RERUNS[change]
    if file.startswith("library"):
        shutil.copytree(ROOT / "src/macroprc", study / "library/macroprc")
    edit(study / file, old, new)
    # A dry run cannot see past the search for rhythms.
    output = snakemake(study, *([] if "rhythms" in expected else ["--dry-run"]))
    assert rules_in(output) == expected | {"crate"} and f"name={NAME}" in output


def test_a_table_is_part_of_its_network(study):
    """The other tests do without one, since it makes each start of Snakemake load Numba."""
    table = study / "config/networks/rates.csv"
    table.write_text("h,r,S\n-1,5,0.1\n-1,9,0.2\n1,5,0.3\n1,9,0.6\n")
    edit(table.with_name("silent.yml"), "exp_recovery, T_ref: 5, tau: 3", "table, file: rates.csv")
    output = snakemake(study)
    assert rules_in(output) == {"rhythms", "steady", "activity", "ringing", "crate"} | SHOWN
    assert f"name={NAME}" not in output
    assert '"study/config/networks/rates.csv"' in (study / "results" / CRATE).read_text()
    edit(table, "0.6", "0.7")
    output = snakemake(study, "--dry-run")
    assert "rhythms" in rules_in(output) and f"name={NAME}" not in output


def test_trials_leave_half_the_cores_to_other_networks(study):
    (study / OWN / "spiking_prc.nc").unlink()
    assert "threads: 3\n" in snakemake(study, "--dry-run", f"{OWN}/spiking_prc.nc", cores=6)


def test_comments_and_spelling_rerun_nothing(study):
    shutil.copytree(ROOT / "src/macroprc", study / "library/macroprc")
    edit(study / "library/macroprc/errors.py", '"""', '"""More. ')
    edit(study / "scripts/adjoint.py", '"""\n', ' More."""\n# why\n')
    edit(study / FILE, "pulses:", "# why\npulses:")
    edit(study / FILE, "tau_s: 5", "tau_s: 5.0 ms")
    assert "Nothing to be done" in snakemake(study, "--dry-run")


@pytest.mark.parametrize("target", ["all", "networks"])
def test_a_resumed_study_knows_each_networks_outcome(study, target):
    """The first network's analysis waits for its search, which must not hide the second's."""
    edit(study / FILE, "sweep:", "sensitivity: true\nsweep:")
    (study / "results/networks/silent/summary.png").unlink()
    output = snakemake(study, "--dry-run", target)
    assert "results/networks/silent/activity.nc" in output and "<TBD>" not in output


def test_a_rerun_replaces_read_only_records_and_ends_with_a_table_of_the_networks(study):
    (study / "results/networks.csv").unlink()
    for record in study.glob("results/provenance/**/*.json"):
        record.chmod(0o444)
    lines = snakemake(study).splitlines()
    assert main(["audit", str(study)]) == 0
    assert any(line.startswith(NAME) and "rhythm of 93.27 Hz" in line for line in lines)
    assert any(line.split()[:2] == ["silent", "rest"] for line in lines)


def test_planning_changes_no_result_and_no_rerun(study):
    before = {path: path.stat().st_mtime_ns for path in (study / "results").rglob("*")}
    assert "direct_batch" in snakemake(study, "--dry-run", "--config", "phases_per_job=4")
    assert before == {path: path.stat().st_mtime_ns for path in (study / "results").rglob("*")}
    assert "Nothing to be done" in snakemake(study, "--dry-run")


def held_run(study, target):
    """A run whose next batch of phases has begun, and waits for the file `go`."""
    waiting = (
        "    open('begun', 'w').close()\n    while not os.path.exists('go'): time.sleep(0.02)\n"
    )
    edit(
        study / "scripts/direct_batch.py",
        "    (cycle,)",
        f"    import os, time\n{waiting}    (cycle,)",
    )
    run = start(study, target)
    while not (study / "begun").exists() and run.poll() is None:
        time.sleep(0.02)
    return run


def test_a_dry_run_does_not_disturb_a_live_one(study):
    run = held_run(study, f"{OWN}/direct_prc.nc")
    snakemake(study, "--dry-run", "--config", "phases_per_job=4")
    (study / "go").touch()
    assert run.wait() == 0
    assert mp.read_result(study / OWN / "direct_prc.nc").sizes["phase"] == 4


@pytest.mark.parametrize(
    "change", [(FILE, "amplitude: 2", "amplitude: 3"), ("scripts/direct_prc.py", "> 1", "> 2")]
)
def test_an_edit_during_a_run_fails_it(study, change):
    run = held_run(study, f"{OWN}/direct_prc.nc")
    edit(study / change[0], *change[1:])
    (study / "go").touch()
    assert run.wait() != 0


def test_batches_that_are_not_the_phases_asked_for_are_not_joined(study):
    edit(study / "scripts/direct_batch.py", "[:size]", "[:1]")
    output = snakemake(study, f"{OWN}/direct_prc.nc", check=False)
    assert "the batches are not the 4 phases of one pulse" in output


def test_a_removed_result_or_pulse_is_noticed(study):
    (study / OWN / "sweep_parts/0.nc").unlink()
    edit(study / FILE, ",\n     spiking: {neurons: 500, phases: 2, trials: 3}", "")
    output = snakemake(study)
    assert "rule summary" in output and (study / OWN / "sweep_parts/0.nc").exists()
    assert "rule overview" in output
    assert f"such as {OWN}/spiking_prc.nc, are no part of the study" in output


def test_a_sweep_that_shrinks_keeps_no_old_point(study):
    edit(study / FILE, "-60, -50, -1", "-55")
    snakemake(study)
    folder = study / "results/networks" / NAME
    assert list(mp.read_result(folder / "sweep.nc")["J"].values) == [-55]
    assert [path.name for path in (folder / "sweep_parts").iterdir()] == ["0.nc"]


def test_a_network_that_loses_its_rhythm_keeps_no_prc(study):
    edit(study / FILE, "J: -60, delay", "J: -1, delay")
    snakemake(study)
    assert not list((study / "results/networks" / NAME).glob("*prc*.nc"))
    assert not (study / "results/networks" / NAME / "adjoint.nc").exists()


def test_bad_networks_do_not_stop_the_others(study):
    networks = study / "config/networks"
    (networks / "typo.yaml").write_text(NETWORK.replace("tau_s", "taus"))
    # Only a job can see this fault, once inhibition has made h negative.
    hazard = "{kind: exp_recovery, T_ref: 8, tau: 3}", "{kind: formula, T_ref: 8, rate: h}"
    (networks / "late.yaml").write_text(NETWORK.split("pulses")[0].replace(*hazard))
    for twin in ("twin.yaml", "twin.json"):
        (networks / twin).write_text(SILENT)
    special = ["a<i>", "<results>", "a{b}", "x" + "ab" * 20]
    for name in special:
        (networks / f"{name}.yaml").write_text(SILENT)
    (study / "results/networks/silent/summary.png").unlink()
    output = snakemake(study, check=False)
    assert re.search(r"typo.yaml, line 2: .*did you mean 'tau_s'", output)
    assert "twin.json and config/networks/twin.yaml give one network name" in output
    assert re.search(r"late.yaml: .*is negative", output)
    assert all(f"{name}.yaml: Snakemake cannot take" in output for name in special)
    assert "Traceback" not in output
    assert (study / "results/networks/silent/summary.png").exists()


def test_a_failing_claim_fails_the_workflow_and_keeps_the_table(study):
    shutil.copy(ROOT / "config/networks/excitatory.yaml", study / "config/networks")
    # Steps this long are far from precise.
    (study / "config/config.yaml").write_text(
        "convergence: {network: excitatory, steps: [0.02, 0.04], oldest: 20}\n"
    )
    assert "claim(s) of results/claims.csv fail" in snakemake(
        study, "results/verdict.txt", check=False
    )
    assert ",pass,fail\n" in (study / "results/claims.csv").read_text()


def test_a_claim_cannot_fail_on_a_network_that_it_is_not_about(study):
    (study / "config/networks/mine.yaml").write_text(
        (ROOT / "config/networks/ei.yaml").read_text().split("pulses:")[0]
        + "pulses: [{population: E, amplitude: 60, duration: 2, phases: 4}]\n"
    )
    (study / "config/config.yaml").write_text("figure4: {network: mine}\n")
    assert "1 differ on networks that" in snakemake(study, "results/verdict.txt")
    assert ",nothing,differs\n" in (study / "results/claims.csv").read_text()


@pytest.mark.parametrize("prefix", ["", "prc/"])
def test_another_workflow_can_use_it_as_a_module(built, tmp_path, prefix):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/net.yaml").write_text(NETWORK)
    (tmp_path / "Snakefile").write_text(
        f'module prc:\n    snakefile: "{built}/workflow/Snakefile"\n'
        + '    config: {"networks": "mine"}\n'
        + (f'    prefix: "{prefix}"\n' if prefix else "")
        + "use rule * from prc as prc_*\n"
    )
    snakemake(tmp_path, f"{prefix}results/networks/net/summary.png")
    assert (tmp_path / prefix / "results/networks/net/adjoint.nc").exists()


def test_the_report_has_the_figures(study):
    snakemake(study, "--report", "report.html")
    page = (study / "report.html").read_text()
    assert page.count("data:image/png") >= 3 and "Unknown target name" not in page


def test_two_runs_in_one_folder(built, tmp_path):
    runs = [start(make_study(tmp_path)), start(tmp_path)]
    assert 0 in [run.wait() for run in runs]
    assert contents(tmp_path) == contents(built)


@pytest.mark.parametrize("moment", range(2))
def test_a_killed_run_ends_in_the_same_bytes(built, tmp_path, moment):
    targets = [f"{OWN}/adjoint.nc", f"{OWN}/sweep.csv", "results/networks/silent/summary.png"]
    chance, run = random.Random(moment), start(make_study(tmp_path), *targets)
    # Just after a random record appears, its result is being written.
    records = chance.randrange(10)
    while len(list(tmp_path.glob("results/provenance/**/*.json"))) < records and run.poll() is None:
        time.sleep(0.001)
    time.sleep(chance.choice([0, 0, chance.random()]))
    with suppress(ProcessLookupError):
        os.killpg(run.pid, signal.SIGKILL)
    run.wait()
    snakemake(tmp_path, "--unlock")
    snakemake(tmp_path, *targets)
    rebuilt = {
        path: content for path, content in contents(tmp_path).items() if path.suffix != PARTIAL
    }
    assert rebuilt.items() <= contents(built).items()
    assert all((tmp_path / target).exists() for target in targets)


@pytest.mark.external
def test_conda_environments_are_the_pins_and_agree(built, tmp_path):
    snakemake(make_study(tmp_path), "--sdm", "conda")
    pins = [
        {url.rpartition("/")[2].partition("#")[0] for url in pin.read_text().splitlines()[2:]}
        for pin in (ROOT / "envs").glob("*.pin.txt")
    ]
    for meta in (tmp_path / ".snakemake/conda").glob("*/conda-meta"):
        assert {json.loads(path.read_text())["fn"] for path in meta.glob("*.json")} in pins
    assert main(["audit", str(tmp_path), "--against", str(built)]) == 0
