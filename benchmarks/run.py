"""Times the project beside its peers, in one run: `./run python benchmarks/run.py [NAME...]`."""

import argparse

import neurons
import noisy
import scale
import solvers
import spiking
import stimulation

BENCHMARKS = {
    function.__name__: function
    for function in (
        solvers.cycle_and_adjoint,
        solvers.direct_prc,
        solvers.sweep_point,
        solvers.error_against_time,
        spiking.against_brian2,
        spiking.witnesses,
        spiking.paired_trials,
        neurons.prc_against_nest,
        neurons.lif_against_brian2,
        neurons.neuron_witnesses,
        neurons.neuron_memory,
        neurons.closure,
        noisy.brunel_against_nest,
        noisy.brunel_witness,
        noisy.against_nnmt,
        stimulation.amplitude_response,
        stimulation.long_train,
        scale.exponents,
        scale.circuits,
        scale.second_synapse,
        scale.large_sweep,
        scale.threads,
        scale.start_up,
        scale.planning,
        scale.study,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"The names are {', '.join(BENCHMARKS)}."
    )
    parser.add_argument("names", nargs="*", default=list(BENCHMARKS), metavar="NAME")
    names = parser.parse_args().names
    for unknown in set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {unknown}")
    for name in names:
        BENCHMARKS[name]()
