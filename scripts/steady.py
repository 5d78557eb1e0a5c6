"""Find the steady states of a network, and their modes."""

from macroprc import RunawayError, steady_states
from macroprc.solve.steady.states import steady_dataset
from macroprc.study.job import Job


def main(job: Job) -> None:
    none = steady_dataset(job.network, [], 1)
    if job.network.sampled:
        return job.write(none.assign_attrs(comment="those of sampled neurons are not computed"))
    try:
        return job.write(steady_states(job.network))
    except RunawayError as error:
        return job.write(none.assign_attrs(comment=str(error)))
