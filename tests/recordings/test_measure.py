"""`measure_prc` on signals whose responses are known."""

import numpy as np
import pytest
import xarray as xr
from recorded import PERIOD, RATE, pulses, record, true_shift
from scipy.signal import butter, hilbert, sosfiltfilt

import macroprc as mp


def miss(prc, expected=true_shift):
    return float(np.abs(prc["phase_shift"] - expected(prc["phase"])).max())


def covers(prc):
    true = true_shift(prc["phase"])
    return bool(((prc["lower"] < true) & (true < prc["upper"])).all())


def test_the_band_covers_the_true_curve_despite_artefacts():
    found = [mp.measure_prc(*record(pulses(150, seed), seed), RATE) for seed in range(40)]
    assert sum(map(covers, found)) >= 33  # fewer have a chance of 1e-3
    assert all(prc["p_value"] < 0.01 and abs(prc["frequency"] - 20) < 0.5 for prc in found)
    assert miss(xr.concat([prc[["phase_shift"]] for prc in found], "seed").mean("seed")) < 0.03
    assert np.mean([(prc["upper"] - prc["lower"]).mean() for prc in found]) < 0.25


def test_the_size_has_its_own_curve():
    prc = mp.measure_prc(*record(pulses(300), strength=0, growth=0.3), RATE, wait=0)
    assert miss(prc, np.zeros_like) < 0.1 and prc["size_p_value"] < 1e-3
    assert np.corrcoef(prc["size_change"], np.cos(prc["phase"]))[0, 1] > 0.95


@pytest.mark.filterwarnings("ignore::macroprc.AccuracyWarning")
@pytest.mark.parametrize("is_triggered", [False, True])
def test_sham_times_are_seldom_significant(is_triggered):
    found = []
    for seed in range(30):
        signal, times = record(pulses(100, seed), seed, strength=0, artefact=0)
        if is_triggered:  # by a filter that sees the future
            band = sosfiltfilt(butter(2, (15, 25), "bandpass", fs=RATE, output="sos"), signal)
            turned = np.angle(hilbert(band))[times.astype(int)[:, None] + np.arange(int(PERIOD))]
            times += np.cos(turned - np.pi * (np.arange(100) % 2)[:, None]).argmax(axis=1)
        found.append(float(mp.measure_prc(signal, times, RATE)["p_value"]))
    assert np.sum(np.array(found) < 0.05) <= 6


def test_an_artefact_changes_nothing_though_a_filter_has_spread_it():
    clean, times = record(pulses(150), artefact=0)
    spread = np.convolve(np.isin(np.arange(len(clean)), times), 500 * np.hanning(7), "same")
    one, other = (mp.measure_prc(own, times, RATE) for own in (clean, clean + spread))
    assert one.attrs["blank"] == 0 and other.attrs["blank"] >= 3
    assert miss(other, lambda _: one["phase_shift"]) < 0.05


def test_a_burst_is_one_stimulus_at_the_phase_of_its_first_pulse():
    signal, times = record(pulses(200))
    prc = mp.measure_prc(signal, np.add.outer(times, [0, 4, 8]).ravel(), RATE)
    assert prc["stimuli_used"] == 200 and miss(prc) < 0.15
    np.testing.assert_allclose(prc["pulse_time"], [0, 4, 8])


def test_a_locked_block_gives_the_shift_of_each_of_its_pulses():
    starts, phases = 500 + 1800 * np.arange(72), np.arange(72) % 12 * np.pi / 6
    times = np.add.outer(starts, 0.9 * PERIOD * np.arange(15)).ravel()
    prc = mp.measure_prc(*record(times, strength=0.3, locked=phases.repeat(15)), RATE)
    assert prc["stimuli_used"] == 72 and miss(prc, lambda phase: 0.3 * true_shift(phase)) < 0.04


def test_stimuli_that_met_no_rhythm_or_no_samples_are_counted():
    signal, times = record(pulses(200))
    signal[: int(times[49]) + 300] = 0.3 * np.random.default_rng(0).standard_normal(
        int(times[49]) + 300
    )
    signal[int(times[100]) - 20] = np.nan
    prc = mp.measure_prc(signal, times, RATE)
    assert prc["left_out"] == 51 and miss(prc) < 0.15
    assert "1 lacked samples, 50 met no rhythm" in prc.attrs["stimuli_left_out"]


def test_phases_that_were_never_tried_have_no_curve():
    with pytest.warns(mp.AccuracyWarning, match="of the cycle"):
        prc = mp.measure_prc(*record(pulses(100), locked=np.linspace(0.5, 2.5, 100)), RATE)
    assert np.isnan(prc["phase_shift"].sel(phase=slice(3.2, 6))).all()
    assert miss(prc.sel(phase=slice(0.6, 2.4)).pipe(lambda own: own.fillna(9))) < 0.2


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x, t: (x, t / 1e3, RATE), "look like seconds"),
        (lambda x, t: (x, t * 30, RATE), "not in samples"),
        (lambda x, t: (x, t[:8], RATE), "at least 12"),
        (lambda x, t: (x, [], RATE), "stimuli"),
        (lambda x, t: (x, t), "sampling_rate"),
        (lambda x, t: ([x, x], t, RATE), "one channel"),
        (lambda x, t: (0 * x, t, RATE), "constant"),
        (lambda x, t: (x, t, RATE, (30, 10)), "lower and a higher"),
        (lambda x, t: (x, t, RATE, None, -1), "0 or more"),
        (lambda x, t: (np.random.default_rng(0).standard_normal(len(x)), t, RATE), "no peak"),
    ],
)
def test_what_cannot_be_measured_is_refused(change, said):
    with pytest.raises(mp.MacroPRCError, match=said):
        mp.measure_prc(*change(*record(pulses(40))))


def test_a_result_is_stored_whole(tmp_path):
    prc = mp.measure_prc(*record(pulses(40)), RATE)
    mp.write_result(prc, tmp_path / "prc.nc")
    xr.testing.assert_equal(mp.read_result(tmp_path / "prc.nc"), prc)
    with pytest.raises(mp.NetworkError, match="network"):
        mp.network_of(prc)
