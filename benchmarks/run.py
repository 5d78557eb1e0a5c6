"""Times the project beside its peers: `./run python benchmarks/run.py [NAME...]`.

It rewrites the parts of docs/speed.md that it measures, or without any name all. Each one's
docstring is its method there.
"""

import argparse
import inspect
import os
import platform
import re
from collections.abc import Callable
from pathlib import Path

import neurons
import noisy
import rates
import recordings
import sampled
import scale
import solvers
import spiking
import stimulation
import wired
from timing import ROOT, ROWS

Benchmark = Callable[[], None]
SECTIONS: dict[str, list[Benchmark]] = {
    "The paper's network": [
        solvers.cycle_and_adjoint,
        solvers.error_against_time,
        solvers.direct_prc,
        solvers.sweep_point,
        spiking.against_brian2,
        spiking.paired_trials,
        spiking.witnesses,
    ],
    "Neurons with state": [
        neurons.prc_against_nest,
        neurons.lif_against_brian2,
        neurons.neuron_memory,
        neurons.neuron_witnesses,
        neurons.closure,
    ],
    "Neurons with diffusive noise": [
        noisy.brunel_against_nest,
        noisy.against_nnmt,
        noisy.brunel_witness,
    ],
    "Rate models": [rates.rate_models, rates.against_xppaut, rates.quadratic_neurons],
    "Sampled neurons": [
        sampled.sampled_prc,
        sampled.sampled_against_peers,
        sampled.spikes_against_direct,
        sampled.diffusion_error,
        wired.wired_networks,
    ],
    "Imported scripts": [wired.imported_scripts],
    "Stimulation": [stimulation.amplitude_response, stimulation.long_train],
    "Recordings": [recordings.ping_recordings, recordings.long_recording],
    "Scale": [
        scale.exponents,
        scale.circuits,
        scale.second_synapse,
        scale.large_sweep,
        scale.threads,
    ],
    "Start-up and the study": [scale.start_up, scale.planning, scale.study],
}
BENCHMARKS = {each.__name__: each for section in SECTIONS.values() for each in section}
INTRODUCTION = """\
<!-- Written by benchmarks/run.py. -->
# Speed

`./run python benchmarks/run.py` measures all of this, or a named part; each ratio is of one run.
It installs Brian2 and NEST in an environment of their own; Brian2 needs a C++ compiler.

The machine had {cores} cores of this processor: {processor}. Python was {python}.
Each time is the best of several, on one core and without compiling, unless it says otherwise. On a
shared machine, times vary by a third from run to run, and even ratios depend on the processor.

`./run python benchmarks/regression.py COMMIT` times the checkout against an earlier commit.
"""


def processor() -> str:
    """Linux knows more of it than Python does."""
    if not (path := Path("/proc/cpuinfo")).exists():
        return platform.processor()
    known = dict(re.findall(r"^(model name|cpu family)\s*: (.*)", path.read_text(), re.MULTILINE))
    return ", family ".join(reversed(known.values())) or platform.machine()


def measured(benchmark: Benchmark) -> str:
    """Its method and its table."""
    ROWS.clear()
    benchmark()
    table = ["| What | Measured |", "|---|---|", *(f"| {what} | {found} |" for what, found in ROWS)]
    method = f"<!-- {benchmark.__name__} -->\n{inspect.getdoc(benchmark)}\n"
    return "\n".join([method, *table * bool(ROWS), ""])


def page(parts: dict[str, str]) -> str:
    """From the text of each benchmark, by its name."""
    machine = {
        "cores": os.cpu_count(),
        "processor": processor(),
        "python": platform.python_version(),
    }
    texts = [INTRODUCTION.format(**machine)]
    for title, benchmarks in SECTIONS.items():
        texts += [f"## {title}\n", *(parts.get(each.__name__, "") for each in benchmarks)]
    return "\n".join(filter(None, texts))


def parts_in(text: str) -> dict[str, str]:
    """The reverse of `page`."""
    found = re.finditer(r"<!-- (\w+) -->.*?(?=\n<!-- |\n## |\Z)", text, re.DOTALL)
    return {own[1]: own[0] for own in found}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"The names are {', '.join(BENCHMARKS)}."
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    names = parser.parse_args().names
    for unknown in set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {unknown}")
    for name in names or BENCHMARKS:
        new, file = {name: measured(BENCHMARKS[name])}, ROOT / "docs/speed.md"
        file.write_text(page(parts_in(file.read_text("utf-8")) | new), "utf-8")
