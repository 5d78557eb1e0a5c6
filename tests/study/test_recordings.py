"""A recording as an input of a study."""

import shutil

import numpy as np
from recorded import pulses, record
from studies import NETWORK, snakemake

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.study.folder import create_study

SETTINGS = """\
file: ../../data/day 1.npy
stimuli: ../../data/times.csv
sampling_rate: 1 kHz
model: mine
signal: E
"""


def test_a_recording_has_its_results_and_provenance(tmp_path, capsys):
    create_study(tmp_path)
    shutil.rmtree(tmp_path / "config/networks")
    for folder in ("data", "config/networks", "config/recordings"):
        (tmp_path / folder).mkdir(exist_ok=True)
    signal, times = record(pulses(40))
    np.save(file := tmp_path / "data/day 1.npy", signal)
    np.savetxt(tmp_path / "data/times.csv", times)
    (tmp_path / "config/config.yaml").write_text("figures: []\n")
    (tmp_path / "config/networks/mine.yaml").write_text(
        NETWORK.partition("pulses:")[0].replace("=$x_1", "E")
    )
    (tmp_path / "config/recordings/rat 1.yaml").write_text(SETTINGS)
    snakemake(tmp_path)
    own = tmp_path / "results/recordings/rat 1"
    expected = mp.measure_prc(signal, times, 1000)["phase_shift"]
    np.testing.assert_allclose(mp.read_result(own / "measured_prc.nc")["phase_shift"], expected)
    assert "E.current" in mp.read_result(own / "model_fit.nc")["route"]
    assert (own / "recording.pdf").exists() and main(["audit", str(tmp_path)]) == 0

    np.save(file, -signal)
    assert main(["audit", str(tmp_path)]) and "the recording rat 1" in "".join(capsys.readouterr())
    assert "measured_prc" in snakemake(tmp_path, "--dry-run")
