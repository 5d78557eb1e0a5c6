"""Hold each published model against its headline."""

from macroprc.paper.claims import HEADER
from macroprc.paper.claims.published import claims_of
from macroprc.paper.headlines import HEADLINES
from macroprc.study.job import Job


def main(job: Job) -> None:
    found = job.read_by_name().items()
    job.write_table(
        HEADER, [c.row(name) for name, own in found for c in claims_of(own, HEADLINES[name])]
    )
