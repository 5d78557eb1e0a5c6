"""PRCs that are measured in recordings: their bands, and the memory for a long one.

`./run python benchmarks/recordings.py FILE.npy...` tries sham times on real signals of 1,000 Hz.
"""

import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from subprocess import check_output

import numpy as np
from scipy.signal import butter, hilbert, lfilter, sosfiltfilt
from timing import ROOT, row

import macroprc as mp
from macroprc.execution.workers import run_each, usable_cores
from macroprc.numerics.arrays import Floats

_FIELD, _SEEDS, _PULSES, _DRAWS = "E.AMPA - E.GABA_A", 20, 500, 200
_PEAK_MEMORY = (
    "import resource, sys; from macroprc.cli.commands import main; assert not main(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
)


def _with_artefacts(signal: Floats, places: Floats, rng: np.random.Generator) -> Floats:
    marks = lfilter([40], [1, -0.5], np.isin(np.arange(len(signal)), places))
    return signal + signal.std() * (marks + 0.3 * rng.standard_normal(len(signal)))


def ping_recordings() -> None:
    """The field of `ping` with 8,000 and 2,000 spiking neurons, under 500 pulses into E.

    Each pulse leaves an artefact of 40 times the signal's spread, and noise of 0.3 times is added.
    The truth is the mean field's direct PRC, which peaks at 0.19 rad.
    """
    network = mp.read_network(ROOT / "config/networks/ping.yaml")
    cycle, keys = mp.observe(mp.find_cycle(network), _FIELD), {"bin_width": 0.5, "sample": 0}
    true = mp.direct_prc(cycle, mp.Pulse("E", "current", 0.25, 1), 64, tolerance=2e-3)[
        "phase_shift"
    ].values

    def trial(seed: int) -> tuple[bool, float, float]:
        rng, sizes = np.random.default_rng(seed), {"E": 8000, "I": 2000}
        times = 300 + np.cumsum(float(cycle["period"]) * (6 + rng.random(_PULSES)))
        pulses = [mp.Pulse("E", "current", 0.25, 1, each) for each in times]
        run = mp.simulate_network(
            network, times[-1] + 300, sizes, seed=seed, stimulus=pulses, start=cycle, **keys
        )
        seen = mp.observe(run, _FIELD)["signal"]
        noisy = _with_artefacts(seen.values, np.searchsorted(seen["time"], times), rng)
        prc = mp.measure_prc(seen.copy(data=noisy), times)
        misfits = mp.fit_model(prc, network, _FIELD)["misfit"]
        covers = ((prc["lower"] < true) & (true < prc["upper"])).all()
        return (
            bool(covers),
            float((prc["upper"] - prc["lower"]).mean() / 2),
            float(misfits.sel(route="E.current") - misfits[0]),
        )

    covers, widths, behind = np.transpose(run_each(trial, range(_SEEDS), usable_cores(), ""))
    row("Seeds whose band covers the whole curve", f"{covers.sum():.0f} of {_SEEDS}")
    row("Half the band's width", f"{widths.mean():.2f} rad")
    row("Seeds in which the true route fits best, of six", f"{np.sum(behind == 0)} of {_SEEDS}")
    row("Seeds in which another is said to fit clearly better", f"{np.sum(behind > 6)} of {_SEEDS}")


def long_recording() -> None:
    """`macroprc measure` of an hour at 30 kHz, with a trigger channel, from a NumPy file."""
    rng, second = np.random.default_rng(0), np.arange(30_000) / 30_000
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "hour.npy")
        samples = np.lib.format.open_memmap(file, "w+", np.int16, (3600 * 30_000, 2))
        for own in samples.reshape(3600, -1, 2):
            own[:, 0] = 500 * np.cos(40 * np.pi * second) + rng.integers(-900, 900, 30_000)
            own[rng.integers(3000) + np.arange(15_000, 15_030), 1] = 1000
        options = "--stimuli", "1", "--sampling-rate", "30000"
        del samples, own
        started = time.perf_counter()
        printed = check_output([sys.executable, "-c", _PEAK_MEMORY, "measure", file, *options])
    megabytes = int(printed.split()[-1]) / 1024
    row(
        "Time and memory",
        f"{time.perf_counter() - started:.0f} s, {megabytes:.0f} MB (target 1,000)",
    )


def sham_times(signal: Floats) -> None:
    """How often times without an effect are significant, and whether a known shift is found."""
    rng, nominal = np.random.default_rng(0), np.arange(400, len(signal) - 400, len(signal) // 30)
    rough = mp.measure_prc(signal, nominal, 1000)
    period, band = 1e3 / float(rough["frequency"]), rough.attrs["band"]
    phase = np.angle(
        hilbert(sosfiltfilt(butter(2, band, "bandpass", fs=1000, output="sos"), signal))
    )

    def drawn() -> Floats:
        times = np.cumsum(period * (6 + 2 * rng.random(len(signal) // int(period))))
        return times[times < len(signal) - 8 * period].astype(int)

    def triggered() -> Floats:
        near = (times := drawn())[:, None] + np.arange(int(period))
        return times + np.cos(
            phase[near] - np.pi / 2 * rng.integers(4, size=(len(near), 1))
        ).argmax(1)

    for kind in (drawn, triggered):
        found = []
        for _ in range(_DRAWS):
            with suppress(mp.NetworkError):  # too few met a rhythm
                found.append(mp.measure_prc(signal, kind(), 1000, band)["p_value"])
        row(
            f"Significant at 5%, with {kind.__name__} times",
            f"{np.mean(np.array(found) < 0.05):.1%}",
        )
    kept, moved, covered = np.arange(len(signal), dtype=float), [], 0
    for _ in range(_DRAWS // 5):  # the signal jumps ahead at each time, by a part of its cycle
        times, jumps = drawn(), np.zeros(len(signal))
        for each in times:
            jumps[each] = (
                -0.6 * np.sin(phase[int(each + jumps.sum()) % len(signal)]) * period / (2 * np.pi)
            )
        try:
            prc = mp.measure_prc(np.interp(kept + jumps.cumsum(), kept, signal), times, 1000, band)
        except mp.NetworkError:
            continue
        true = -0.6 * np.sin(prc["phase"])
        moved.append(float((prc["phase_shift"] * true).mean() / (true**2).mean()))
        covered += not ((true < prc["lower"]) | (prc["upper"] < true)).any()
    row(
        "A spliced shift of 0.6 rad",
        f"{np.mean(moved):.0%} of it is found; {covered} of {len(moved)} bands cover it",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.AccuracyWarning)
    for name in sys.argv[1:]:
        print(name)
        sham_times(np.load(name))
