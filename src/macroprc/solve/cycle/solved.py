"""A solved cycle, as the numerics take it and as a dataset."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from macroprc.errors import AccuracyWarning, BadRate, ConvergenceError, NetworkError
from macroprc.network.assembly import any_circuit, circuit_of
from macroprc.network.circuit import Circuit, Kind
from macroprc.network.file import Network
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.neurons.on_cycle import Axis, Field, Wave
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.caveats import caveats_in
from macroprc.results.datasets import (
    Dataset,
    Variable,
    curves,
    make_result,
    network_of,
    own_variables,
    phase_axis,
)
from macroprc.results.formats import had_default_tolerance
from macroprc.simulate.mean_field.checkpoint import Checkpoint
from macroprc.solve.cycle.orbit import Held, Orbit
from macroprc.solve.cycle.refinement import Tolerance
from macroprc.solve.cycle.sampled import Sampling

_CURVES, _BY_SYNAPSE = ("population", "phase"), ("synapse", "phase")
# The dimensions, units and meaning of what results hold of a cycle and its adjoint.
VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "period": ((), "ms", "period of the rhythm"),
    "A": (_CURVES, "kHz", "population activity"),
    "I_s": (_CURVES, "1", "synaptic current"),
    "s": (_BY_SYNAPSE, "1", "output of the synapse"),
    "further_outputs": (("output", "phase"), "1", "what else the solvers need of the cycle"),
    "leading_multiplier": ((), "1", "largest modulus of a Floquet multiplier"),
    "error_estimate": ((), "1", "bound on the error of each curve, relative to its largest value"),
    "Z_I": (_CURVES, "rad", "phase advance per unit jump of the synaptic current"),
    "Z_h": (_CURVES, "rad ms-1", "rate of phase advance per unit current"),
    "Z_p": (_BY_SYNAPSE, "rad ms-1", "rate of phase advance per unit drive of the synapse"),
    "Z_y": (("variable", "phase"), "rad", "phase advance per unit jump of the variable"),
    "Z_variance": (
        _CURVES,
        "rad ms-1",
        "rate of phase advance per unit added to the square of sigma",
    ),
    "phase_diffusion": (("population",), "rad2 ms-1", "phase diffusion times neurons"),
    "period_error": ((), "ms", "standard error of the period"),
    "origin_error": ((), "rad", "standard error of where phase 0 lies"),
    "shape_error": ((), "1", "bound on the error of the activities, apart from phase 0"),
}
_SAMPLING_ERRORS = "period_error", "origin_error", "shape_error"


@dataclass(frozen=True, eq=False)
class Cycle:
    """A stable cycle, solved to a tolerance, with phase 0 at its peak."""

    network: Network
    orbit: Orbit
    multiplier: float
    error: float
    tolerance: Tolerance
    start: str
    sampling: Sampling | None = None

    @classmethod
    def read(cls, cycle: Dataset, may_sample: bool = False) -> "Cycle":
        """From a result of `find_cycle`. A sampled one is refused, unless it `may_sample`."""
        network = network_of(cycle, "cycle", "A", "period", "leading_multiplier", "error_estimate")
        tolerance = Tolerance(
            float(cycle.attrs["tolerance"]), is_default=had_default_tolerance(cycle.attrs)
        )
        multiplier, error = float(cycle["leading_multiplier"]), float(cycle["error_estimate"])
        orbit, sampling = orbit_in(cycle, network, may_sample), None
        if orbit.circuit.sampled:
            network_of(cycle, "cycle", "A_error", *_SAMPLING_ERRORS)
            of_period, of_origin, of_shape = (float(cycle[name]) for name in _SAMPLING_ERRORS)
            errors = curves(cycle, "A_error"), of_period, of_origin, of_shape
            sampling = Sampling(int(cycle.attrs["seed"]), *errors, cycle.attrs.get("fallback", ""))
        return cls(network, orbit, multiplier, error, tolerance, cycle.attrs["start"], sampling)

    def own_entries(self) -> tuple[dict[str, Variable], dict[str, Any]]:
        """The variables and the attributes that a result has if it is sampled or stepped."""
        if not (own := self.sampling):
            return {}, held_attributes(self.orbit)
        errors = zip(_SAMPLING_ERRORS, (own.of_period, own.of_origin, own.of_shape), strict=True)
        attributes = {"seed": own.seed, "dt": self.orbit.circuit.step}
        return described(**dict(errors)), attributes | caveats_in([{"fallback": own.fallback}])

    def asked_for(self, tolerance: float | None) -> Tolerance:
        """From an argument, or else the cycle's own."""
        if tolerance is None:
            return self.tolerance
        return Tolerance.of(self.network, self.orbit.circuit, tolerance)

    def for_derived(self, tolerance: Tolerance) -> tuple[Tolerance, bool]:
        """What a result on this cycle is refined to, and whether the cycle is that good already."""
        if tolerance.may_loosen and self.orbit.circuit.smooth and self.error > tolerance.value:
            tolerance = tolerance.loosened()  # as the cycle was
        return tolerance.at_multiplier(self.multiplier), self.error <= tolerance.value

    def cycles_to_fade(self, factor: float) -> int:
        """The cycles in which every small disturbance shrinks by a factor."""
        return cycles_to_fade(self.multiplier, factor)

    def dataset(self) -> Dataset:
        """As `find_cycle` returns it."""
        fields, coordinates, lacking = field_variables(
            self.orbit, lambda kind, waves: kind.type.cycle_fields(kind.members, waves, self.error)
        )
        variables: dict[str, Variable] = {
            **orbit_variables(self.orbit),
            **fields,
            **described(leading_multiplier=self.multiplier, error_estimate=self.error),
        }
        errors, attributes = self.own_entries()
        if self.sampling:
            of_A = self.sampling.of_A[: self.orbit.circuit.size]
            variables |= errors | {
                "A_error": (_CURVES, of_A, "kHz", "standard error of the activity")
            }
        return make_result(
            "cycle",
            "Limit cycle of the mean field",
            self.network,
            variables,
            coordinates,
            has_gaps=have_gaps(self.orbit, fields),
            phases=self.orbit.size,
            tolerance=self.tolerance.value,
            tolerance_is_default=int(self.tolerance.is_default),
            start=self.start,
            **attributes,
            **lacking,
        )


