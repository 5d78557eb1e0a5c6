"""The cluster profiles, against stand-ins for the schedulers' commands."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from conftest import ROOT
from studies import FILE, edit, make_study, snakemake

import macroprc as mp

PROFILE = ROOT / "workflow/profiles/generic"
ANSWERS = {
    "pbs": ("qsub", "71.server"),
    "torque": ("qsub", "71.server"),
    "sge": ("qsub", "71"),
    "lsf": ("bsub", "Job <71> is submitted to queue <normal>."),
    "slurm": ("sbatch", "71;cluster"),
}
OWN = "results/networks/my net"
LAST = "for script; do :; done; "  # the last argument


class Site:
    """A folder to work in, and commands that stand in for a scheduler's."""

    def __init__(self, folder, scheduler):
        self.folder, self.commands = folder / "it's here", folder / "bin"
        for each in (self.folder, self.commands):
            each.mkdir()
        path = f"{self.commands}{os.pathsep}{os.environ['PATH']}"
        self.environment = os.environ | {"PATH": path, "MACROPRC_SCHEDULER": scheduler}
        self.submitter, self.answer = ANSWERS[scheduler]
        self.stand_in("qstat bjobs squeue qdel", "")

    def stand_in(self, names, body):
        for name in names.split():
            (self.commands / name).write_text(f"#!/bin/sh\n{body}\n")
            (self.commands / name).chmod(0o755)

    def call(self, script, *arguments, **settings):
        command, environment = ["sh", PROFILE / script, *arguments], self.environment | settings
        return subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )

    def submit(self, job=None):
        """A job's number. With no text, the job never starts."""
        (self.folder / "job.sh").write_text(job or "")
        run = 'sh "$script" >/dev/null 2>&1; ' if job else ""
        self.stand_in(self.submitter, f'{LAST}echo "$@" >asked; {run}echo "{self.answer}"')
        return self.call("submit.sh", "2", "700", "10", "job.sh").stdout.strip()

    def status(self, number, wait=100):
        waits = {"MACROPRC_GRACE": str(wait), "MACROPRC_PATIENCE": str(wait)}
        return self.call("status.sh", number, **waits).stdout.strip()


@pytest.fixture(params=ANSWERS)
def site(request, tmp_path):
    return Site(tmp_path, request.param)


def test_a_job_succeeds_only_if_it_says_so(site):
    assert site.status(site.submit("exit 0")) == "success"
    assert site.status(site.submit("exit 3")) == "failed"
    killed = site.submit("kill -KILL $PPID")
    assert killed.startswith("71")
    assert [site.status(killed), site.status(killed, wait=0)] == ["running", "failed"]


def test_an_unreachable_scheduler_is_waited_for_but_not_for_ever(site):
    number = site.submit()
    site.stand_in("qstat bjobs squeue", "echo cannot connect >&2; exit 1")
    assert site.call("status.sh", number, MACROPRC_GRACE="0").stdout == "running\n"
    assert site.status(number, wait=0) == "failed"
    assert site.status(site.submit("exit 0"), wait=0) == "success"


def test_a_queued_job_is_waited_for(site):
    number = site.submit()
    site.stand_in("qstat", "echo '71 0.5 job me qw'; echo '    job_state = Q'")
    site.stand_in("bjobs squeue", "echo PEND")
    assert site.status(number, wait=0) == "running"


@pytest.mark.parametrize("refusal", ["echo Job not submitted >&2; exit 255", "echo Bad queue name"])
def test_a_refused_job_is_no_submission(site, refusal):
    (site.folder / "job.sh").touch()
    site.stand_in(site.submitter, refusal)
    done = site.call("submit.sh", "1", "700", "10", "job.sh")
    assert done.returncode != 0 and done.stdout == ""


def test_torque_and_sge_are_asked_in_their_own_terms(tmp_path):
    site = Site(tmp_path, "pbs")
    site.stand_in("qstat", "echo Version: 6.1.3 >&2")
    site.submit()
    assert "-l nodes=1:ppn=2 -l mem=700mb" in (site.folder / "asked").read_text()
    site.environment["MACROPRC_SCHEDULER"] = "sge"
    site.submit()
    assert "vmem" not in (site.folder / "asked").read_text()


@pytest.fixture
def study(tmp_path):
    """A study whose network has a name that a cluster can take."""
    folder = make_study(tmp_path / "study")
    (folder / FILE).rename(folder / "config/networks/my net.yaml")
    return folder


def run_on(site, study, *arguments, pause=1):
    """The study in another folder than the workflow's, which has only a config."""
    shutil.copytree(study / "config", site.folder / "config", dirs_exist_ok=True)
    options = ["--profile", "workflow/profiles/generic", "--directory", site.folder, "--retries=0"]
    options += [f"--seconds-between-status-checks={pause}", "--max-status-checks-per-second=10"]
    command = [sys.executable, "-m", "macroprc", "run", *options, "--", *arguments]
    return subprocess.Popen(command, cwd=study, env=site.environment)


def test_each_chunk_of_a_sweep_that_grew_is_submitted_once(study, tmp_path):
    site = Site(tmp_path, "slurm")
    snakemake(study, f"{OWN}/sweep.nc")
    shutil.copytree(study / "results", site.folder / "results")
    edit(study / "config/networks/my net.yaml", "-60, -50, -1", "-60, -55, -50, -45, -1")
    site.stand_in("sbatch", LAST + 'echo "$script" >>submitted; sh "$script" >&2; echo $$')
    assert run_on(site, study, f"{OWN}/sweep.nc").wait() == 0
    assert len((site.folder / "submitted").read_text().splitlines()) == 3 + 1
    assert mp.read_result(site.folder / OWN / "sweep.nc").sizes["J"] == 5


def test_an_interrupt_cancels_the_jobs(study, tmp_path):
    site = Site(tmp_path, "slurm")
    site.stand_in("sbatch", "echo 71")
    site.stand_in("squeue", "touch polled; echo PENDING")
    site.stand_in("scancel", 'echo "$@" >cancelled')
    run = run_on(site, study, f"{OWN}/steady.nc", pause=6)
    while not (site.folder / "polled").exists() and run.poll() is None:
        time.sleep(0.05)
    time.sleep(2)  # Snakemake cancels no job while it is asking for their status
    run.send_signal(signal.SIGINT)
    assert run.wait() != 0
    assert (site.folder / "cancelled").read_text() == "71\n"


def test_a_name_that_a_clusters_shell_would_run_is_refused(tmp_path, capfd):
    site = Site(tmp_path, "slurm")
    assert run_on(site, make_study(tmp_path / "study"), "networks").wait() != 0
    assert "cannot pass this name to a cluster" in capfd.readouterr().err
    assert not (site.folder / "logs/cluster").exists()


@pytest.mark.external
@pytest.mark.parametrize("scheduler", ["slurm", "sge"])
def test_a_real_scheduler(scheduler):
    output = subprocess.check_output(["bash", ROOT / f"tools/{scheduler}_check.sh"], text=True)
    assert "every trial passed" in output
