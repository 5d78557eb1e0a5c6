"""A drive's waveform, as programs and people write it."""

import numpy as np
import pytest
from conftest import DATA

import macroprc as mp


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "wave.txt").write_text(text, "utf-8")
        return mp.Drive("E", "current", tmp_path / "wave.txt")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "# time value\n0.0e+00 0.0e+00\n1.0e+00 1.0e+00\n3.0e+00 -1.0e+00\n4.0e+00 0.0e+00\n",
        "# time,value\n0,0\n1,1\n3,-1\n4,0\n",
        "Time,Current\nsec,pA\n0,0\n0.001,1\n0.003,-1\n0.004,0\n",
        "t [microseconds];value\n0;0\n1000;1,000\n3000;-1,000\n4000;0\n",
        "time\tvalue\n0,000\t0\n1,000\t1\n3,000\t-1\n4,000\t0\n",
        "phase (turns),value\n0,0\n1,1\n3,-1\n4,0\n",
    ],
)
def test_ways_to_write_one_waveform(read, text):
    waveform = read(text).waveform
    assert (waveform.times, waveform.values) == ((0, 1, 3, 4), (0, 1, -1, 0))


def test_a_repeated_time_is_a_jump(read, adjoint):
    square, pulses = (
        read("time,value\n0,0\n2,0\n2,1\n3,1\n3,0\n8,0\n"),
        mp.Drive("E", "current", "pulses", 1 / 8),
    )
    phases, harmonics = np.linspace(0.01, 6.2, 50), np.arange(9.0)
    np.testing.assert_array_equal(square.at(phases + np.pi / 2), pulses.at(phases))
    delayed = pulses.coefficients(harmonics) * np.exp(-0.5j * np.pi * harmonics)
    np.testing.assert_allclose(square.coefficients(harmonics), delayed, atol=1e-15)
    np.testing.assert_allclose(
        *(mp.entrainment(adjoint, each)["upper"] for each in (square, pulses))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time\tvalue\n0\t0\n1\t850\n2\t1,200\n3\t0\n",
            "line 4: .*'1,200' is ambiguous.*1.200 or 1200",
        ),
        ('time,value\n0,0\n1,"-1,200"\n', "line 3: .*ambiguous"),
        ("time,value\n0,0\n2,1\n\n1,0\n", "line 5: the time falls from 2 to 1"),
        ("time,value\n1,0\n1,1\n", "must rise"),
        ("time,value\n0,0\n1,1\n1,2\n1,0\n2,0\n", "line 5: a time is given three times"),
        ("time,value\n" + "1,n/a\n" * 250_001, "past the limit of 250,000"),
    ],
    ids=range(6),
)
def test_a_bad_waveform(read, text, message):
    with pytest.raises(mp.NetworkError, match=message):
        read(text)


ECSV = """\
# %ECSV 1.0
# ---
# datatype:
# - {name: time, unit: s, datatype: float64}
# - name: value
#   unit: pA
#   datatype: float64
# meta: !!omap
# - {rate: 10 kHz}
# schema: astropy-2.0
time value
"""
SECONDS, MILLISECONDS = "0,0\n0.001,2\n0.002,0\n", "0,0\n1,2\n2,0\n"


@pytest.fixture
def samples(tmp_path):
    def samples(text, encoding="utf-8"):
        (tmp_path / "wave.csv").write_text(text, encoding)
        waveform = mp.Waveform("E", "current", tmp_path / "wave.csv")
        return waveform.times, waveform.values

    return samples


@pytest.mark.parametrize(
    "text",
    [
        (DATA / "waveform_heading.csv").read_text(),
        (DATA / "waveform_commented_units.csv").read_text().replace(",1\n", ",2\n"),
        ECSV + SECONDS.replace(",", " "),
        "# time value\n# [s] [pA]\n" + SECONDS.replace(",", " "),
        "time\tvalue\n#s\t\n" + SECONDS.replace(",", "\t"),
        *(
            header + "\n" + SECONDS
            for header in (
                "time_s,current_pA",
                "t / s,value",
                "Time in seconds,Stimulus",
                "time (s),value\nsec,-",
                "time (s),value\n-,pA",
                "time,value\n% units: s, arbitrary",
                "s,pA\ntime,value",
                "# time in s, value in pA\ntime,value",
                "# Time unit: s\ntime,value",
                "# rise time in ms: 1\ntime (s),value",
            )
        ),
        *(
            header + "\n" + MILLISECONDS
            for header in (
                "time (ms),I (pA)",
                "time,value\n-,-",
                "time,value\nms,1",
                "Anna's second run, 2 s after the first\ntime,value\n# cell A, left",
            )
        ),
    ],
)
def test_units_are_read_wherever_a_table_states_them(samples, text):
    assert samples(text) == ((0, 1, 2), (0, 2, 0))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time (s),value\nms,pA", "line 2: time is in 'ms' here, but in 's' on line 1"),
        ("time_ms,value\n# s,pA", "line 2: time is in 's' here, but in 'ms' on line 1"),
        ("time,I (pA)\nms,nA", "line 2: value is in 'nA' here, but in 'pA'"),
        (ECSV + "time,value\nms,pA", "time is in 'ms' here, but in 's'"),
        ("time,value\n# samples,pA", "line 2: time is in 'samples'"),
        ("time,value\n# Âµs,ÂµA", "line 2: time is in 'Âµs'"),
        ("# All times are seconds since the onset\ntime,value", "line 1: this mentions 'seconds'"),
        ("Total time (s),12\ntime,value", r"head it `time \(s\)` or `time \(ms\)`"),
        ("time,value\n1,-", "line 2: '-' is not a finite number"),
        ("# %ECSV 1.0\n# ---\n# datatype: [\ntime,value", "ECSV file is damaged"),
    ],
    ids=range(10),
)
def test_a_unit_in_doubt_is_refused(samples, header, message):
    with pytest.raises(mp.NetworkError, match=message):
        samples(header + "\n" + MILLISECONDS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("title", ["", "# é\n", "# Pérez, 37\u00a0°C\n"])
def test_a_short_table_in_any_encoding(samples, title, encoding):
    minus = "–" if encoding == "cp1252" else "−"
    text = f"{title}t\u00a0(µs);I\u00a0(µA)\n0;0\n500;{minus}1,5\n"
    assert samples(text, encoding) == ((0, 0.5), (0, -1.5))


def test_a_time_that_falls_by_rounding_is_a_jump():
    times = mp.Waveform("E", "current", DATA / "waveform_rounded_jump.csv").times
    assert times[3] == times[4] == pytest.approx(0.3)
    rounded = [0, float(np.float32(0.3)), 0.3, 0.6], [1, 1, -1, -1]
    for waveform in (
        mp.Waveform("E", "current", *rounded),
        mp.Drive("E", waveform=rounded).waveform,
    ):
        assert waveform.times[1] == waveform.times[2]
    with pytest.raises(mp.NetworkError, match="sample 3: the time falls"):
        mp.Waveform("E", "current", 1e8 + np.array([0, 2, 1, 3]), [1, 1, -1, -1])
