"""Find the Arnold tongues of the driven mean field, and of a pulse train's PRC map."""

from math import tau

from xarray import Dataset

from macroprc import Drive, Pulse, direct_prc, pulse_train_locking, simulate_entrainment
from macroprc.results.datasets import stacked, with_variables
from macroprc.study.job import Job


def with_map(
    tongue: Dataset, cycle: Dataset, drive: Drive, ratio: tuple[int, int], threads: int
) -> Dataset:
    def edges(amplitude: float, frequency: float) -> Dataset:
        pulse = Pulse(drive.population, drive.route, amplitude, drive.duty * tau / frequency)
        prc = direct_prc(cycle, pulse, 32, threads=threads)
        return pulse_train_locking(prc, ratio, check=False)  # it is drawn beside the simulation

    # A pulse fills a fixed part of the drive's period, so each edge has a duration of its own.
    natural = tau / float(cycle["period"]) * ratio[1] / ratio[0]
    rough = {amplitude: edges(amplitude, natural) for amplitude in tongue["amplitude"].values}
    for edge in ("lower", "upper"):
        ranges = [edges(amplitude, float(first[edge])) for amplitude, first in rough.items()]
        tongue[f"map_{edge}"] = stacked(ranges, "amplitude")[edge].variable
    return tongue


def main(job: Job) -> None:
    (cycle,), section = job.read(), job.network.entrainment
    assert section is not None
    drive, tongues = Drive.of(section), []
    for ratio in section.ratios:
        tongue = simulate_entrainment(cycle, drive, section.amplitudes, ratio, threads=job.threads)
        # The phases depend on the ratio, so they cannot stay a coordinate.
        held = "place", tongue["phase"].values, "rad", tongue["phase"].attrs["long_name"]
        tongue = with_variables(
            tongue.drop_vars("phase").rename_dims(phase="place"), held_phase=held
        )
        if section.waveform.kind == "pulses":
            tongue = with_map(tongue, cycle, drive, ratio, job.threads)
        tongues.append(tongue)
    job.write(
        stacked(tongues, "ratio", cycles_to_drives=[tongue.attrs["ratio"] for tongue in tongues])
    )
