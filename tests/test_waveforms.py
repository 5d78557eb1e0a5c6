"""A drive's waveform, as programs and people write it."""

import numpy as np
import pytest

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
        ("time,value\n0,0\n2,1\n1,0\n", "must rise"),
        ("time,value\n1,0\n1,1\n", "must rise"),
        ("time,value\n0,0\n1,1\n1,2\n1,0\n2,0\n", "three times"),
        ("time,value\n" + "1,n/a\n" * 250_001, "past the limit of 250,000"),
    ],
    ids=range(6),
)
def test_a_bad_waveform(read, text, message):
    with pytest.raises(mp.NetworkError, match=message):
        read(text)
