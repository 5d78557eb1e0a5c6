"""Builds small models in both simulators, and prints what the importers make of each."""

import json
import sys
import warnings

import brian2 as b
import nest
import numpy as np
from brian2 import Hz, ms

sys.path += sys.argv[1:]  # macroprc and its libraries, behind the NumPy that Brian2 needs
import macroprc as mp

b.prefs.codegen.target = "numpy"
b.seed(0)
LEAKY = "dv/dt = (-v + g)/(10*ms) : volt (unless refractory)\n"
DECAY = "dg/dt = -g/(5*ms) : volt\n"
TSODYKS = "du/dt = -u/(50*ms) : 1 (event-driven)\ndx/dt = (1 - x)/(200*ms) : 1 (event-driven)"
BY_HAND = """
u = 0.3 + (u - 0.3)*exp(-(t - lastupdate)/tau_f)
x = 1 + (x - 1)*exp(-(t - lastupdate)/tau_d)
g += u*x*2*mV
x *= 1 - u
u += 0.3*(1 - u)
lastupdate = t
"""


def brian(equations=LEAKY + DECAY, on_pre="g += 2*mV", model="", wire=None, more=None, **keys):
    own = {"threshold": "v > 20*mV", "reset": "v = 0*mV", "refractory": 2 * ms}
    post = {"on_post": keys.pop("on_post")} if "on_post" in keys else {}
    cells = b.NeuronGroup(200, equations, method="euler", name="cells", **(own | keys))
    synapses = b.Synapses(
        cells, cells, model, on_pre=on_pre, delay=on_pre and ms, method="euler", **post
    )
    synapses.connect(**(wire or {"condition": "True"}))
    names = {"tau_f": 50 * ms, "tau_d": 200 * ms}
    return mp.from_brian2(
        b.Network(cells, synapses, more(cells, synapses) or [] if more else []), names
    )


def spread(cells, synapses):
    cells.bias = "(15 + 2*randn())*mV"
    synapses.w = "rand()*mV*(1 - 5*int(i >= 160))"


def poisson(cells, _):
    outside = b.PoissonGroup(200, 50 * Hz, name="outside")
    link = b.Synapses(outside, cells, on_pre="v += mV")
    link.connect(j="i")
    return [outside, link]


def shuffled_ring():
    place = np.random.default_rng(0).permutation(200)
    i, j = np.nonzero((place[:, None] - place) % 200 < 20)
    return brian(wire={"i": i, "j": j})


def in_nest(model="iaf_psc_exp", synapse=None, device=None, **parameters):
    nest.ResetKernel()
    cells = nest.Create(model, 100, parameters)
    if synapse:
        nest.CopyModel(synapse, "mine")
    for senders, weight in ((cells[:80], 10.0), (cells[80:], -40.0)):
        own = {"synapse_model": "mine", "weight": abs(weight)} if synapse else {"weight": weight}
        nest.Connect(senders, cells, {"rule": "fixed_indegree", "indegree": 10}, own)
    if device:
        nest.Connect(nest.Create(device[0], params=device[1]), cells)
    return mp.from_nest()


CASES = {
    "plain": brian,
    "difference": lambda: brian(
        LEAKY + "g = a - c : volt\nda/dt = -a/(5*ms) : volt\ndc/dt = -c/ms : volt",
        "a += mV; c += mV",
    ),
    "summed": lambda: brian(
        LEAKY + "g : volt",
        "y += 2*mV",
        "dy/dt = -y/(5*ms) : volt (clock-driven)\ng_post = y : volt (summed)",
    ),
    "gate": lambda: brian(LEAKY.replace("+ g", "+ g/(1 + exp(-v/(16*mV)))") + DECAY),
    "coloured": lambda: brian(LEAKY + "dg/dt = (3*mV - g)/(5*ms) + 2*mV*sqrt(2/(5*ms))*xi : volt"),
    "tsodyks": lambda: brian(on_pre="u += 0.3*(1 - u); g += u*x*2*mV; x -= u*x", model=TSODYKS),
    "by hand": lambda: brian(on_pre=BY_HAND, model="u : 1\nx : 1\nlastupdate : second"),
    "adapting": lambda: brian(
        LEAKY.replace("+ g", "+ g - h") + DECAY + "dh/dt = -h/(0.1*second) : volt",
        reset="v = 0*mV; h += mV",
    ),
    "hazard": lambda: brian(
        DECAY,
        threshold="rand() < dt*10*Hz*exp(g/mV)*(1 - exp(-(t - lastspike)/(5*ms)))",
        reset=None,
    ),
    "spread": lambda: brian(
        LEAKY.replace("+ g", "+ g + bias") + DECAY + "bias : volt",
        "g += w",
        "w : volt",
        more=spread,
    ),
    "poisson": lambda: brian(more=poisson),
    "STDP": lambda: brian(on_pre="g += w", model="w : volt", on_post="w += mV"),
    "change in another way": lambda: brian(on_pre="g += w; w += mV", model="w : volt"),
    "gap junctions": lambda: brian(
        LEAKY + "g : volt", None, "g_post = v_pre - v_post : volt (summed)"
    ),
    "space, a chain": lambda: brian(wire={"condition": "abs(i - j) < 20"}),
    "as in space": shuffled_ring,
    "varies in time": lambda: brian(LEAKY.replace("+ g", "+ g + mV*sin(t/ms)") + DECAY),
    "reads rand": lambda: brian(on_pre="g += mV*int(rand() < 0.5)"),
    "nest": in_nest,
    "late": lambda: in_nest(device=("dc_generator", {"amplitude": 100.0, "start": 800.0})),
    "steady": lambda: in_nest(device=("dc_generator", {"amplitude": 100.0, "start": 100.0})),
    "STDP (stdp": lambda: in_nest(synapse="stdp_synapse"),
    "ac_generator": lambda: in_nest(device=("ac_generator", {"amplitude": 1.0})),
    "V_min": lambda: in_nest("iaf_psc_alpha", V_min=-80.0),
    "mat2_psc_exp": lambda: in_nest("mat2_psc_exp"),
}

found = {}
for name, build in CASES.items():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found[name] = build().to_dict()
            found[name]["notes"] = [
                str(w.message) for w in caught if w.category is mp.AccuracyWarning
            ]
        except mp.NetworkError as error:
            found[name] = str(error)
print(json.dumps(found))
