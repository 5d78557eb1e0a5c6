"""NEST's neuron models, which its kernel knows only by name. Its units are mV, pA, nS and pF."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .model import COMMENTS, Array, Cells, Effect, Pathway, Refusal, Section, Values, mean_of

NOISE = "noise"  # a column: the square of a white noise's factor, in pA² ms
Lists = dict[str, tuple[float, ...]]  # a model's parameters that have several values


class Membrane(NamedTuple):
    """A neuron's section; the h that a pA gives; and the area of h that moves V by 1 mV."""

    neuron: Section
    per_pA: float
    per_mV: float
    meaning: str = ""  # of the first of those


def _leaky(v: Values) -> Membrane:
    """In mV."""
    given = "tau_m" in v.columns
    tau = v["tau_m"] if given else v["C_m"] / v["g_L"]
    neuron = {"tau_m": tau, "V_rest": v["E_L"], "V_reset": v["V_reset"], "T_ref": v["t_ref"]}
    comments = {"V_rest": "E_L", "T_ref": "t_ref"} | ({} if given else {"tau_m": "C_m / g_L"})
    meaning = " × tau_m / C_m" if given else " / g_L"
    return Membrane(neuron | {COMMENTS: comments}, tau / v["C_m"], tau, meaning)


def _equations(v: Values, state: Section, names: str, **keys: Any) -> Membrane:
    """In pA."""
    parameters = {name: v[name] for name in names.split()}
    neuron = {"kind": "equations", "T_ref": v["t_ref"], **keys, "state": state}
    return Membrane(neuron | {"parameters": parameters}, 1.0, v["C_m"])


def _iaf(v: Values, _: Lists) -> Membrane:
    if "t_ref_abs" in v.columns:
        if v["t_ref_abs"] != v["t_ref_tot"]:
            raise Refusal(f"{v.name} has two refractory periods, t_ref_abs and t_ref_tot")
        v.columns["t_ref"] = v.columns["t_ref_abs"]
    if "q_rr" in v.columns:
        currents = "g_L*(E_L - V) + g_sfa*(E_sfa - V) + g_rr*(E_rr - V)"
        state: Section = {"V": {"reset": v["V_reset"], "derivative": f"({currents} + h)/C_m"}}
        for k in ("sfa", "rr"):
            state[f"g_{k}"] = {"reset": f"g_{k} + q_{k}", "derivative": f"-g_{k}/tau_{k}"}
        names = "C_m g_L E_L E_sfa q_sfa tau_sfa E_rr q_rr tau_rr"
        return _equations(v, state, names, threshold=v["V_th"])
    found, own = _leaky(v), {"kind": "noisy_lif", "threshold": v["V_th"], "sigma": 0}
    if "delta" in v.columns and v["delta"] > 1e-10:
        own = {"kind": "lif", "threshold": v["V_th"], "softness": v["delta"]}
        own["rate"] = f"{v['rho']:.6g} Hz"
    return found._replace(neuron={"kind": own["kind"]} | found.neuron | own)


def _aeif(v: Values, _: Lists) -> Membrane:
    if not v["Delta_T"]:
        state = {
            "V": {"reset": v["V_reset"], "derivative": "(g_L*(E_L - V) - w + h)/C_m"},
            "w": {"reset": "w + b", "derivative": "(a*(V - E_L) - w)/tau_w"},
        }
        return _equations(v, state, "C_m g_L E_L a b tau_w", threshold=v["V_th"])
    same = {key: v[key] for key in ("C_m", "g_L", "E_L", "Delta_T", "tau_w", "a", "b", "V_reset")}
    renamed = {"V_T": "V_th", "threshold": "V_peak", "T_ref": "t_ref"}
    neuron = {"kind": "adex", **same, **{ours: v[theirs] for ours, theirs in renamed.items()}}
    return Membrane(neuron | {COMMENTS: renamed}, 1.0, v["C_m"])


