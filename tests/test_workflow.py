"""Runs the real workflow on a small study."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import ROOT
from filelock import FileLock

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.execution.files import PARTIAL
from macroprc.study.audit import result_names
from macroprc.study.folder import create_study

NETWORK = """\
populations:
  "=$x_1": {I_ext: 4, tau_s: 5, hazard: {kind: exp_recovery, T_ref: 8, tau: 3}}
connections: [{from: "=$x_1", to: "=$x_1", J: -60, delay: 4}]
pulses:
  - {population: "=$x_1", amplitude: 2, duration: 1, phases: 4,
     spiking: {neurons: 500, phases: 2, trials: 3}}
sweep: {J: [-60, -50, -1]}
"""
SILENT = "populations:\n  E: {I_ext: 0, tau_s: 10, hazard: {kind: table, file: rates.csv}}\n"
NAME = "it's a $(net)"
FILE = f"config/networks/{NAME}.yaml"


def snakemake(folder, *arguments, check=True, cores=2):
    """Snakemake's output. It runs the study's own copy of the package, if it has one."""
    environment = os.environ | {"PYTHONPATH": str(folder / "library")}
    command = [sys.executable, "-m", "snakemake", "--cores", str(cores), *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode == 0) == check, done.stdout + done.stderr
    return done.stdout + done.stderr


def make_study(folder):
    create_study(folder)
    networks = folder / "config/networks"
    shutil.rmtree(networks)
    networks.mkdir()
    (folder / "config/config.yaml").write_text("phases_per_job: 2\npoints_per_job: 2\n")
    (folder / FILE).write_text(NETWORK)
    (networks / "silent.yml").write_text(SILENT)
    (networks / "rates.csv").write_text("h,r,S\n-1,5,0.1\n-1,9,0.2\n1,5,0.3\n1,9,0.6\n")
    return folder


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The study, built once for all workers."""
    shared = tmp_path_factory.getbasetemp()
    folder = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "built study"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            snakemake(make_study(folder))
    return folder


@pytest.fixture
def study(built, tmp_path):
    """A moved copy, without Snakemake's own records."""
    return Path(
        shutil.copytree(built, tmp_path / "moved", ignore=shutil.ignore_patterns(".snakemake"))
    )


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def contents(folder):
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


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
        "summary.png",
    }


def test_provenance_is_complete_and_names_no_place(built):
    record = json.loads(
        mp.read_result(built / "results/networks" / NAME / "spiking_prc.nc").attrs["provenance"]
    )
    assert record["format_version"] == 1 and record["seed"] == 0
    assert record["network"]["sections"]["pulses/0/spiking"]["neurons"] == 500
    assert list(record["inputs"]) == [f"networks/{NAME}/cycle.nc"]
    assert "macroprc/model/renewal/kernels/thinning.py" in record["code"]
    assert {"numba", "python", "xarray"} <= set(record["packages"]) and "matplotlib" not in record[
        "packages"
    ]
    assert b'"code"' in (built / "results/networks/silent/summary.png").read_bytes()
    for path, content in contents(built).items():
        assert str(built.parent).encode() not in content and sys.prefix.encode() not in content, (
            path
        )


def test_results_are_a_crate_and_pass_cf(built):
    from compliance_checker.runner import CheckSuite, ComplianceChecker
    from rocrate.rocrate import ROCrate

    crate = ROCrate(built / "results")
    listed = {entity["name"] for entity in crate.data_entities}
    assert set(result_names(built / "results")) - listed == {"ro-crate-metadata.json"}
    assert all(Path(entity.source).is_file() for entity in crate.data_entities)
    CheckSuite.load_all_available_checkers()
    files = [str(path) for path in (built / "results").rglob("*.nc")]
    assert ComplianceChecker.run_checker(files, ["cf:1.11"], 0, "strict") == (True, False)


def test_one_core_gives_the_same_bytes(built, tmp_path):
    snakemake(make_study(tmp_path), cores=1)
    assert contents(tmp_path) == contents(built)


