import csv
import errno
import os
import signal
import subprocess
import sys

import pytest
import xarray as xr
from conftest import REFERENCE, ROOT, one_population

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.execution.files import require_writable

PAPER = str(ROOT / "config/networks/excitatory.yaml")


def test_prc_prints_the_period_and_the_curve(capsys):
    assert main(["prc", PAPER, "--all-rhythms"]) == 0
    output = capsys.readouterr().out
    assert "period: 10.5178087 ms (95.0768 Hz)" in output
    assert "0.12437027" in output
    assert "from the mode at 95.12 Hz of steady state 1: a rhythm of 10.52 ms" in output


def test_prc_writes_each_kind_of_file(tmp_path):
    for suffix in ("csv", "nc", "PNG"):
        assert main(["prc", PAPER, "-o", str(tmp_path / f"new folder/out.{suffix}")]) == 0
    expected = REFERENCE["excitatory"]["Z_I"]["E"][0]
    with (tmp_path / "new folder/out.csv").open() as file:
        assert float(next(csv.DictReader(file))["Z_I"]) == pytest.approx(expected, abs=1e-9)
    assert xr.load_dataset(tmp_path / "new folder/out.nc")["Z_I"][0, 0] == pytest.approx(
        expected, abs=1e-9
    )
    assert (tmp_path / "new folder/out.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "options", "status", "message"),
    [
        ("populations: {E: {I_ex: 1}}", [], 2, "net.yaml, line 1: populations.E.I_ex: unknown key"),
        (None, [], 2, "net.yaml: cannot be read"),
        (one_population(0, 1, 0).dynamics(), [], 3, "settles to a steady rate of 0.0916386 kHz"),
        (one_population(T_ref=0).dynamics(), [], 3, "runs away"),
        (one_population().dynamics(), ["--tolerance", "1e-15"], 4, "lost in rounding"),
        (one_population().dynamics(), ["-o", "out.xls"], 2, ".csv, .nc"),
    ],
    ids=range(6),
)
def test_exit_status_and_message(tmp_path, capsys, content, options, status, message):
    if content:
        (tmp_path / "net.yaml").write_text(content)
    assert main(["prc", str(tmp_path / "net.yaml"), *options]) == status
    assert message in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    code = "import sys, macroprc.cli; print({'numpy', 'pydantic', 'snakemake'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_init_never_overwrites(tmp_path, capsys):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "config/config.yaml").read_text() == "mine"
    assert "kept your own" in capsys.readouterr().out
    assert (tmp_path / "workflow/Snakefile").exists()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, cycle, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    (tmp_path / "cycle.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(mp.StorageError, match=f"cycle.nc: cannot be written: {os.strerror(code)}"):
        mp.write_result(cycle, tmp_path / "cycle.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("cycle.nc", "old")]


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    require_writable(tmp_path / "new")
    assert not list((tmp_path / "new").iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(mp.StorageError, match="below: cannot be written: Not a directory; check"):
        require_writable(tmp_path / "file" / "below")


def test_results_survive_netcdf(tmp_path, cycle, adjoint):
    run = mp.simulate_network(one_population(), 20, 50)
    for result in (cycle, run):
        mp.write_result(result, tmp_path / "ours.nc")
        result.to_netcdf(tmp_path / "plain.nc")
        assert mp.read_result(tmp_path / "ours.nc").identical(result)
        for name in ("ours.nc", "plain.nc"):
            plain = xr.load_dataset(tmp_path / name)
            labels = [key for key in plain.coords if key.endswith("_label")]
            assert plain.drop_vars(labels).equals(result), name
    cycle.to_netcdf(tmp_path / "plain.nc")
    with xr.open_dataset(tmp_path / "plain.nc") as lazy:
        assert mp.solve_adjoint(lazy).equals(adjoint)


@pytest.mark.parametrize(
    "call",
    [
        "mp.simulate_network(network, 1e6, 100_000, bin_width=10)",
        "mp.simulate_mean_field(network, 2e4, dt=0.001)",
        "mp.spiking_prc(cycle, mp.Pulse('E', 'synapse', 1, 1), 64, 500_000, threads=2)",
    ],
)
def test_ctrl_c_stops_compiled_loops(call):
    """Each call would take minutes. The timeout only keeps a failure from hanging."""
    code = (
        f"import macroprc as mp; network = mp.read_network({PAPER!r})\n"
        "cycle = mp.find_cycle(network)\n"
        "mp.simulate_network(network, 1); import os, signal, threading\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job has none
        f"threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start(); {call}"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=90)
    assert done.returncode == -signal.SIGINT and "KeyboardInterrupt" in done.stderr


def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "import macroprc as mp; from macroprc.execution.compiler import cache_folder\n"
        "from macroprc.execution.progress import notices_shown\n"
        "with notices_shown():\n"
        "    hazard = mp.read_network(%r).populations['E'].hazard.compiled()\n"
        "    print(cache_folder(), hazard.rate(0, 1e9))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-c", code % PAPER]
    done = subprocess.run(command, env=environment, text=True, capture_output=True, check=True)
    assert done.stdout.split() == ["None", "1.0"]
    assert done.stderr.count("note: compiling") == 1 and "NUMBA_CACHE_DIR" in done.stderr