def cycles_to_fade(multiplier: float, factor: float) -> int:
    """As `Cycle.cycles_to_fade`, from the leading multiplier."""
    return int(np.ceil(np.log(factor) / -np.log(max(multiplier, 1e-3))))


def described(*axes: str, **values: Any) -> dict[str, Variable]:
    """Some of the `VARIABLES`, with these axes before their own."""
    return {
        name: ((*axes, *VARIABLES[name][0]), each, *VARIABLES[name][1:])
        for name, each in values.items()
    }


def with_errors(
    variables: dict[str, Variable], errors: Mapping[str, Floats]
) -> dict[str, Variable]:
    """With the standard errors of some of them."""
    return variables | {
        f"{name}_error": (variables[name][0], each, variables[name][2], f"standard error of {name}")
        for name, each in errors.items()
    }


def output_variables(circuit: Circuit, A: Floats, *axes: str) -> dict[str, Variable]:
    """The activities, and any further outputs, from [axes, output, phase]."""
    activity, further = np.split(A, [circuit.size], axis=-2)
    return described(
        *axes, A=activity, **({"further_outputs": further} if further.shape[-2] else {})
    )


def outputs_in(result: Dataset, name: str = "A", further: str = "further_outputs") -> Floats:
    """The reverse, for one cycle."""
    rows = [curves(result, each) for each in (name, further) if each in result]
    return np.vstack([each.reshape(-1, each.shape[-1]) for each in rows])


