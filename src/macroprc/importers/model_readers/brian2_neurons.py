"""Turns the equations of a `NeuronGroup` into a neuron, its synapses and its noise.

A *filter* is a variable that decays linearly, and reads only other filters. Spikes or noise feed
it, and the neuron does not. Filters become synapses, and what they add to the neuron becomes h.
"""

import ast
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from .brian2_formulas import (
    Scope,
    Tree,
    in_our_units,
    names_in,
    number,
    numeric,
    parsed,
    rewritten,
    slope,
    statements,
    symbolic,
    text_of,
)
from .model import COMMENTS, Array, Cells, Effect, Pathway, Refusal, Section, Values, has_spread
from .populations import unused

_TAKEN = {"h", "r", "e", "V", "T_ref", "max", "min", "pow", "ln", "erf", "sigmoid", "softplus"}
_LIKE_INPUT = "I", "mu", "bias", "drive"  # the beginnings of names that are taken for I_ext
_RATE = "the rate"  # in place of a variable's name
_RUNS_ON = "a variable that the script stops while refractory runs on"
_ZERO, _H = number(0), parsed("_h")


class Port(NamedTuple):
    """What a spike of weight 1 adds to each variable. A summed one decays with `tau`."""

    shares: Mapping[str, float]
    tau: float = 0.0


def _is_noise(name: str) -> bool:
    return name == "xi" or name.startswith("xi_")


