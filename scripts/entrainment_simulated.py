"""Find the Arnold tongues of the driven mean field, and of a pulse train's PRC map."""

from xarray import Dataset

from macroprc import Drive, Pulse, direct_prc, pulse_train_locking, simulate_entrainment
from macroprc.results import stacked, with_variables
from macroprc.study.job import Job


def with_map(
    tongue: Dataset, cycle: Dataset, drive: Drive, ratio: tuple[int, int], threads: int
) -> Dataset:
    duration = drive.duty * float(cycle["period"]) * ratio[0] / ratio[1]
    pulses = [
        Pulse(drive.population, drive.route, size, duration) for size in tongue["amplitude"].values
    ]
    ranges = [
        pulse_train_locking(direct_prc(cycle, pulse, 32, threads=threads), ratio)
        for pulse in pulses
    ]
    edges = stacked(ranges, "amplitude")
    return tongue.assign(map_lower=edges["lower"].variable, map_upper=edges["upper"].variable)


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
