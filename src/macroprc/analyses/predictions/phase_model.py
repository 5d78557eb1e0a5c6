"""Locking and slipping between any number of unlike circuits, from their adjoints."""

import warnings
from collections.abc import Mapping

import numpy as np

from macroprc.analyses.direct.linked import long_run_variables
from macroprc.analyses.predictions.links import WeakLinks
from macroprc.analyses.predictions.noise import locking_values, phase_noise
from macroprc.analyses.predictions.phase_equations import PhaseEquations
from macroprc.analyses.predictions.phase_response import PhaseResponse
from macroprc.analyses.predictions.validity import Linearity, with_warning
from macroprc.arguments import limits, numbers
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Sizes
from macroprc.network.joining import Joined, Links, by_name, link_attributes
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, labels, make_result, size_variable

# With the variables of each state, these are withheld at the very edge of locking.
_VERDICT = "phase_difference", "locks", "mean_frequency", "slip_rate", "slip_uncertainty"


def _require_one_network(names: list[str], equations: PhaseEquations) -> None:
    """Every circuit must hear one of them, if only through others, or no lock would be isolated."""
    heard = np.ptp(equations.H, axis=-1) > 1e-10 * np.abs(equations.H).max()
    heard |= np.eye(len(names), dtype=bool)
    for _ in names:
        heard = heard @ heard
    if not heard.all(axis=0).any():
        i, j = np.argwhere(~(heard @ heard.T))[0]
        raise NetworkError(
            f"no rhythm reaches both {names[i]!r} and {names[j]!r} through the links, so nothing "
            "can lock them; link them, or model them apart"
        )


def _states(equations: PhaseEquations, error: float | None) -> dict[str, Variable]:
    """The locked states, and what the circuits do in the long run.

    `error` is that of the speed of any lead, in rad/ms, if it was measured.
    """
    phases = equations.locked_states()
    rates = equations.rates(phases)
    # On a torus, as many isolated states have an even number of growing modes as an odd one.
    if not rates.all() or ((-1) ** (rates > 0).sum(axis=1)).sum():
        message = "the list of locked states is not whole: some are neutral, or were not found"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
        phases, rates = phases[rates.all(axis=1)], rates[rates.all(axis=1)]
    growth, frequency = rates.max(axis=1), equations.velocity(phases)[:, 0]
    if (growth < 0).any():
        mean, doubt = np.full(len(equations.omega), frequency[growth.argmin()]), 0.0
    else:
        mean, doubt = equations.mean_frequencies()
        doubt += _slip_error(equations, mean, error or 0.0) / 2
    variables: dict[str, Variable] = {
        "phase_difference": (("state", "circuit"), phases, "rad", "lead over the first circuit"),
        "growth_rate": ("state", growth, "ms-1", "fastest growth of a disturbance"),
        "stable": ("state", growth < 0, "1", "the locked state attracts"),
        "frequency": ("state", frequency, "rad ms-1", "angular frequency of the locked state"),
        "locks": ((), (growth < 0).any(), "1", "some locked state is stable"),
        **long_run_variables(mean, mean - mean[0]),
        "slip_uncertainty": ((), doubt / np.pi, "kHz", "error of the slip rates"),
    }
    if error is not None:
        of_phases = error * equations.compliance(phases)
        variables["phase_uncertainty"] = "state", of_phases, "rad", "error of each lead"
    return variables


def _slip_error(equations: PhaseEquations, mean: Floats, error: float) -> float:
    """Near the edge of locking, a slip rate changes by more than the speeds that it comes from."""
    return error * max(1.0, equations.pace / 2 / (float(np.ptp(mean)) + 1e-300))


def _under_noise(
    adjoints: list[Dataset], joined: Joined, equations: PhaseEquations, neurons: Sizes
) -> dict[str, Variable]:
    sizes = circuit_of(joined.network).sizes(neurons)
    owners = np.array([circuit for circuit, _ in joined.places.values()])
    noises = [phase_noise(own, sizes[owners == k]) for k, own in enumerate(adjoints)]
    diffusion = np.array([float(each["diffusion"]) for each in noises])
    values, errors = locking_values(equations, diffusion)
    meaning = "growth rate of the variance of its phase"
    return {
        "neurons": size_variable(sizes),
        "diffusion": ("circuit", diffusion, "rad2 ms-1", meaning),
        "locking_value": (("circuit", "other"), values, "1", "phase-locking value of the pair"),
        "locking_value_uncertainty": (("circuit", "other"), errors, "1", "its error in the model"),
    }