class Neuron:
    """One population of a group. `ports` are the variables that its synapses write."""

    def __init__(self, group: Any, scope: Scope, ports: set[str], v: Values) -> None:
        self.group, self.scope, self.v, self._ports = group, scope, v, ports
        if set(group.events) != {"spike"}:
            what = "events of its own" if group.events else "no threshold, so it sends no spikes"
            raise Refusal(f"{v.name} has {what}")
        self.formulas = {
            name: scope.expanded(parsed(group.user_equations[name].expr.code))
            for name in group.equations.diff_eq_names
        }
        self.resets: dict[str, Tree] = {}
        for name, tree in statements(group.event_codes.get("spike") or ""):
            self.resets[name] = rewritten(scope.expanded(tree, self.resets), self.resets)
        self.voltage, self.threshold = self._firing(scope.expanded(parsed(group.events["spike"])))
        self._drop_unheard()
        self.filters = self._filters()
        self._choose_driven()

    def _firing(self, condition: Tree) -> tuple[str, Tree | None]:
        """The variable that crosses a threshold, and that. A hazard goes among the formulas."""
        if isinstance(condition, ast.Compare) and len(condition.ops) == 1:
            sides = [condition.left, condition.comparators[0]]
            high, low = sides[:: 1 if isinstance(condition.ops[0], ast.Gt | ast.GtE) else -1]
            if (name := ast.unparse(high)) in self.formulas:
                return name, low
            high = rewritten(high, {"t - lastspike": parsed("_r")})
            is_chance = ast.unparse(low) == "rand()" and "dt" in names_in(high)
            if is_chance and slope(slope(symbolic(high, {}), "dt"), "dt") == 0:
                self.formulas[_RATE] = rewritten(high, {"dt": number(1)})
                return "", None
        raise Refusal(
            f"the threshold of {self.v.name} is neither `v > ...` nor `rand() < dt * ...`"
        )

    def _drop_unheard(self) -> None:
        """Keep the variables on which firing depends, and give numbers to their parameters."""
        needed = {self.voltage, *names_in(self.threshold)} if self.threshold else {_RATE}
        while more := {
            name
            for own in (self.formulas, self.resets)
            for key in needed & own.keys()
            for name in names_in(own[key]) - needed
        }:
            needed |= more
        for name in sorted(self.formulas.keys() - needed):
            self.v.notes.append(
                f"{name} of {self.v.name} has no effect on its spikes, and is left out"
            )
        for name in needed & (self.resets.keys() - self.formulas.keys()):
            self.formulas[name] = _ZERO
        self.formulas = {name: own for name, own in self.formulas.items() if name in needed}
        for name in needed & {"t", "rand", "randn", "i", "dt", "lastspike", "not_refractory"}:
            why = "so its input varies in time" if name == "t" else "which a network file cannot"
            raise Refusal(f"the equations of {self.v.name} read `{name}`, {why}")
        self.summed = (needed & self._ports) - self.formulas.keys()
        own = (needed & self.v.columns.keys()) - self.formulas.keys() - self.summed
        self.numbers = {name: each for name, each in self.scope.constants.items() if name in needed}
        self.numbers |= {name: float(self.v.columns[name].mean()) for name in own}
        self.exact = {name: symbolic(own, self.numbers) for name, own in self.formulas.items()}

    def _filters(self) -> list[str]:
        found = self.formulas.keys() - self.resets.keys() - {self.voltage, _RATE}

        def is_filter(name: str) -> bool:
            read = [str(each) for each in self.exact[name].free_symbols]
            is_linear = all(slope(self.exact[name], each).is_number for each in read)
            is_alone = all(each in found or _is_noise(each) for each in read)
            return is_linear and is_alone and slope(self.exact[name], name) < 0

        while others := {name for name in found if not is_filter(name)}:
            found -= others
        return sorted(found)

    def _choose_driven(self) -> None:
        """The one formula that reads the inputs, and what it divides them by."""
        self.state = [name for name in self.formulas if name not in (*self.filters, _RATE)]
        inputs = {*self.filters, *self.summed}
        reading = {
            name
            for name in self.formulas.keys() - set(self.filters)
            if name in self._ports
            or any(k in inputs or _is_noise(k) for k in names_in(self.formulas[name]))
        }
        elsewhere = [
            self.threshold or _ZERO,
            *(own for k, own in self.resets.items() if k in self.state),
        ]
        self.driven = self.voltage or next(iter(reading), _RATE)
        if reading - {self.driven} or any(names_in(own) & inputs for own in elsewhere):
            raise Refusal(
                f"spikes or noise reach {self.v.name} other than through linear synapses onto one "
                f"voltage: see {', '.join(sorted(reading - {self.driven})) or 'its reset'}"
            )
        self.voltage = "" if self.driven == _RATE else self.driven
        formula, self.divisor = self.formulas[self.driven], number(1)
        is_ratio = isinstance(formula, ast.BinOp) and isinstance(formula.op, ast.Div)
        if self.voltage and is_ratio and names_in(formula.right) <= self.numbers.keys():  # type: ignore[attr-defined]
            self.divisor = formula.right  # type: ignore[attr-defined]

    @cached_property
    def _jacobian(self) -> Array:
        rows = [[slope(self.exact[a], b) for b in self.filters] for a in self.filters]
        return np.array(rows, float).reshape(len(rows), len(rows))

    @cached_property
    def _leak(self) -> float:
        """Per ms, if it is a leaky integrator with a fixed threshold and reset; else 0."""
        if self.state != [self.voltage] or not self.threshold or self.voltage not in self.resets:
            return 0.0
        leak = -slope(symbolic(self._alone, self.numbers), self.voltage)
        ends = [symbolic(own, self.numbers) for own in (self.threshold, self.resets[self.voltage])]
        is_fixed = leak.is_number and leak > 0 and all(own.is_number for own in ends)
        return float(leak) if is_fixed and (self._is_held(self.voltage) or not self._T_ref) else 0.0

    @cached_property
    def _per_unit(self) -> float:
        """The area of h that moves the voltage by 1."""
        return 1 / self._leak if self._leak else float(numeric(self.divisor, self.numbers))

    def _gain(self, name: str) -> Any:
        """The h that a unit of a variable stands for. It may depend on the voltage."""
        gain = slope(self.exact[self.driven], name)
        if self.voltage:
            gain = gain * self._per_unit
        else:
            gain = sympy.simplify(gain / slope(self.exact[_RATE], self._first_input))
        if {str(each) for each in gain.free_symbols} - {self.voltage}:
            raise Refusal(f"{name} does not act on {self.v.name} linearly, as a synapse does")
        return gain

    @cached_property
    def _first_input(self) -> str:
        read = names_in(self.formulas[_RATE])
        return next((name for name in (*self.filters, *sorted(self.summed)) if name in read), "")

    @cached_property
    def _currents(self) -> list[str]:
        """The parameters that only add to h, and are named like an input or have a spread."""
        others = [own for k, own in self.formulas.items() if k != self.driven]
        others += [self.threshold or _ZERO, *self.resets.values()]
        found = []
        for name in (
            self.numbers.keys() - set().union(*map(names_in, others)) if self.voltage else ()
        ):
            rest = {key: own for key, own in self.numbers.items() if key != name}
            is_additive = slope(symbolic(self.formulas[self.driven], rest), name).is_number
            varies = name in self.v.columns and has_spread(self.v.columns[name])
            if is_additive and (varies or name.startswith(_LIKE_INPUT)):
                found.append(name)
        return sorted(found)

    @cached_property
    def _alone(self) -> Tree:
        """The driven formula without spikes, noise or I_ext."""
        formula = self.formulas[self.driven]
        drives = [
            own.subs(dict.fromkeys(own.free_symbols, 0))
            for own in map(self.exact.__getitem__, self.filters)
        ]
        means: Any = (
            -np.linalg.solve(self._jacobian, np.array(drives, float)) + 0.0 if drives else []
        )
        parts = dict(zip(self.filters, map(number, means), strict=True))
        parts |= dict.fromkeys(
            [*self.summed, *self._currents, *filter(_is_noise, names_in(formula))], _ZERO
        )
        if not self.voltage and (name := self._first_input):
            parts[name] = ast.BinOp(parts[name], ast.Add(), _H)
        return rewritten(rewritten(formula, parts), {})

    @cached_property
    def _T_ref(self) -> float:
        given = self.group._refractory
        if not isinstance(given, str):
            return 1e3 * float(given)
        tree = self.scope.expanded(parsed(given))
        if isinstance(tree, ast.Compare) and self.voltage in names_in(tree) and not self.resets:
            return 0.0  # a spike must end before the next here too
        known = {name: self.v[name] for name in names_in(tree) & self.v.columns.keys()}
        return float(numeric(tree, self.scope.constants | known))

    def _is_held(self, name: str) -> bool:
        return "unless refractory" in self.group.equations[name].flags

    def _noise(self) -> Section:
        """The key I_noise, if it has any."""
        gains, found = dict[str, Any](), []
        for name in (self.driven, *self.filters):
            for xi in filter(_is_noise, names_in(self.formulas[name])):
                size = (
                    self._gain(xi)
                    if name == self.driven
                    else slope(self.exact[name], xi) * self._gain(name)
                )
                feeds = (
                    name != self.driven
                    and np.count_nonzero(self._jacobian[:, self.filters.index(name)]) > 1
                )
                if not size.is_number or feeds:
                    raise Refusal(
                        f"the noise of {self.v.name} is no plain white or coloured current"
                    )
                gains[name] = math.hypot(gains.get(name, 0), float(size))
        for name, size in gains.items():
            tau = 0.0 if name == self.driven else -1 / float(slope(self.exact[name], name))
            found.append({"sd": size * math.sqrt(tau / 2), "tau": tau} if tau else size)
        if len(found := [own for own in found if own]) > 1:
            raise Refusal(f"{self.v.name} has several noises with different correlation times")
        return {"I_noise": found[0]} if found else {}

    def _I_ext(self) -> Array:
        total = np.zeros(1)
        for name in self._currents:
            rest = {key: own for key, own in self.numbers.items() if key != name}
            gain = self._per_unit * float(slope(symbolic(self.formulas[self.driven], rest), name))
            total = total + gain * self.v.columns.get(name, self.numbers[name])
        return total

    def _as_leaky(self) -> Section:
        assert self.threshold
        for name in (self.numbers.keys() & self.v.columns.keys()) - set(self._currents):
            self.v[name]  # notes any spread
        at_zero = float(numeric(self._alone, self.numbers | {self.voltage: 0}))
        ends = {"V_reset": self.resets[self.voltage], "threshold": self.threshold}
        neuron = {"kind": "noisy_lif", "tau_m": 1 / self._leak, "V_rest": at_zero / self._leak}
        neuron |= {key: float(numeric(own, self.numbers)) for key, own in ends.items()}
        comments = {key: text_of(own) for key, own in ends.items()}
        comments["kind"] = f"d{self.voltage}/dt = {text_of(self.formulas[self.voltage])}"
        return neuron | {"T_ref": self._T_ref, "sigma": 0, COMMENTS: comments}

    def _as_equations(self) -> Section:
        ours = {"_h": "h", "_r": "r", self.voltage: "V"}
        for name in (*self.state, *sorted(self.numbers)):
            taken = _TAKEN | ({*self.state, *self.numbers, *ours.values()} - {name})
            ours.setdefault(name, unused(name, taken))
        used: set[str] = set()

        def text(tree: Tree) -> str:
            used.update(names_in(tree))
            return text_of(rewritten(tree, {old: parsed(new) for old, new in ours.items()}))

        formulas = self.formulas | {self.driven: self._with_input()}
        neuron: Section = {"kind": "equations" if self.state else "formula", "T_ref": self._T_ref}
        if not self.threshold:
            neuron["rate"] = text(formulas[_RATE])
        elif names_in(self.threshold):
            neuron["threshold"] = text(self.threshold)
        else:
            neuron["threshold"] = float(numeric(self.threshold, {}))
        for name in sorted(self.state, key=lambda each: (each != self.voltage, each)):
            variable: Section = {"start": float(f"{self.v.columns[name].mean():.4g}")}
            is_fixed = name in self.resets and not names_in(self.resets[name]) & set(self.state)
            if name in self.resets:
                runs_on = is_fixed and self._T_ref and not self._is_held(name)
                variable["reset"] = text(self.resets[name]) + f" + 0*{ours[name]}" * bool(runs_on)
            if self._T_ref and self._is_held(name) and not is_fixed:
                self.v.notes.append(f"{_RUNS_ON}: {name} of {self.v.name}")
            neuron.setdefault("state", {})[ours[name]] = variable | {
                "derivative": text(formulas[name])
            }
        neuron["parameters"] = {
            ours[name]: self.v[name] if name in self.v.columns else own
            for name, own in sorted(self.numbers.items())
            if name in used and name != "pi"
        }
        renamed = [
            f"{old} is {new}"
            for old, new in ours.items()
            if old != new and old in used - {"_h", "_r"}
        ]
        comments = {"parameters": "in ms, mV, pA, nS and pF", "state": ", ".join(renamed)}
        return neuron | {COMMENTS: comments}

    def _with_input(self) -> Tree:
        if not self.voltage:
            return self._alone
        is_ratio = ast.unparse(self.divisor) != "1" and isinstance(self._alone, ast.BinOp)
        above = self._alone.left if is_ratio else self._alone  # type: ignore[attr-defined]
        return rewritten(ast.BinOp(ast.BinOp(above, ast.Add(), _H), ast.Div(), self.divisor), {})

    def cells(self) -> Cells:
        """Raises Refusal."""
        for name in filter(self._is_held, self.filters if self._T_ref else ()):
            self.v.notes.append(f"{_RUNS_ON}: {name} of {self.v.name}")
        section = {"I_ext": self.v.as_input(self._I_ext()), **self._noise()}
        section["neuron"] = self._as_leaky() if self._leak else self._as_equations()
        comments = {"I_ext": " and ".join(self._currents), "I_noise": "from xi"}
        return Cells(section | {COMMENTS: comments}, self._effects)

    def _effects(self, pathway: Pathway, _: Array) -> list[Effect]:
        shares, tau = pathway.port
        found = []
        if share := shares.get(self.voltage):
            meaning = f"{share * self._per_unit:.6g} for each unit of {self.voltage}"
            found.append(Effect("delta", {"tau": 0}, share * self._per_unit, meaning))
        for name in self.summed & shares.keys():
            if not tau:
                raise Refusal(f"spikes add to {name} of {self.v.name}, which never decays")
            found.append(self._through(name, [tau], tau * shares[name]))
        jump = np.array([shares.get(name, 0.0) for name in self.filters])
        reached = jump != 0
        for _ in self.filters:
            reached |= np.abs(self._jacobian) @ reached > 0
        by_shape: dict[Any, list[int]] = {}
        for k in np.flatnonzero(reached):
            if (gain := self._gain(self.filters[k])) != 0:
                by_shape.setdefault(str(self._shape(gain)[0]), []).append(int(k))
        for heard in by_shape.values():
            found += self._filtered(jump, reached, heard)
        return found

    def _filtered(self, jump: Array, reached: Array, heard: list[int]) -> list[Effect]:
        """From the filters that the voltage hears in one way."""
        J, own = self._jacobian, np.isin(range(len(jump)), heard)
        for _ in self.filters:
            own |= (own @ np.abs(J) > 0) & reached
        areas, taus = -np.linalg.solve(J, jump), -1 / np.diag(J)
        sizes = np.array([self._shape(self._gain(self.filters[k]))[1] for k in heard])
        first = heard[int(sizes.argmax())]
        starts_at_zero = abs(sizes @ jump[heard]) <= 1e-9 * np.abs(sizes) @ np.abs(jump[heard])
        between = J[np.ix_(own, own)]
        if own.sum() == 2 and starts_at_zero and not between[0, 1] * between[1, 0]:
            times = sorted(taus[own], reverse=True)
            return [self._through(self.filters[first], times, sizes @ areas[heard] / sizes.max())]
        if np.count_nonzero(between) > own.sum():
            names = " and ".join(self.filters[k] for k in np.flatnonzero(own))
            raise Refusal(f"the synapse of {names} is more than a rise and a decay")
        return [self._through(self.filters[k], [taus[k]], areas[k]) for k in heard]

    def _shape(self, gain: Any) -> tuple[Section, float]:
        """A gain as the keys of a synapse, and the number that multiplies those."""
        if gain.is_number:
            return {}, float(gain)
        V = sympy.Symbol(self.voltage, real=True)
        if (steepness := gain.diff(V)).is_number:
            return {"reversal": round(float(-gain.subs(V, 0) / steepness), 9) + 0.0}, -float(
                steepness
            )
        size, rest = gain.as_independent(V, as_Add=False)
        gate = (
            str(rest.subs(V, sympy.Symbol("V")).evalf(7)).replace("Abs", "abs").replace("**", "^")
        )
        return {"gate": gate}, float(size)

    def _through(self, name: str, times: list[float], area: float) -> Effect:
        keys, size = self._shape(self._gain(name))
        synapse = dict(zip(("tau", "tau_rise"), map(float, times), strict=False)) | keys
        return Effect(name, synapse, area * size, f"{area * size:.6g} of h·ms for each unit")


def columns_of(group: Any) -> dict[str, Array]:
    """Each neuron's parameters, and for each variable of its state the mean of all."""
    found = {}
    for name in (*group.equations.parameter_names, *group.equations.diff_eq_names):
        if name in getattr(group, "_linked_variables", ()):
            raise Refusal(f"{name} of {group.name} is linked to a variable of another group")
        variable = group.variables[name]
        values = in_our_units(variable.get_value(), variable.dim)
        is_state = name in group.equations.diff_eq_names
        found[name] = np.broadcast_to(values.mean() if is_state else values, len(group))
    return {name: own for name, own in found.items() if name not in ("lastspike", "not_refractory")}
