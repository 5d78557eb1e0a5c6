"""Follow a network's cycle in one parameter."""

from macroprc import follow_cycle
from macroprc.study.job import Job


def main(job: Job) -> None:
    asked, (cycle,) = job.network.branch, job.read()
    assert asked is not None
    result = follow_cycle(
        cycle, asked.parameter, *asked.ends, step=asked.step, doublings=asked.doublings
    )
    job.write(result)
    columns = ["branch", "value", "period", "stable", "leading_multiplier", "error_estimate"]
    job.write_table(columns, zip(*(result[name].values for name in columns), strict=True))
