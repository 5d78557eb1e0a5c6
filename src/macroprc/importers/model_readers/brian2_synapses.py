"""What a spike does in a `Synapses` object, found by sending some through its code."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from .brian2_formulas import (
    Scope,
    in_our_units,
    names_in,
    numeric,
    parsed,
    slope,
    statements,
    symbolic,
)
from .brian2_neurons import Port
from .model import Array, Refusal, Section, has_spread, mean_of

_INTERVALS = 1e7, 0.0, 40.0, 5.0, 300.0, 20.0, 20.0, 1000.0, 100.0  # ms, before each trial spike
_FITS = (
    0.02  # of the first response. The lag of a third state, as in Tsodyks et al. (2000), is less.
)
_SQUARINGS = 30


def _tsodyks_markram(U: float, tau_rec: float, tau_fac: float) -> Array:
    """The responses to the trial spikes, over the first."""
    u, x, found = 0.0, 1.0, []
    for interval in _INTERVALS:
        u = u * np.exp(-interval / tau_fac) if tau_fac else 0.0
        u, x = u + U * (1 - u), 1 - (1 - x) * np.exp(-interval / tau_rec)
        found.append(u * x / U)
        x -= u * x
    return np.array(found)


class Transmission:
    """One pathway's code, and the equations of its synapses."""

    def __init__(self, synapses: Any, code: str, scope: Scope, name: str, notes: list[str]) -> None:
        self._synapses, self._name, self._notes = synapses, name, notes
        self._code, temporary = [], set()
        for target, tree in statements(code):
            temporary |= {target} - set(synapses.variables)
            self._code.append((target, scope.expanded(tree, temporary)))
        equations = [*synapses.equations.values(), *(synapses.event_driven or {}).values()]
        self._derivatives = {
            own.varname: scope.expanded(parsed(own.expr.code))
            for own in equations
            if own.type == "differential equation"
        }
        self._summed = {
            own.target_var.name: scope.expanded(parsed(own.expression.code))
            for own in synapses.summed_updaters.values()
        }
        self._written = {
            own: self._variable(own).name for own, _ in self._code if self._side(own) == "post"
        }
        trees = [
            *(tree for _, tree in self._code),
            *self._derivatives.values(),
            *self._summed.values(),
        ]
        read = set().union(*map(names_in, trees), self._derivatives) & set(synapses.variables)
        self._values = scope.constants | {
            own: self._value(own) for own in read - self._written.keys() - {"t"}
        }
        for own, _ in self._code:
            if self._side(own) == "pre":
                raise Refusal(f"{name} writes to {own} of its sender")

    def _variable(self, name: str) -> Any:
        return self._synapses.variables[name]

    def _side(self, name: str) -> str:
        if name not in self._synapses.variables:
            return ""
        index = self._synapses.variables.indices[name]
        return next((side for side in ("pre", "post") if index.startswith(f"_{side}syn")), "")

    def _value(self, name: str) -> Array:
        variable = self._variable(name)
        equations = getattr(variable.owner, "equations", None)
        if self._side(name) and equations and variable.name in equations.diff_eq_names:
            what = (
                "gap junctions or graded synapses"
                if self._summed
                else "an effect that is not fixed"
            )
            raise Refusal(f"it has {what}: {self._name} reads {name}")
        values = getattr(self._synapses, f"{name}_")
        return in_our_units(values if np.isscalar(values) else values[:], variable.dim)

    def _motion(self, means: Mapping[str, float]) -> Array:
        """The matrix of the equations, for the variables and then a 1."""
        names = list(self._derivatives)
        numbers = {key: own for key, own in means.items() if key not in names}
        matrix = np.zeros((len(names) + 1, len(names) + 1))
        for row, tree in zip(matrix, self._derivatives.values(), strict=False):
            exact = symbolic(tree, numbers)
            entries = [
                *(slope(exact, name) for name in names),
                symbolic(tree, numbers | dict.fromkeys(names, 0)),
            ]
            if not all(each.is_number for each in entries):
                raise Refusal(
                    f"the synapses {self._name} are not linear: they saturate, as NMDA can"
                )
            row[:] = entries
        return matrix

    def _after(self, values: dict[str, Array], motion: Array, interval: float) -> dict[str, Array]:
        step = motion * interval / 2**_SQUARINGS
        flow = np.linalg.matrix_power(np.eye(len(step)) + step + step @ step / 2, 2**_SQUARINGS)
        state = flow @ [*(np.mean(values[name]) for name in self._derivatives), 1]
        return (
            values
            | dict(zip(self._derivatives, state, strict=False))
            | {"t": values["t"] + interval}
        )

    def _spike(self, values: dict[str, Array]) -> dict[str, Array]:
        """What one adds to each variable of its target. It changes the values."""
        before = {name: numeric(tree, values) for name, tree in self._summed.items()}
        ends = []
        for start in (1.0, 0.0):
            ends.append(own := values | dict.fromkeys(self._written, start))
            for name, tree in self._code:
                own[name] = numeric(tree, own)
        for name in self._written:
            if not np.allclose(ends[0][name] - 1, own[name]):
                raise Refusal(f"{self._name} sets {name}, and does not add a fixed amount to it")
        values |= own
        found = {theirs: own[name] for name, theirs in self._written.items()}
        return found | {
            name: numeric(tree, own) - before[name] for name, tree in self._summed.items()
        }

    def _decay(self, name: str, motion: Array) -> float:
        """The time in which a summed variable decays."""
        names = list(self._derivatives)
        read = [names.index(each) for each in names_in(self._summed[name]) & set(names)]
        if len(read) != 1 or np.count_nonzero(motion[read[0]]) != 1:
            raise Refusal(f"the summed variable {name} of {self._name} is no single decay")
        return -1 / motion[read[0], read[0]]

    def _plasticity(self, responses: Array, times: list[float]) -> Section | None:
        """The parameters that give these responses, with time constants from among `times`."""
        if not has_spread(responses):
            return None
        responses = responses / responses[0]
        for tau_rec, tau_fac in product(times, [0.0, *times]):
            U = (3 - np.sqrt(abs(1 + 4 * responses[1]))) / 2 if tau_fac else 1 - responses[1]
            gap = (
                np.abs(_tsodyks_markram(U, tau_rec, tau_fac) - responses).max() if 0 < U <= 1 else 1
            )
            if gap < _FITS * responses.max():
                if gap > 1e-4:
                    self._notes.append(
                        f"{self._name} follows Tsodyks and Markram only to {gap:.1%}"
                    )
                return {"U": U, "tau_rec": tau_rec, "tau_fac": tau_fac}
        raise Refusal(f"the synapses {self._name} change in another way than Tsodyks and Markram's")

    def effects(self) -> Iterator[tuple[Array, Port, Section | None]]:
        """The weights, port and plasticity of each set of variables that a spike raises alike."""
        means = {name: float(np.mean(own)) for name, own in self._values.items()}
        motion, values, trials = self._motion(means), means | {"t": 0.0}, []
        for interval in _INTERVALS:
            trials.append(self._spike(values := self._after(values, motion, interval)))
        first = self._spike(self._after(self._values | {"t": 0.0}, motion, _INTERVALS[0]))
        for name in set().union(*map(names_in, self._derivatives.values())) & means.keys():
            if name not in self._derivatives:
                mean_of(self._values[name], f"{name} of {self._name}", self._notes)
        times = [-1 / own for own in np.diag(motion) if own < 0]
        times += [own for own in means.values() if own > 0]
        found: list[tuple[Array, Port, Section | None]] = []
        for name, weights in first.items():
            plasticity = self._plasticity(np.array([each[name] for each in trials]), times)
            weights = weights / (plasticity["U"] if plasticity else 1)
            tau = self._decay(name, motion) if name in self._summed else 0.0
            for others, port, theirs in found:
                share = np.sum(weights * others) / (np.sum(others * others + 0 * weights) + 1e-300)
                if (theirs, port.tau) == (plasticity, tau) and np.allclose(
                    weights, share * others, atol=0
                ):
                    port.shares[name] = share  # type: ignore[index]
                    break
            else:
                found.append((weights, Port({name: 1.0}, tau), plasticity))
        return iter(found)