def _gif(v: Values, lists: Lists) -> Membrane:
    pairs = {
        kind: [
            own
            for own in zip(lists.get(f"q_{kind}", ()), lists.get(f"tau_{kind}", ()), strict=True)
            if own[0]
        ]
        for kind in ("sfa", "stc")
    }
    if not pairs["stc"] and v["t_ref"]:
        own = {"threshold": v["V_T_star"], "softness": v["Delta_V"]}
        more = {"rate": f"{v['lambda_0']:.6g} Hz"}
        adaptation = {"adaptation": [{"jump": q, "tau": tau} for q, tau in pairs["sfa"]]}
        found = _leaky(v)
        found.neuron[COMMENTS] |= {"threshold": "V_T_star", "softness": "Delta_V"}
        found.neuron[COMMENTS] |= {"rate": "lambda_0", "adaptation": "q_sfa and tau_sfa"}
        return found._replace(neuron={"kind": "lif"} | found.neuron | own | more | adaptation)
    state = {
        f"{kind}_{k}": {
            "reset": f"{kind}_{k} {'-' if q < 0 else '+'} {abs(q):.6g}",
            "derivative": f"-{kind}_{k}/{tau:.6g}",
        }
        for kind, own in pairs.items()
        for k, (q, tau) in enumerate(own, 1)
    }
    sfa, stc = ("".join(f" - {name}" for name in state if kind in name) for kind in pairs)
    v.columns.setdefault("g_L", v.columns["C_m"] / v.columns.get("tau_m", 1))
    # Without a refractory period, NEST never resets the voltage.
    voltage = {"reset": v["V_reset"]} if v["t_ref"] else {"start": v["E_L"]}
    state = {"V": voltage | {"derivative": f"(g_L*(E_L - V){stc} + h)/C_m"}} | state  # type: ignore[assignment]
    rate = f"lambda_0/1000*exp((V - V_T_star{sfa})/Delta_V)"
    return _equations(v, state, "C_m g_L E_L lambda_0 V_T_star Delta_V", rate=rate)


# The rates at which m, h and n open and close, and the voltage above which a peak is a spike.
_SQUID = (
    ("1/exprel(-(V + 40)/10)", "4*exp(-(V + 65)/18)"),
    ("0.07*exp(-(V + 65)/20)", "1/(1 + exp(-(V + 35)/10))"),
    ("0.1/exprel(-(V + 55)/10)", "0.125*exp(-(V + 65)/80)"),
)
_TRAUB = (
    ("1.28/exprel((13 - V + V_T)/4)", "1.4/exprel((V - V_T - 40)/5)"),
    ("0.128*exp((17 - V + V_T)/18)", "4/(1 + exp((40 - V + V_T)/5))"),
    ("0.16/exprel((15 - V + V_T)/5)", "0.5*exp((10 - V + V_T)/40)"),
)


def _hodgkin_huxley(v: Values, _: Lists) -> Membrane:
    is_traub = "V_T" in v.columns
    currents = "g_Na*m^3*h_Na*(E_Na - V) + g_K*n^4*(E_K - V) + g_L*(E_L - V)"
    state = {"V": {"start": v.columns["V_m"].mean(), "derivative": f"({currents} + h)/C_m"}}
    gates = zip(
        ("m", "h_Na", "n"),
        ("Act_m", "Inact_h", "Act_n"),
        _TRAUB if is_traub else _SQUID,
        strict=True,
    )
    for name, theirs, (opens, closes) in gates:
        derivative = f"{opens}*(1 - {name}) - {closes}*{name}"
        state[name] = {"start": round(v.columns[theirs].mean(), 4), "derivative": derivative}
    v.notes.append(
        f"a spike counts on its upswing, a little before NEST's at its peak: in {v.name}"
    )
    names = "C_m g_Na g_K g_L E_Na E_K E_L" + " V_T" * is_traub
    return _equations(v, state, names, threshold=v["V_T"] + 30 if is_traub else 0)


def _izhikevich(v: Values, _: Lists) -> Membrane:
    own = {key: v[key] for key in "abcd"} | {"threshold": v["V_th"]}
    return Membrane({"kind": "izhikevich", **own, COMMENTS: {"threshold": "V_th"}}, 1.0, 1.0)


