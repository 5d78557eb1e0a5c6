"""Solve the adjoint on a cycle, or join the shares of a sampled one."""

from macroprc import solve_adjoint
from macroprc.solve.adjoint.solved import joined_shares
from macroprc.study.job import Job


def main(job: Job) -> None:
    cycle, *shares = job.read()
    job.write(joined_shares(cycle, shares, job.threads) if shares else solve_adjoint(cycle))
    job.retire(set(job.outputs[0].parent.glob("adjoint_parts/*.nc")) - set(job.inputs))
