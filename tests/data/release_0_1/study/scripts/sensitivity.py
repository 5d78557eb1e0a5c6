"""Differentiate the period in every parameter."""

from macroprc import period_sensitivity
from macroprc.study.job import Job


def main(job: Job) -> None:
    result = period_sensitivity(*job.read())
    job.write(result)
    columns = ["parameter", "value", "unit", "sensitivity", "uncertainty"]
    job.write_table(columns, zip(*(result[name].values for name in columns), strict=True))
