"""Close the loop in the mean field."""

from macroprc import simulate_closed_loop
from macroprc.stimuli.shapes import from_section
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), section = job.read(), job.section()
    settings = {key: section.get(key) for key in ("phases", "observed", "latency")}
    pulse = from_section(section["pulse"])
    job.write(simulate_closed_loop(cycle, pulse, **settings, threads=job.threads))
