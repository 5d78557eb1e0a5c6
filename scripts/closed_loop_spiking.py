"""Close the loop in the spiking network, in paired trials."""

from macroprc import spiking_closed_loop
from macroprc.stimuli.shapes import from_section
from macroprc.study.job import Job


def main(job: Job) -> None:
    (cycle,), section, trials = job.read(), job.section(-2), job.section()
    settings = {key: section.get(key) for key in ("observed", "latency")}
    settings |= trials | {"seed": job.seed(trials.get("seed")), "threads": job.threads}
    job.write(spiking_closed_loop(cycle, from_section(section["pulse"]), **settings))
