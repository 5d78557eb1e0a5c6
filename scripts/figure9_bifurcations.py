"""Continue the Hopf lines of Figure 9."""

from macroprc.paper.brunel import hopf_lines
from macroprc.study.job import Job


def main(job: Job) -> None:
    ranges = (job.config[f"figure9/{name}_range"] for name in ("inhibition", "drive"))
    job.write(hopf_lines(job.network, *ranges))
