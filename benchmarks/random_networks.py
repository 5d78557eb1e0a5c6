"""Seeded networks of the sort that people model. None is simulated before it is taken.

A seed draws the kinds of neuron and synapse, steady rates of 1 to 60 Hz, and the pattern of
weights. The weights are then scaled to a random multiple of the strength at which that steady state
starts to oscillate, so most networks have a rhythm, from a ripple to volleys. Rate models and named
cells are drawn straight from ranges around their papers' values.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, product
from typing import Any

import numpy as np
from scipy.optimize import brentq

import macroprc as mp
from macroprc.errors import BadRate
from macroprc.network.assembly import circuit_of
from macroprc.neurons.population import Population
from macroprc.solve.steady.characteristic import Characteristic

HAZARDS = ("exp_recovery", "gamma", "spike_response", "formula", "table")
MEMBRANES = ("lif", "adapting", "equations", "noisy_lif")
# Each kind in turn, and a network that mixes them. The last is always sampled.
STYLES = (*HAZARDS, *MEMBRANES, "mixed", "rate_model", "qif", "spike_response", "lif", "noisy_lif")
STYLES += ("adapting", "equations", "mixed", "rate_model", "threshold")
_SHAPES = ("EI", "EI", "EI", "I", "EIJ")
_FORMULAS = (
    "0.02*log(1 + exp(h - 6*exp(-(r - T_ref)/tau)))",
    "0.5 * sigmoid(h - 3) * tanh((r - T_ref)/tau)",
    "0.02*exp(h) * (r - T_ref)^2 / (tau^2 + (r - T_ref)^2)",
)
_STRENGTHS = 0.85, 4.0  # times the critical one
_RATES = {"E": (1e-3, 0.04), "I": (5e-3, 0.06), "J": (5e-3, 0.06)}  # kHz
_RHYTHMS = np.geomspace(2, 200, 120) * 2 * np.pi / 1000  # rad/ms
_REVERSAL = {"E": 70.0, "I": -10.0}  # mV above rest


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _neuron(rng: np.random.Generator, kind: str, name: str) -> dict[str, Any]:
    T_ref, tau = rng.uniform(1, 4), rng.uniform(10, 22) if name == "E" else rng.uniform(6, 12)
    neuron: dict[str, Any] = {"kind": kind, "T_ref": T_ref}
    escape = {"threshold": 15, "softness": rng.uniform(1.2, 3), "rate": 0.01}
    if kind == "exp_recovery":
        return neuron | {"tau": tau}
    if kind == "gamma":
        return neuron | {"shape": float(rng.choice([2, 3, 4, 2.7])), "rate": 0.1}
    if kind == "spike_response":
        return neuron | escape | {"tau": tau, "reset": rng.uniform(8, 16)}
    if kind == "formula":
        return neuron | {"rate": str(rng.choice(_FORMULAS)), "parameters": {"tau": tau}}
    if kind == "table":
        h, x = np.linspace(-400, 100, 501), np.linspace(0, 6 * tau, 31)
        rates = 0.03 * np.logaddexp(0, h)[:, None] * -np.expm1(-x / tau)
        return neuron | {"h": h.tolist(), "r": (T_ref + x).tolist(), "S": rates.tolist()}
    membrane = {"tau_m": tau, "V_reset": rng.uniform(0, 10)}
    if kind == "noisy_lif":
        return neuron | membrane | {"threshold": 20, "sigma": rng.uniform(2, 5)}
    if kind == "equations":
        state = {
            "V": {"reset": 5, "derivative": f"(-V + 2*n*(-15 - V) + h)/{tau:.3f}"},
            "n": {"reset": 0.6, "derivative": "-n/6"},
        }
        return neuron | {"state": state, "rate": f"0.01*exp((V - 15)/{escape['softness']:.3f})"}
    adaptation = [{"jump": rng.uniform(0.5, 3), "tau": rng.uniform(30, 120)}]
    adapts = {"adaptation": adaptation} if kind == "adapting" and name == "E" else {}
    return neuron | membrane | escape | adapts | {"kind": "lif"}


def _excess(neurons: Population, others: np.ndarray, rate: float, current: float) -> float:
    return np.log(neurons.steady_rate(np.append(current, others))[0] / rate + 1e-30)


@dataclass
class _Design:
    """A network without its I_ext, and the steady rates that these are to give."""

    populations: dict[str, Any]
    connections: list[dict[str, Any]]
    rates: np.ndarray

    def network(self) -> mp.Network:
        data = {"populations": self.populations, "connections": self.connections}
        return mp.Network.from_dict(data)

    def hold_rates(self) -> np.ndarray:
        """Set each I_ext, and return the steady inputs."""
        circuit = circuit_of(self.network())
        h = circuit.W @ self.rates
        for a, (neurons, own) in enumerate(
            zip(circuit.populations, circuit.inputs_of, strict=True)
        ):
            excess = partial(_excess, neurons, h[own][1:], self.rates[a])
            low, high = 0.0, 0.0
            while excess(low) > 0:
                low, high = 1.5 * low - 2, low
            while excess(high) < 0:
                low, high = high, 1.5 * high + 2
            current = brentq(excess, low, high, xtol=1e-6)
            self.populations[neurons.name]["I_ext"] = current - h[own.start]
            h[own.start] = current
        return h

    def critical_scale(self) -> float | None:
        """The factor on all weights at which a mode in the band of rhythms stops decaying."""
        h = self.hold_rates()
        circuit = circuit_of(self.network())
        function = Characteristic(circuit, h)
        own = np.column_stack([each.terms(1j * _RHYTHMS)[0] for each in function.responses])
        loops = np.linalg.eigvals(
            np.eye(circuit.size) - function.matrix(1j * _RHYTHMS) / own[..., None]
        )
        before = np.take_along_axis(
            loops[:-1], np.abs(loops[1:, :, None] - loops[:-1, None]).argmin(axis=2), axis=1
        )
        crossings = loops[1:].real[(loops[1:].imag * before.imag < 0) & (loops[1:].real > 0)]
        return 1 / crossings.max() if len(crossings) else None

    def scale(self, factor: float) -> None:
        for link in self.connections:
            link["J"] *= factor


def _design(rng: np.random.Generator, style: str) -> _Design:
    names = str(rng.choice(_SHAPES))
    kinds = [str(rng.choice([*HAZARDS, "lif"])) if style == "mixed" else style for _ in names]
    synapse_styles = ["plain", "rising"]
    if style in MEMBRANES:
        synapse_styles += ["instantaneous"] + ["conductance"] * (style != "equations")
    coupling, slow = rng.choice(synapse_styles), _log_uniform(rng, 1, 5) ** (rng.random() < 0.3)
    populations = {}
    for name, kind in zip(names, kinds, strict=True):
        synapses = {"E": {"tau": slow * rng.uniform(2, 8)}, "I": {"tau": slow * rng.uniform(3, 10)}}
        for sign, synapse in synapses.items():
            if coupling == "instantaneous":
                synapse["tau"] = 0
            elif coupling != "plain":
                synapse["tau_rise"] = rng.uniform(0.2, 1.5)
            if coupling == "conductance":
                synapse["reversal"] = _REVERSAL[sign]
        populations[name] = {"I_ext": 0, "neuron": _neuron(rng, kind, name), "synapses": synapses}
    design = _Design(populations, [], np.array([_log_uniform(rng, *_RATES[a]) for a in names]))
    h, circuit = design.hold_rates(), circuit_of(design.network())
    # Weights are drawn as the change in the log of one rate with that of another.
    shares = {"EE": (0, 0.15), "EI": (0.5, 1.5), "IE": (0.5, 1.5), "II": (0.05, 0.6)}
    for (b, sender), (a, target) in product(enumerate(names), repeat=2):
        sign = "E" if sender == "E" else "I"
        rate, slopes = circuit.populations[a].steady_rate(h[circuit.inputs_of[a]])
        J = 3 * rng.uniform(*shares[sign + ("E" if target == "E" else "I")])
        J *= rate / slopes[0] / design.rates[b] * (1 if sign == "E" else -1)
        if coupling == "conductance":
            J /= _REVERSAL[sign] - 12
        link = {"from": sender, "to": target, "synapse": sign, "J": J}
        if coupling == "instantaneous" and style == "noisy_lif":
            link["inputs"] = int(rng.uniform(500, 2000))
        design.connections.append(link | {"delay": slow * rng.uniform(0.5, 3)})
    return design


def _ordinary(seed: int, style: str) -> dict[str, Any]:
    """The first draw of this seed whose steady state can be made to oscillate."""
    for draw in count():
        rng = np.random.default_rng([2105, seed, draw])
        with suppress(mp.MacroPRCError, BadRate):
            design, strength = _design(rng, style), _log_uniform(rng, *_STRENGTHS)
            # Conductances and sparse noise move the critical strength, so it is found twice.
            for _ in range(2):
                if (critical := design.critical_scale()) is None or critical > 15:
                    break
                design.scale(critical)
            else:
                design.scale(strength)
                design.hold_rates()
                return design.network().to_dict()
    raise AssertionError("unreachable")


def _masses(rng: np.random.Generator, kind: str) -> dict[str, Any]:
    """An E-I pair of Wilson and Cowan's, whose excitation may depress, or of quadratic neurons."""
    populations, weights = {}, {"EE": (8, 16), "EI": (8, 20), "IE": (-18, -8), "II": (-4, 0)}
    for name, inputs in (("E", (-3, 0)), ("I", (-8, -3))):
        tau = rng.uniform(5, 20)
        if kind == "qif":
            neuron = {"kind": kind, "tau_m": tau, "half_width": rng.uniform(0.3, 2)}
            inputs = (2, 12) if name == "E" else inputs
        else:
            state = {"R": {"start": 0.01, "derivative": f"(0.1*sigmoid(h) - R)/{tau:.3f}"}}
            neuron = {"kind": kind, "state": state, "rate": "R"}
        own = {"I_ext": rng.uniform(*inputs), "tau_s": rng.uniform(0.5, 5), "neuron": neuron}
        populations[name] = own
    links: list[dict[str, Any]] = [
        {"from": pair[0], "to": pair[1], "J": 10 * rng.uniform(*own), "delay": rng.uniform(0.5, 3)}
        for pair, own in weights.items()
    ]
    if rng.random() < 0.4:
        links[0]["plasticity"] = {"U": rng.uniform(0.2, 0.6), "tau_rec": rng.uniform(50, 500)}
        links[0]["J"] /= links[0]["plasticity"]["U"]
    return {"populations": populations, "connections": links}