def orbit_in(result: Dataset, network: Network, may_sample: bool = False) -> Orbit:
    """The one cycle that a result holds. A sampled one is refused, unless it `may_sample`."""
    circuit, A = (any_circuit if may_sample else circuit_of)(network), outputs_in(result)
    if circuit.sampled:
        circuit = circuit.with_step(float(result.attrs["dt"]))
    if len(A) != len(circuit.sender):
        raise NetworkError("this is a selection of a result; pass the whole result")
    state, omega = result.attrs.get("held_state"), fourier.TWO_PI / result["period"].item()
    return Orbit(
        circuit,
        A,
        omega,
        state and Held(Checkpoint.from_text(state), float(result.attrs["held_phase"])),
    )


def held_attributes(orbit: Orbit) -> dict[str, Any]:
    """Those of a result whose orbit is stepped."""
    if not (held := orbit.held):
        return {}
    how = f"the mean field was simulated at steps of {held.checkpoint.dt:.2g} ms"
    return {"held_state": held.checkpoint.text(), "held_phase": held.phase, "stepped": how}


def orbit_variables(orbit: Orbit) -> dict[str, Variable]:
    """The period and the curves of a cycle."""
    circuit, named = orbit.circuit, orbit.circuit.named_synapses
    return {
        **described(period=orbit.period),
        **output_variables(circuit, circuit.without_negatives(orbit.A)),
        **described(I_s=orbit.I_s, s=circuit.shown(orbit.s)[1]),
        **own_variables(circuit.variable_names, ("variable", "phase"), orbit.s[named:]),
    }


def field_variables(
    orbit: Orbit, fields_of: Callable[[Kind, list[Wave]], list[Field]]
) -> tuple[dict[str, Variable], dict[str, Variable], dict[str, Any]]:
    """The variables, their coordinates, and an attribute that says why some are left out, if any.

    Where a population has no such field, it is missing.
    """
    found, lacking = [], {}
    kinds = () if orbit.held else orbit.circuit.kinds
    for kind in (each for each in kinds if issubclass(each.type, IrregularNeurons)):
        try:
            found += [
                (kind.places, f) for f in fields_of(kind, [orbit.waves[a] for a in kind.places])
            ]
        except (ConvergenceError, BadRate, MemoryError) as error:
            lacking["left_out"] = f"the fields by age or voltage are left out: {error}"
            warnings.warn(lacking["left_out"], AccuracyWarning, stacklevel=2)
            found = []
            break
    variables: dict[str, Variable] = {}
    coordinates = {"phase": phase_axis(fourier.phases(orbit.size))}
    for places, (name, values, units, meaning, axis) in found:
        shared = _shared([field.axis for _, field in found if field.axis.name == axis.name], orbit)
        if len(places) < orbit.circuit.size:
            stride = 1 if shared is axis else round(shared.values[1] / axis.values[1])
            own = values[..., ::stride][..., : len(shared.values)]
            shape = orbit.circuit.size, orbit.size, len(shared.values)
            values = variables[name][1] if name in variables else np.full(shape, np.nan)
            values[places, :, : own.shape[-1]] = own
        variables[name] = ("population", "phase", axis.name), values, units, meaning
        coordinates[axis.name] = shared
    return variables, coordinates, lacking


def have_gaps(orbit: Orbit, fields: Mapping[str, Variable]) -> bool:
    """Whether a population may lack one of these fields."""
    return orbit.circuit.size > 1 and len(fields) + len(orbit.circuit.kinds) > 2


def _shared(axes: Sequence[Axis], orbit: Orbit) -> Axis:
    """One axis for several kinds. Those of age start at 0, in whole steps of the phases."""
    if all(axis is axes[0] for axis in axes):
        return axes[0]
    unit = orbit.period / orbit.size
    step = unit * np.lcm.reduce([round(axis.values[1] / unit) for axis in axes])
    count = int(max(axis.values[-1] for axis in axes) / step + 1e-6) + 1
    return axes[0]._replace(values=step * np.arange(count))