PRCS = {"direct_batch", "direct_prc", "predicted_prc", "spiking_prc"}
SWEEP = {"sweep_chunk", "sweep", "analysis_figure"}
RERUNS = {
    "nothing": (FILE, "pulses", "pulses", set()),
    "a comment": (FILE, "pulses:", "# why\npulses:", set()),
    "a number's spelling": (FILE, "tau_s: 5", "tau_s: 5.0 ms", set()),
    "the pulse": (FILE, "amplitude: 2", "amplitude: 3", PRCS | {"summary"}),
    "the trials": (FILE, "trials: 3", "trials: 4", {"spiking_prc", "summary"}),
    "the sweep": (FILE, "-50, ", "", SWEEP),
    "the batches": (
        "config/config.yaml",
        "phases_per_job: 2",
        "phases_per_job: 1",
        {"direct_batch", "direct_prc", "summary"},
    ),
    "a table": (
        "config/networks/rates.csv",
        "0.6",
        "0.7",
        {"rhythms", "steady", "activity", "summary"},
    ),
    "a script": (
        "scripts/adjoint.py",
        "job.read()",
        "list(job.read())",
        {"adjoint", "predicted_prc", "summary"},
    ),
    "the style": (
        "library/macroprc/figures/style.py",
        "200",
        "100",
        {"summary", "analysis_figure"},
    ),
    "a module": ("library/macroprc/spiking/prc.py", "(50)", "(60)", {"spiking_prc", "summary"}),
}


@pytest.mark.parametrize("change", RERUNS)
def test_this_edit_reruns_those_jobs(study, change):
    file, old, new, expected = RERUNS[change]
    if file.startswith("library"):
        shutil.copytree(ROOT / "src/macroprc", study / "library/macroprc")
    edit(study / file, old, new)
    # A dry run cannot see past the search for rhythms.
    output = snakemake(study, *([] if "rhythms" in expected else ["--dry-run"]))
    rules = set(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", output, re.MULTILINE))
    assert rules - {"study"} == (expected | {"crate"} if expected else set())
    assert (f"name={NAME}" in output) == bool(expected and (change != "a table"))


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
    (networks / "sharp.yaml").write_text(
        NETWORK.split("pulses")[0].replace("I_ext: 4", "I_ext: 50")
    )
    for twin in ("twin.yaml", "twin.json"):
        (networks / twin).write_text(SILENT)
    (study / "results/networks/silent/summary.png").unlink()
    output = snakemake(study, check=False)
    assert re.search(r"typo.yaml, line 2: .*did you mean 'tau_s'", output)
    assert "twin.json and config/networks/twin.yaml give one network name" in output
    assert "sharp.yaml: the firing is too sharp" in output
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


def append(path):
    path.write_bytes(path.read_bytes() + b" ")


OWN = f"results/networks/{NAME}"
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
    "a stranger": (lambda s: (s / "results/extra.nc").touch(), "left over: results/extra.nc"),
    "a removed network": (lambda s: (s / FILE).unlink(), f"left over: {OWN}/cycle.nc"),
    "an input": (lambda s: append(s / OWN / "cycle.nc"), f"stale: {OWN}/adjoint.nc"),
    "the network": (lambda s: edit(s / FILE, "J: -60,", "J: -61,"), f"stale: {OWN}/summary.png"),
    "the config": (
        lambda s: edit(s / "config/config.yaml", "points_per_job: 2", "points_per_job: 3"),
        f"stale: {OWN}/sweep.nc",
    ),
    "the code": (
        lambda s: append(s / "scripts/cycle.py"),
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


def test_the_report_has_the_figures(study):
    snakemake(study, "--report", "report.html")
    assert (study / "report.html").read_text().count("data:image/png") >= 3


def start(folder, *targets):
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *targets]
    return subprocess.Popen(
        command,
        cwd=folder,
        start_new_session=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def test_two_runs_in_one_folder(built, tmp_path):
    runs = [start(make_study(tmp_path)), start(tmp_path)]
    assert 0 in [run.wait() for run in runs]
    assert contents(tmp_path) == contents(built)


@pytest.mark.parametrize(
    "moment", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 20))]
)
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


@pytest.mark.slow
def test_conda_environments_are_the_pins_and_agree(built, tmp_path):
    snakemake(make_study(tmp_path), "--sdm", "conda")
    pins = [
        {url.rpartition("/")[2].partition("#")[0] for url in pin.read_text().splitlines()[2:]}
        for pin in (ROOT / "envs").glob("*.pin.txt")
    ]
    for meta in (tmp_path / ".snakemake/conda").glob("*/conda-meta"):
        assert {json.loads(path.read_text())["fn"] for path in meta.glob("*.json")} in pins
    assert main(["audit", str(tmp_path), "--against", str(built)]) == 0


@pytest.mark.slow
def test_both_profiles_on_a_real_slurm():
    output = subprocess.check_output(["bash", ROOT / "tools/slurm_check.sh"], text=True)
    assert "both profiles agree" in output