def _with_thresholds(rng: np.random.Generator, seed: int) -> dict[str, Any]:
    """Inhibitory cells of a named kind, or else noisy integrators whose noise is coloured."""
    drives = {"izhikevich": 10, "wang_buzsaki": 2, "adex": 900, "coloured": 0}
    if (kind := str(rng.choice(list(drives)))) == "coloured":
        for each in (data := _ordinary(seed, "noisy_lif"))["populations"].values():
            own, tau = each["neuron"], rng.uniform(0.5, 3)
            each["I_noise"] = {"sd": own["sigma"] * (1 + own["tau_m"] / tau) ** 0.5, "tau": tau}
            own["sigma"] = 0
        return data
    drive, tau = drives[kind] * rng.uniform(1, 2), rng.uniform(4, 10)
    cells = {"I_ext": drive, "I_noise": drive * rng.uniform(0.2, 0.6), "neuron": {"kind": kind}}
    cells["synapses"] = {"GABA": {"tau": tau, "tau_rise": 0.5, "reversal": -75}}
    link = {"from": "I", "to": "I", "J": drive * rng.uniform(2, 6), "delay": rng.uniform(1, 3)}
    return {"populations": {"I": cells}, "connections": [link]}


def random_network(seed: int) -> mp.Network:
    """Of the style that is this seed's turn."""
    style, rng = STYLES[seed % len(STYLES)], np.random.default_rng([2107, seed])
    if style in ("rate_model", "qif"):
        return mp.Network.from_dict(_masses(rng, style))
    data = _with_thresholds(rng, seed) if style == "threshold" else _ordinary(seed, style)
    return mp.Network.from_dict(data)
