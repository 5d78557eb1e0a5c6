"""Where a simulation or a search begins: a profile of ages, or the state in an earlier result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import BadRate, NetworkError
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, network_of
from macroprc.simulate.mean_field.checkpoint import Checkpoint
from macroprc.simulate.mean_field.starts import GaussianAges, synchronous, time_scale
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle, orbit_in
from macroprc.solve.steady.rates import steady_inputs
from macroprc.stimuli.signals import Pulse

Start = GaussianAges | Dataset | None
SYNCHRONOUS = "a synchronous start"


@dataclass(frozen=True)
class Origin:
    """A start by name, with its state for any stepper. A `cycle` is that of another network."""

    name: str
    state: Callable[[Stepper], State]
    pulse: Pulse | None = None
    cycle: Orbit | None = None

    @classmethod
    def on(cls, name: str, orbit: Orbit) -> "Origin":
        """Phase 0 of an orbit, which need not be a solution."""
        try:
            return cls(name, Snapshots(orbit).state)
        except BadRate as bad:
            raise bad.refusal from None

    @classmethod
    def at_rest(cls, name: str, circuit: Circuit, rates: Floats) -> "Origin":
        """The steady state with these rates."""
        return cls.on(name, resting_orbit(circuit, rates))

    def kicked(self, pulse: Pulse) -> "Origin":
        """The same start, followed by a pulse."""
        where = "as a current" if pulse.route == "current" else f"through {pulse.route!r}"
        what = f"{pulse.amplitude:.3g} for {pulse.duration:.3g} ms to {pulse.population} {where}"
        return replace(self, name=f"a pulse of {what} at {self.name}", pulse=pulse, cycle=None)


def resting_orbit(circuit: Circuit, rates: Floats) -> Orbit:
    """The steady state with these rates, as an orbit that stands still."""
    return Orbit(circuit, rates[:, None].repeat(16, axis=1), fourier.TWO_PI / time_scale(circuit))


def origin_of(circuit: Circuit, start: Start) -> Origin:
    """What a user's `start` means for a circuit."""
    if start is None:
        return Origin(SYNCHRONOUS, synchronous(circuit).state)
    if circuit.sampled and getattr(start, "attrs", {}).get("result") != "cycle":
        raise NetworkError("sampled neurons start from their own `start`, or from a cycle")
    if isinstance(start, GaussianAges):
        return Origin(f"ages of {start.mean:g} ± {start.width:g} ms", start.state)
    readers = {"cycle": _on_cycle, "mean_field": _at_end, "steady": _at_steady_state}
    readers["branch"] = _on_branch
    kind = getattr(start, "attrs", {}).get("result", type(start).__name__)
    if kind not in readers:
        raise NetworkError(
            "a start is a GaussianAges, or a result of find_cycle, follow_cycle, "
            f"simulate_mean_field or steady_states, but this is a {kind}"
        )
    if circuit.sampled:
        return _on_orbit(sampled_like(Cycle.read(start, may_sample=True).orbit, circuit))
    theirs = circuit_of(network_of(start))
    _require_alike(theirs, circuit)
    return readers[kind](start, theirs)


def sampled_like(orbit: Orbit, circuit: Circuit) -> Orbit:
    """An orbit in a circuit whose populations may be sampled where the orbit's are not."""
    theirs = orbit.circuit
    pairs = list(zip(theirs.populations, circuit.populations, strict=False))
    counts = [
        (a.output_count - len(a.variables), b.output_count - len(b.variables)) for a, b in pairs
    ]
    if theirs.names != circuit.names or any(a != b for a, b in counts):
        raise NetworkError("the start belongs to a network with other populations or plasticity")
    A = [
        orbit.A[np.ravel(rows)[: b.output_count]]
        for rows, (_, b) in zip(theirs.outputs_of, pairs, strict=True)
    ]
    circuit = circuit.with_step(theirs.step) if theirs.sampled else circuit
    return Orbit(
        circuit, circuit.by_output([own if len(own) > 1 else own[0] for own in A]), orbit.omega
    )


