"""One network's PRC with no workflow: what `macroprc prc` prints and writes."""

from pathlib import Path

import numpy as np

from macroprc.arguments.names import FIRST_SYNAPSE
from macroprc.errors import MacroPRCError, NoRhythmError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.files import write_bytes
from macroprc.execution.progress import stage
from macroprc.execution.workers import usable_cores
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results import storage
from macroprc.results.caveats import Caveats, caveat_lines, caveats_in
from macroprc.results.datasets import Dataset, mean_field_caveats
from macroprc.results.headlines import (
    negative_share,
    prc_range,
    prc_types,
    to_error,
    to_relative_error,
)
from macroprc.results.storage import csv_bytes
from macroprc.solve.adjoint.amplitude import amplitude_beside_prc
from macroprc.solve.adjoint.gradient import Responses
from macroprc.solve.adjoint.sampled import Samples
from macroprc.solve.adjoint.solved import adjoint_on
from macroprc.solve.cycle.solved import Cycle
from macroprc.solve.search.rhythms import find_rhythms, other_rhythms, search_cycle

_ROWS = 16
_LEAST_SHOWN = 1e-8  # of a curve's peak, in a table
_SHARED = 4  # the columns that every population has


def _columns(gradient: Responses, a: int) -> dict[str, tuple[str, Floats]]:
    """One population's curves by name, each with its unit. Named synapses and variables follow."""
    orbit, circuit = gradient.orbit, gradient.orbit.circuit
    columns = {
        "A": ("kHz", circuit.without_negatives(orbit.A)[a]),
        "I_s": ("", orbit.I_s[a]),
        "Z_I": ("rad", gradient.Z_I[a]),
        "Z_h": ("rad/ms", gradient.Z_h[a]),
    }
    if circuit.synapse_names[a] != (FIRST_SYNAPSE,):
        for k, name in enumerate(circuit.synapse_names[a], circuit.first_synapse[a]):
            columns |= {
                f"s {name}": ("", circuit.shown(orbit.s)[1][k]),
                f"Z_p {name}": ("rad/ms", gradient.Z_p[k]),
            }
    first = sum(len(each.variables) for each in circuit.populations[:a])
    for k, y in enumerate(circuit.populations[a].variables, first):
        value = orbit.s[circuit.named_synapses + k]
        columns |= {f"y {y.name}": ("", value), f"Z_y {y.name}": ("rad", gradient.Z_y[k])}
    return columns


def _shown(error: float, circuit: Circuit) -> float:
    """Sampled curves get one doubtful digit, or else rounding would be their largest error."""
    return error / 10 if circuit.sampled else error


