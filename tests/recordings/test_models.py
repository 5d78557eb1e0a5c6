"""A model as an electrode sees it, and fitted to its own recording."""

import numpy as np
import pytest
from conftest import ROOT, solved

import macroprc as mp
from macroprc.cli.commands import main

PING, FIELD = ROOT / "config/networks/ping.yaml", "E.AMPA - E.GABA_A"


def test_a_signal_moves_phase_zero_for_all_that_follows():
    cycle, adjoint = solved("excitatory")
    seen, pulse = mp.observe(cycle, "-2*E.I_s"), mp.Pulse("E", "current", 0.02, 1)
    first = np.fft.rfft(seen["signal"])[1]
    assert abs(np.angle(first)) < 1e-9 and seen["signal"].max() < 0
    predicted = mp.predict_prc(mp.observe(adjoint, "-2*E.I_s"), pulse)["phase_shift"]
    size, direct = float(np.abs(predicted).max()), mp.direct_prc(seen, pulse, 8)["phase_shift"]
    assert np.abs(predicted.interp(phase=direct["phase"]) - direct).max() < 0.05 * size
    assert (
        np.abs(mp.predict_prc(mp.solve_adjoint(seen), pulse)["phase_shift"] - predicted).max()
        < 1e-3 * size
    )
    Y = mp.observe(mp.amplitude_response(cycle), "-2*E.I_s")["Y_h"]
    np.testing.assert_allclose(mp.amplitude_response(seen)["Y_h"], Y, atol=1e-5)
    assert np.abs(mp.predict_prc(adjoint, pulse)["phase_shift"] - predicted).max() > 0.5 * size


@pytest.mark.parametrize(
    ("signal", "said"), [("E.AMPB", "AMPB"), ("E - E", "no fundamental"), ("", "signal")]
)
def test_a_signal_that_the_model_lacks_is_refused(signal, said):
    with pytest.raises(mp.NetworkError, match=said):
        mp.observe(solved("excitatory")[0], signal)


@pytest.mark.filterwarnings("ignore:the error of this dt")
def test_the_route_of_a_ping_network_is_found(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cycle = mp.find_cycle(network := mp.read_network(PING), 1e-4)
    times = float(cycle["period"]) * (10 + np.cumsum(6 + np.random.default_rng(0).random(80)))
    pulses = [mp.Pulse("E", "current", 0.08, 1, time) for time in times]
    run = mp.simulate_mean_field(
        network, times[-1] + 200, pulses, start=cycle, dt=0.1, bin_width=0.5
    )
    field = mp.observe(run, FIELD)["signal"].values
    np.save(
        "field.npy",
        field + 0.01 * field.std() * np.random.default_rng(0).standard_normal(len(field)),
    )
    np.savetxt("times.csv", times - 0.25)
    given = ["measure", "field.npy", "--stimuli", "times.csv", "--sampling-rate", "2000"]
    assert main([*given, "--model", str(PING), "--signal", FIELD, "-o", "fit.nc"]) == 0
    assert "E.current fits best." in capsys.readouterr().out
    best = mp.read_result("fit.nc").isel(route=0)
    assert float(best["model_strength"]) == pytest.approx(0.08, rel=0.2)
    assert float(best["model_latency"]) == pytest.approx(0.75, abs=0.3)  # the pulse's middle


def test_the_route_of_a_tremor_that_rings_is_found():
    network, rng = (
        mp.read_network(ROOT / "config/published/duchet_tremor.yaml"),
        np.random.default_rng(1),
    )
    times = 3000 + np.cumsum(2200 + 200 * rng.random(200))
    clock = np.arange(0, times[-1] + 3000, 10)
    noise = [
        mp.Waveform(name, "current", clock, 0.05 * rng.standard_normal(len(clock))) for name in "EI"
    ]
    pulses = [mp.Pulse("I", "current", 0.5, 4, time) for time in times]
    run = mp.simulate_mean_field(network, clock[-1], [*noise, *pulses], dt=2, bin_width=10)
    fit = mp.fit_model(mp.measure_prc(mp.observe(run, "E"), times), network, "E")
    assert (
        list(fit["route"]) == ["I.current", "E.current"]
        and fit.attrs["compared_by"] == "simulation"
    )
    assert fit["strength"][0] > 0 and fit["misfit"][0] + 10 < min(
        fit["misfit"][1], fit["flat_misfit"]
    )
