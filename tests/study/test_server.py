"""A job does the same whether the run's server forks it or it starts afresh."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from conftest import ROOT

from macroprc.study import code, recipes

SCRIPT = """\
import os, sys, time
from pathlib import Path

from macroprc import NetworkError


def main(job):
    Path("pid.partial").write_text(str(os.getpid()))
    Path("pid.partial").rename("pid")
    order = os.environ["ORDER"]
    if order == "refuse":
        raise NetworkError("refused")
    if order == "crash":
        os.kill(os.getpid(), 9)
    while order == "wait":
        time.sleep(0.02)
        Path("alive").touch()
    assert not hasattr(sys, "left_by_a_job")
    sys.left_by_a_job = True
    job.publish(job.outputs[0], b"made")
"""
SERVE = """\
import os, sys
from macroprc.study.server import start_server
start_server()
print(os.environ["MACROPRC_SERVER"], flush=True)
sys.stdin.read()
"""
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the server")


class Run:
    """A folder with one job and its own copy of the package, and a server for them."""

    def __init__(self, folder):
        self.folder = folder
        self.package = shutil.copytree(ROOT / "src/macroprc", folder / "library/macroprc")
        (folder / "mine.py").write_text(SCRIPT)
        recipe = {"job": "mine", "script": "scripts/mine.py", "config": {}, "options": {}}
        fingerprints = {"macroprc/errors.py": code.fingerprint(self.package / "errors.py")}
        self.recipe = recipes.store(recipe | {"code": fingerprints}, folder)
        self.owner = subprocess.Popen(
            [sys.executable, "-c", SERVE],
            env=os.environ | {"PYTHONPATH": str(self.package.parent)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address = self.owner.stdout.readline().strip()

    def start(self, order="", address=None):
        command = [sys.executable, "-I", self.package / "study/launch.py", "--input", self.recipe]
        command += ["--output", "results/made.txt", "--log", "log"]
        server = address or self.address
        settings = {"MACROPRC_SCRIPTS": ".", "MACROPRC_SERVER": server, "ORDER": order}
        return subprocess.Popen(
            command, cwd=self.folder, env=os.environ | settings, stderr=subprocess.PIPE, text=True
        )

    def finish(self, order="", address=None):
        """The status and the message, and whether the server ran it."""
        launcher = self.start(order, address)
        message = launcher.communicate()[1]
        return launcher.returncode, message, (self.folder / "pid").read_text() != str(launcher.pid)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    run = Run(tmp_path_factory.mktemp("served"))
    yield run
    run.owner.communicate()
    assert not os.path.exists(run.address)


def test_a_served_job_writes_the_same_and_leaves_nothing_to_the_next(run):
    record = run.folder / "results/provenance/made.txt.json"
    assert run.finish(address=f"{run.address}-gone") == (0, "", False)
    afresh = record.read_bytes()
    for _ in range(2):
        record.unlink()
        assert run.finish() == (0, "", True) and record.read_bytes() == afresh


def test_a_served_job_that_fails_or_crashes_says_so(run):
    assert run.finish("refuse") == (2, "error: mine: refused\n", True)
    status, message, _ = run.finish("crash")
    assert status == 1 and "crashed or was killed" in message


def test_a_served_job_ends_with_its_launcher(run):
    launcher, alive = run.start("wait"), run.folder / "alive"
    while not alive.exists() and launcher.poll() is None:
        time.sleep(0.02)
    launcher.send_signal(signal.SIGKILL)
    launcher.communicate(timeout=60)  # the job holds this pipe until it ends


def test_code_that_was_edited_is_not_served_from_memory(tmp_path):
    run = Run(tmp_path)
    assert run.finish() == (0, "", True)
    with (run.package / "errors.py").open("a") as file:
        file.write("# more\n")
    assert run.finish() == (0, "", False)
    run.owner.communicate()