def named_origin(network: Network, circuit: Circuit, start: Start = None) -> Origin | None:
    """The start that an argument names, or else the network's file, if either does."""
    if start is not None:
        return origin_of(circuit, start)
    if network.rhythm is None or (given := network.rhythm.start) is None:
        return None
    ages = GaussianAges(given.ages.mean, given.ages.width) if given.ages else None
    origin = origin_of(circuit, ages)
    if number := given.steady_state:
        if number > len(inputs := steady_inputs(circuit)):
            raise NetworkError(
                f"rhythm.start.steady_state: is {number}, but the network has {len(inputs)}"
            )
        rates = circuit.gains(inputs[number - 1])[0]
        origin = Origin.at_rest(f"steady state {number}", circuit, rates)
    return origin.kicked(Pulse(**given.pulse.model_dump())) if given.pulse else origin


def _require_alike(theirs: Circuit, ours: Circuit) -> None:
    if (theirs.names, theirs.synapse_names) != (ours.names, ours.synapse_names):
        raise NetworkError("the start belongs to a network with other populations or synapses")
    for their, our in zip(theirs.populations, ours.populations, strict=True):
        if their.layout != our.layout:
            raise NetworkError(
                f"in the result to start from, population {our.name!r} has other state variables, "
                "another T_ref or hard threshold beside them, or a spread of I_ext in only one"
            )


def _on_cycle(cycle: Dataset, _: Circuit) -> Origin:
    return _on_orbit(Cycle.read(cycle).orbit)


def _on_branch(point: Dataset, _: Circuit) -> Origin:
    if point.sizes.get("point", 1) != 1:
        raise NetworkError("a branch has many cycles; choose one, as in .isel(point=0)")
    network = network_of(point, "branch", "A", "period", "value")
    changes = {point.attrs["parameter"]: point["value"].item()}
    return _on_orbit(orbit_in(point, network.with_parameters(changes)))


def _on_orbit(orbit: Orbit) -> Origin:
    return replace(Origin.on(f"a cycle of {orbit.period:.6g} ms", orbit), cycle=orbit)


def _at_end(run: Dataset, circuit: Circuit) -> Origin:
    if "end_state" not in run.attrs:
        raise NetworkError("this simulation does not hold its end, since it is from 0.1; repeat it")
    end, duration = Checkpoint.from_text(run.attrs["end_state"]), run.attrs["duration"]
    times = np.atleast_1d(run.coords.get("time", []))
    width = run.attrs.get("bin_width", end.dt)
    if not len(times) or abs(times[-1] + width / 2 - duration) > width / 4:
        raise NetworkError(
            f"a simulation holds its state at its end only, at {duration:g} ms, and this is a "
            "selection without that end; simulate up to the time that you want"
        )
    if "A" in run and run["A"].shape == (circuit.size, round(duration / width)):
        steps = round(width / end.dt)
        latest = run["A"].values[:, -(limits.OUTPUT_VALUES // (steps * circuit.size) + 1) :]
        end = end.with_past(latest.repeat(steps, axis=1))
    return Origin("the end of a simulation", lambda stepper: stepper.resume(end))


def _at_steady_state(states: Dataset, circuit: Circuit) -> Origin:
    if (count := states.sizes.get("state", 1)) != 1:
        raise NetworkError(f"there are {count} steady states; choose one, as in .isel(state=0)")
    if "A" not in states or list(np.atleast_1d(states["population"])) != list(circuit.names):
        raise NetworkError("a steady state to start from needs the rates of all its populations")
    rows = [states[name].values.ravel() for name in ("A", "further_outputs") if name in states]
    if len(A := np.concatenate(rows)) != len(circuit.sender):
        raise NetworkError("this is a selection of a steady state; pass the whole of one")
    return Origin.at_rest("a steady state", circuit, A)