@serial_algebra
def phase_model(
    adjoints: Mapping[str, Dataset],
    links: Links,
    neurons: Sizes | None = None,
    *,
    check: bool = True,
) -> Dataset:
    """θ_i' = ω_i + Σ_j H_ij(θ_j - θ_i) for weak links between circuits, given as adjoints by name.

    Links are as for `join_networks`. The result holds:

    - `H` by receiving `circuit` and `other` one, and each `natural_frequency` in rad/ms.
    - Each locked `state`: the `phase_difference` of each circuit from the first, with its
      `phase_uncertainty`, its `growth_rate`, whether it is `stable`, and its `frequency`.
    - `lower` and `upper`: the extremes of one circuit's natural frequency at which all lock, with
      the others' as they are. They have an `uncertainty`, and are missing where no frequency of
      that circuit would do.
    - Whether it `locks`, and otherwise each circuit's `slip_rate` against the first, in kHz.
    - With `neurons`, which are sizes for the joined network, each pair's `locking_value`.

    The model is of first order in the links. The `check` measures its `nonlinearity` in short
    simulations. Past a tenth, it warns and holds only `H` and the natural frequencies.
    """
    named = by_name(adjoints, "adjoints", least=2)
    names = list(named)
    weak = WeakLinks(
        {name: PhaseResponse.read(each) for name, each in named.items()},
        numbers.entries("links", links, limits.FILE_VALUES),
    )
    joined, equations, omega = weak.joined, weak.equations, weak.equations.omega
    _require_one_network(names, equations)
    noisy = {} if neurons is None else _under_noise([*named.values()], joined, equations, neurons)
    linearity = Linearity.measured(lambda: weak.gap() / weak.size, check)
    of_periods = (
        2 * w * float(each.get("period_error", 0) / each["period"])
        for w, each in zip(omega, named.values(), strict=True)
    )
    linearity = linearity.with_sampling(weak.sampling + sum(of_periods))
    variables: dict[str, Variable] = {
        "H": (("circuit", "other", "phase"), equations.H, "rad ms-1", "interaction function"),
        "natural_frequency": ("circuit", omega, "rad ms-1", "angular frequency without links"),
        **linearity.variables(uncertainty=(weak.size, "rad ms-1", "the edges of locking")),
    }
    caveat = linearity.caveat("this coupling", "simulate_joined", "verdict on locking")
    if linearity.holds:
        error = float(linearity.error(weak.size)) if linearity.has_error else None
        lower, upper = np.transpose([equations.locking_range(k) for k in range(len(names))])
        edge = "natural frequency at which all lock"
        variables |= {
            **_states(equations, error),
            "lower": ("circuit", lower, "rad ms-1", f"its lowest {edge}"),
            "upper": ("circuit", upper, "rad ms-1", f"its highest {edge}"),
            **noisy,
        }
        if (np.abs(omega - [lower, upper]) < (error or 0.0)).any():
            message = (
                "the circuits are within its error of the edge of locking, so it cannot tell "
                "whether they lock; use simulate_joined"
            )
            caveat = with_warning(message)
            variables = {
                k: v for k, v in variables.items() if v[0] != "state" and k not in _VERDICT
            }
    coordinates: dict[str, Variable] = {
        "circuit": labels("circuit", names, "name of the circuit"),
        "other": labels("other", names, "name of the sender, or of the pair's other circuit"),
        "phase": ("phase", fourier.phases(equations.H.shape[-1]), "rad", "lead of the sender"),
    }
    return make_result(
        "phase_model",
        "Phase model of coupled circuits",
        joined.network,
        variables,
        coordinates,
        has_gaps=True,
        **link_attributes(joined.links),
        **caveat,
    )