_SHAPES = "(delta|exp|alpha|beta)(_multisynapse|_ps|_ps_lossless|_htum|_sfa_rr)?"
_MODELS: dict[str, Callable[[Values, Lists], Membrane]] = {
    f"iaf_(psc|cond)_{_SHAPES}": _iaf,
    f"aeif_(psc|cond)_{_SHAPES}": _aeif,
    f"gif_(psc|cond|pop_psc)_{_SHAPES}": _gif,
    "hh_psc_alpha|hh_cond_exp_traub": _hodgkin_huxley,
    "izhikevich": _izhikevich,
}
_LACKING = {
    "gap": "gap junctions",
    "bw_2001": "saturating NMDA synapses",
    "astro|sic": "astrocytes",
    "_mc|cm_default": "several compartments",
    "rate|siegert|_ipn|_opn": "no spikes; state it as a `rate_model`",
}


def describer(model: str, lists: Lists) -> Callable[[Values], Cells]:
    """For the populations of one model. Raises Refusal."""
    for pattern, membrane in _MODELS.items():
        if re.fullmatch(pattern, model):
            return partial(_cells, model, membrane, lists)
    why = [f", which has {own}" for pattern, own in _LACKING.items() if re.search(pattern, model)]
    raise Refusal(
        f"it uses the model {model}{why[0] if why else ', whose equations are not known here'}"
    )


def _cells(model: str, read: Callable[[Values, Lists], Membrane], lists: Lists, v: Values) -> Cells:
    if "V_min" in v.columns and v.columns["V_min"].max() > -1e3:
        raise Refusal(f"the voltage of {v.name} has the lower bound V_min")
    for key in ("refractory_input", "ignore_and_spike"):
        if key in v.columns and v.columns[key].any():
            raise Refusal(f"{v.name} has {key} set")
    own = read(v, lists)
    section = {"I_ext": v.as_input(own.per_pA * v.columns["I_e"])}
    if noise := v[NOISE]:
        section["I_noise"] = own.per_pA * math.sqrt(noise)
    comments = {
        "I_ext": f"(I_e + currents){own.meaning}" if own.meaning else "I_e + currents",
        "neuron": model,
    }
    comments["I_noise"] = f"a noise_generator's std × the root of its dt{own.meaning}"
    section |= {"neuron": own.neuron, COMMENTS: comments}
    return Cells(section, partial(_effects, model, own, lists, v))


def _effects(
    model: str, own: Membrane, lists: Lists, v: Values, pathway: Pathway, edges: Array
) -> list[Effect]:
    """A weight is the peak of a current or a conductance, or else a jump of the voltage."""
    if "delta" in model or model == "izhikevich":
        return [Effect("delta", {"tau": 0}, own.per_mV, f"{own.per_mV:.6g} for each mV")]
    receptors, is_inhibitory = pathway.port[edges], pathway.weights[edges[0]] < 0
    name = side = "in" if is_inhibitory else "ex"
    if "multisynapse" in model:
        name = side if np.ptp(receptors) else f"receptor_{receptors[0]}"
    elif receptors.any():
        raise Refusal(
            f"spikes reach {v.name} at receptor {receptors.max()}, which it does not have"
        )

    def value(key: str) -> Array:
        return np.take(lists[key], receptors - 1) if "multisynapse" in model else v[f"{key}_{side}"]

    tau = value("tau_decay" if "beta" in model else "tau_syn")
    rise = value("tau_rise") if "beta" in model else tau * ("alpha" in model)
    gap = np.maximum(np.abs(ratio := rise / tau - 1), 1e-6) * np.where(ratio > 0, 1, -1)
    area = tau * np.where(rise > 0, (1 + gap + 1e-300) ** ((1 + gap) / gap), 1)
    synapse = {"tau": mean_of(tau, f"the decay time of {v.name}.{name}", v.notes)}
    if np.any(rise):
        synapse["tau_rise"] = mean_of(rise, f"the rise time of {v.name}.{name}", v.notes)
    sign = 1
    if "cond" in model:
        reversal = value("E_rev" if "multisynapse" in model else "E")
        synapse["reversal"] = mean_of(
            reversal, f"the reversal potential of {v.name}.{name}", v.notes
        )
        sign = -1 if is_inhibitory else 1
    meaning = f"{sign * np.mean(area):.6g} ms of its peak{own.meaning}"
    return [Effect(name, synapse, sign * area * own.per_pA, meaning)]
