"""Build the phase model of coupled circuits, and simulate them as one network."""

from xarray import Dataset

from macroprc import MacroPRCError, Network, find_cycle, phase_model, simulate_joined, solve_adjoint
from macroprc.study.job import Job


def solve(name: str, network: Network) -> tuple[Dataset, Dataset]:
    try:
        cycle = find_cycle(network)
        return cycle, solve_adjoint(cycle)
    except MacroPRCError as error:
        error.args = (f"circuit {name!r}: {error}",)
        raise


def main(job: Job) -> None:
    section = job.network.coupling
    assert section is not None
    solved = {name: solve(name, own) for name, own in job.network.coupled_circuits().items()}
    cycles, adjoints = ({name: pair[k] for name, pair in solved.items()} for k in (0, 1))
    job.write(
        phase_model(adjoints, section.links, section.neurons),
        simulate_joined(cycles, section.links, section.simulate),
    )
