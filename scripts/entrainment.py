"""Predict the Arnold tongues of a drive, and the drive of least power that does as much."""

from macroprc import Drive, entrainment, least_power_waveform
from macroprc.numerics import fourier
from macroprc.results.caveats import caveats_in
from macroprc.results.datasets import stacked, with_variables
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint,), section = job.read(), job.network.entrainment
    assert section is not None
    drive, phases, tongues = Drive.of(section), fourier.phases(512), []
    for ratio in section.ratios:
        tongue = entrainment(adjoint, drive, section.amplitudes, ratio)
        linear = entrainment(adjoint, drive, section.amplitudes[0], ratio, check=False)
        edge, balanced = linear["upper"].item(), bool(abs(drive.at(phases).mean()) < 1e-3)
        best = least_power_waveform(
            adjoint, drive.population, drive.route, edge, ratio, zero_mean=balanced
        )
        tongue.attrs |= caveats_in([tongue.attrs, best.attrs])
        shape = fourier.interpolate(best["waveform"].values, phases)
        tongues.append(
            with_variables(
                tongue,
                drive_phase=("drive_phase", phases, "rad", "phase of the drive"),
                drive=("drive_phase", drive.at(phases), "1", "waveform of the drive"),
                least_power_waveform=(
                    "drive_phase",
                    shape,
                    "1",
                    "drive of least power at the first upper edge",
                ),
            )
        )
    job.write(
        stacked(tongues, "ratio", cycles_to_drives=[tongue.attrs["ratio"] for tongue in tongues])
    )
