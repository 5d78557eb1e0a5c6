"""Find the steady states of a network, and their modes."""

from macroprc import RunawayError, steady_states
from macroprc.solve.steady.states import steady_dataset
from macroprc.study.job import Job


def main(job: Job) -> None:
    try:
        job.write(steady_states(job.network))
    except RunawayError as error:
        job.write(steady_dataset(job.network, [], 1).assign_attrs(comment=str(error)))
