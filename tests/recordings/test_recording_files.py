"""One recording in each form that people have it."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
from recorded import RATE, pulses, record

import macroprc as mp
from macroprc.cli.commands import main

SIGNAL, TIMES = record(pulses(40))
SIGNAL = SIGNAL.round(4)
TRIGGER = 5 * np.isin(np.arange(len(SIGNAL)), np.add.outer(TIMES, [0, 1]))
CLOCK = 20_000  # ms at the first sample


@cache
def expected():
    return mp.measure_prc(SIGNAL, TIMES, RATE)["phase_shift"].values


@pytest.fixture
def measured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(*arguments):
        assert main(["measure", *arguments, "-o", "out.csv"]) == 0
        np.testing.assert_allclose(pd.read_csv("out.csv")["phase_shift"], expected(), atol=1e-3)

    return check


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_a_table_with_times_and_a_trigger(measured, layout):
    seconds = (CLOCK + np.arange(len(SIGNAL))) / 1e3
    table = pd.DataFrame({"Time (s)": seconds, "LFP (µV)": SIGNAL, "TTL": TRIGGER})
    table.to_csv("day 1.csv", index=False, **layout)
    measured("day 1.csv", "--stimuli", "ttl")


def test_arrays_and_files_of_times(measured):
    np.save("one.npy", SIGNAL)
    np.save("two.npy", [-TRIGGER, SIGNAL])
    np.savetxt("seconds.csv", TIMES / 1e3, header="onset (s)", comments="")
    np.savetxt("bare.txt", TIMES)
    for arguments in (
        "one.npy --stimuli seconds.csv",
        "one.npy --stimuli bare.txt",
        "two.npy --stimuli 0",
    ):
        measured(*arguments.split(), "--sampling-rate", "1 kHz")


def test_nwb_with_a_table_of_stimuli(measured):
    import pynwb

    file = pynwb.NWBFile("stimulation", "1", datetime(2026, 1, 1, tzinfo=UTC))
    data = {"data": np.transpose([TRIGGER, SIGNAL]), "unit": "V"}
    file.add_acquisition(pynwb.TimeSeries(name="lfp", rate=RATE, starting_time=CLOCK / 1e3, **data))
    for time in (CLOCK + TIMES) / 1e3:
        file.add_trial(time, time + 0.001)
    with pynwb.NWBHDF5IO("session.nwb", "w") as writer:
        writer.write(file)
    measured("session.nwb", "--channel", "lfp.1")


def test_neos_objects_and_files(measured):
    import neo
    import quantities as pq

    signal = neo.AnalogSignal(SIGNAL, "uV", sampling_rate=pq.kHz, t_start=CLOCK * pq.ms, name="lfp")
    events = neo.Event((CLOCK + TIMES) / 1e3 * pq.s, name="pulses")
    for stimuli in (events, events.times, TIMES):
        np.testing.assert_allclose(
            mp.measure_prc(signal, stimuli)["phase_shift"], expected(), atol=1e-3
        )
    block = neo.Block()
    block.segments.append(neo.Segment())
    block.segments[0].add(signal, events)
    neo.io.NeoMatlabIO("session.mat").write_block(block)
    measured("session.mat")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("absent.csv", "no such file"),
        ("broken.nwb", "cannot be read"),
        ("broken.pkl", "pickle"),
        ("a.csv", "file of times"),
        ("a.csv --stimuli b.csv --channel lfq", "lfp"),
        ("a.csv --stimuli b.csv --sampling-rate 1000 -o b.csv", "write to another"),
        ("a.csv --stimuli b.csv --sampling-rate 1000 -o a.csv", "write to another"),
        ("a.csv --stimuli b.csv --sampling-rate 1000 -o c.csv", "write to another"),
    ],
)
def test_bad_input_is_named_and_no_recording_is_lost(
    tmp_path, monkeypatch, capsys, arguments, said
):
    monkeypatch.chdir(tmp_path)
    for name, values in (
        ("a.csv", SIGNAL),
        ("c.csv", SIGNAL[:50]),
        ("broken.nwb", []),
        ("broken.pkl", []),
    ):
        np.savetxt(name, values, "%g", header="lfp", comments="")
    np.savetxt("b.csv", TIMES)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["measure", *arguments.split()]) == 2 and said in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