def _print_table(title: str, columns: list[tuple[str, tuple[str, Floats]]], error: float) -> None:
    headings = [f"{name} ({unit})" if unit else name for name, (unit, _) in columns]
    widths = [max(len(heading) + 1, 15) for heading in headings]
    print(f"\n{title}\n{'phase (rad)':>11}", *map(str.rjust, headings, widths))
    rows = np.transpose([curve for _, (_, curve) in columns])
    errors = max(error, _LEAST_SHOWN) * np.abs(rows).max(axis=0)
    for phase, row in zip(fourier.phases(_ROWS), rows[:: len(rows) // _ROWS], strict=True):
        print(f"{phase:11.4f}", *map(str.rjust, map(to_error, row, errors), widths))


def _print_headlines(cycle: Cycle, gradient: Responses, error: float, caveats: Caveats) -> None:
    orbit, circuit = gradient.orbit, gradient.orbit.circuit
    of_period = 2 * cycle.sampling.of_period / orbit.period if cycle.sampling else error
    hertz = to_relative_error(1e3 / orbit.period, of_period, 6)
    print(f"frequency: {hertz} Hz{_of_own_size(cycle)}")
    routes = {"a current": gradient.Z_h, "its first synapse": gradient.Z_p[circuit.first_synapse]}
    types = {route: prc_types(Z, error) for route, Z in routes.items()}
    for a, name in enumerate(circuit.names):
        rate = to_relative_error(
            1e3 * orbit.A[a].mean(), min(cycle.error, error) if cycle.sampling else error, 6
        )
        print(f"{name}: mean rate {rate} Hz")
        for route, Z in routes.items():
            span = (
                _span(Z[a], _shown(error, circuit), kind)
                if (kind := types[route][a]) != "none"
                else kind
            )
            print(f"  PRC for {route}: {span}")
    period = to_relative_error(orbit.period, of_period)
    print(f"\nperiod: {period} ms ({hertz} Hz), reached from {cycle.start}")
    if cycle.sampling:
        reasons = "; ".join(f"{name} {why}" for name, why in cycle.network.sampled.items())
        since = "" if cycle.sampling.fallback else f", since {reasons}"
        print(f"method: sampled with seed {cycle.sampling.seed}{since}")
    else:
        digits = max(2, 1 - int(np.log10(1 - cycle.multiplier) // 1))  # two of its distance from 1
        print(f"leading Floquet multiplier: about {cycle.multiplier:.{digits}f}")
    doubt = ", at 95%, so their last digit is in doubt" * bool(cycle.sampling)
    print(f"error estimate: {error:.1e} of each curve's peak{doubt}")
    for line in caveat_lines(caveats):
        print(line)


def _of_own_size(cycle: Cycle) -> str:
    """The frequency of the finite network, if the file gives all its sizes."""
    sizes = [each.size or 0 for each in cycle.network.populations.values()]
    if not all(sizes):
        return ""
    from macroprc.analyses.spiking.noise import own_frequency

    try:
        with stage("simulating the network at its own size"):
            hertz, error = own_frequency(cycle)
    except MacroPRCError as failure:
        return f" for infinitely many neurons; that of its own {sum(sizes):,} is unknown: {failure}"
    own = f"{to_error(hertz, error / 10)} ± {to_error(error, error / 10)}"
    return f" for infinitely many neurons, and {own} Hz for its own {sum(sizes):,}"


def _span(Z: Floats, error: float, kind: str) -> str:
    ends, of_value = prc_range(Z), error * np.abs(Z).max()
    low, high = (to_error(end, max(of_value, 1e-4 * abs(end))) for end in ends)
    share = f"{100 * negative_share(Z):.1f}% of its area is negative"
    return f"{low} to {high} rad/ms, type {kind} ({share})"


@serial_algebra
def report_prc(
    network: Network,
    name: str,
    tolerance: float | None,
    output: Path | None,
    all_rhythms: bool,
    seed: int = 0,
) -> None:
    """Solve the cycle and its adjoint, write them if asked, and print them."""
    try:
        with stage("finding the rhythm"):
            cycle = search_cycle(network, tolerance, seed=seed)
    except NoRhythmError as verdict:
        if verdict.method == "sampled" and not network.sampled:
            network = network.with_method("sampled")
        if output and (kind := output.suffix.lower()[1:]) not in ("csv", "nc"):
            write_bytes(output, _without_rhythm(kind, name, network, verdict))
            print(f"{output} shows what it does instead")
        for line in caveat_lines(mean_field_caveats(network)):
            print(line)
        raise
    with stage("solving the adjoint"):
        samples: Samples = {}
        cycle, gradient, error, dataset = adjoint_on(
            cycle, cycle.tolerance, usable_cores(), samples, seed
        )
    with stage("searching for other rhythms"):
        rhythms = find_rhythms(network, seed) if all_rhythms else None
        caveats = caveats_in(
            [
                mean_field_caveats(cycle.network),
                cycle.own_entries()[1],
                other_rhythms(cycle) if rhythms is None else rhythms.attrs,
            ]
        )
    if output and (kind := output.suffix.lower()[1:]) == "csv":
        write_bytes(output, _csv(network.names, gradient, error, caveats))
    elif output:
        write_bytes(output, _file(kind, name, cycle, dataset().assign_attrs(caveats), samples))
    _print_headlines(cycle, gradient, error, caveats)
    shown = _shown(error, gradient.orbit.circuit)
    for a, population in enumerate(network.names):
        columns = list(_columns(gradient, a).items())
        _print_table(f"population {population}", columns[:_SHARED], shown)
        for what, prefixes in (("synapses", ("s ", "Z_p ")), ("variables", ("y ", "Z_y "))):
            if own := [each for each in columns if each[0].startswith(prefixes)]:
                _print_table(f"{what} of {population}", own, shown)
    if rhythms is not None:
        print("\nTo choose another rhythm, add `rhythm: {period: ...}` to the file.")
        for start, outcome in zip(rhythms["start"].values, rhythms["outcome"].values, strict=True):
            print(f"from {start}: {outcome}")


def _csv(names: tuple[str, ...], gradient: Responses, error: float, caveats: Caveats) -> bytes:
    """A row for each population and phase. What it lacks leaves empty cells."""
    tables = [_columns(gradient, a) for a in range(len(names))]
    curves = list(dict.fromkeys(name for table in tables for name in table))
    shared, own, period = curves[:_SHARED], curves[_SHARED:], gradient.orbit.period
    header, rows = ["population", "phase", *shared, "period", "error_estimate", *own], []
    for population, table in zip(names, tables, strict=True):
        for k, phase in enumerate(fourier.phases(gradient.orbit.size)):
            cells = [table[name][1][k] if name in table else np.nan for name in curves]
            rows.append([population, phase, *cells[:_SHARED], period, error, *cells[_SHARED:]])
    return csv_bytes(header, rows, caveats)


def _file(kind: str, name: str, cycle: Cycle, adjoint: Dataset, samples: Samples) -> bytes:
    if kind == "nc":
        return storage.netcdf_bytes(adjoint)

    from macroprc.figures.style import renderer
    from macroprc.figures.summary import draw_summary

    with stage("solving the amplitude response"):
        amplitude = amplitude_beside_prc(cycle, 1, samples)
    return renderer(draw_summary, name, {"adjoint": adjoint, "amplitude": amplitude})(kind, "")


def _without_rhythm(kind: str, name: str, network: Network, verdict: NoRhythmError) -> bytes:
    import xarray as xr

    from macroprc.analyses.direct.without_rhythm import activity, ringing
    from macroprc.figures.style import renderer
    from macroprc.figures.summary import draw_without_rhythm

    with stage("simulating what it does"):
        data = {"activity": activity(network), "ringing": ringing(network)}
    data["rhythms"] = xr.Dataset(attrs={"no_rhythm": str(verdict)})
    return renderer(draw_without_rhythm, name, data)(kind, "")
