"""Map the rhythm of the mean field under periodic stimulation."""

from macroprc import Drive, simulate_open_loop
from macroprc.stimuli.shapes import from_section
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), section = job.read(), job.network.open_loop
    assert section is not None
    stimulus = Drive.of(section.drive) if section.drive else from_section(job.section()["pulse"])
    grid = section.amplitudes, section.frequencies
    job.write(simulate_open_loop(cycle, stimulus, *grid, threads=job.threads))
