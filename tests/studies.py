"""A small study, and how to run it."""

import os
import shutil
import subprocess
import sys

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
SILENT = """\
populations:
  E: {I_ext: 0, tau_s: 10, hazard: {kind: exp_recovery, T_ref: 5, tau: 3}}
"""
DEPOSIT = """\
deposit:
  authors: [The test suite, {name: Its helper, affiliation: The project}]
  date: 2026-01-01
"""
NAME = "it's a $(net)"
FILE = f"config/networks/{NAME}.yaml"
OWN = f"results/networks/{NAME}"
# Collecting garbage is a quarter of a short run, and the rest is as `python -m snakemake`.
_WITHOUT_GC = "import atexit, gc; gc.disable(); atexit.register(gc.freeze)"
SNAKEMAKE = [sys.executable, "-c", f"{_WITHOUT_GC}; from snakemake.cli import main; main()"]


def snakemake(folder, *arguments, check=True, cores=2):
    """Snakemake's output. It runs the study's own copy of the package, if it has one."""
    environment = os.environ | {"PYTHONPATH": str(folder / "library")}
    command = [*SNAKEMAKE, "--cores", str(cores), *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode == 0) == check, done.stdout + done.stderr
    return done.stdout + done.stderr


def make_study(folder):
    create_study(folder)
    networks = folder / "config/networks"
    shutil.rmtree(networks)
    networks.mkdir()
    (folder / "config/config.yaml").write_text("phases_per_job: 2\npoints_per_job: 2\n" + DEPOSIT)
    (folder / FILE).write_text(NETWORK)
    (networks / "silent.yml").write_text(SILENT)
    return folder


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def contents(folder):
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def start(folder, *targets):
    command = [*SNAKEMAKE, "--cores", "2", *targets]
    return subprocess.Popen(
        command,
        cwd=folder,
        start_new_session=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
