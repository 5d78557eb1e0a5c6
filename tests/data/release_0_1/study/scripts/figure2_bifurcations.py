"""Continue the Hopf and fold lines of Figure 2."""

from macroprc import bifurcation_lines
from macroprc.study.job import Job


def main(job: Job) -> None:
    network = job.network.with_parameters({"tau": job.config["figure2/tau"]})
    ranges = {name: job.config[f"figure2/{name}_range"] for name in ("I_ext", "J")}
    job.write(bifurcation_lines(network, ranges))
