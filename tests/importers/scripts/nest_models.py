"""A population of each of NEST's models, under a current, Poisson input and a few synapses."""

import nest

GIF = {"V_T_star": -50.0, "Delta_V": 2.0, "q_sfa": [3.0], "tau_sfa": [50.0]}
RECEPTORS = {"E_rev": [0.0, -80.0], "tau_rise": [0.5, 1.0], "tau_decay": [2.0, 6.0]}
# Their parameters, a current in pA, and a weight.
MODELS = {
    "iaf_psc_delta": ({}, 250, 0.5),
    "iaf_psc_exp": ({"delta": 2.0, "rho": 20.0}, 250, 50),
    "iaf_psc_alpha": ({"tau_syn_ex": 1.0}, 250, 40),
    "iaf_psc_exp_multisynapse": ({"tau_syn": [2.0, 5.0]}, 300, 50),
    "iaf_cond_exp": ({"tau_syn_ex": 2.0}, 150, 1),
    "iaf_cond_beta": ({"tau_rise_ex": 0.5, "tau_decay_ex": 3.0}, 150, 0.5),
    "iaf_cond_exp_sfa_rr": ({}, 400, 3),
    "aeif_psc_exp": ({"tau_syn_ex": 2.0, "tau_w": 30.0}, 600, 100),
    "aeif_cond_beta_multisynapse": (RECEPTORS | {"tau_w": 30.0}, 600, 2),
    "gif_psc_exp": (GIF, 80, 10),
    "gif_cond_exp": (GIF | {"q_stc": [30.0], "tau_stc": [20.0]}, 80, 0.2),
    "hh_psc_alpha": ({"tau_syn_ex": 1.0}, 300, 100),
    "izhikevich": ({}, 4, 2),
}
nest.set(resolution=0.1, rng_seed=1)
poisson = nest.Create("poisson_generator", params={"rate": 2000.0})
for model, (parameters, current, weight) in MODELS.items():
    cells = nest.Create(model, 60, parameters)
    excitation, inhibition = {"weight": weight}, {"weight": -2 * weight, "delay": 2.0}
    if "multisynapse" in model:
        excitation["receptor_type"], inhibition["receptor_type"] = 1, 2
        inhibition["weight"] *= -1 if "cond" in model else 1
    if model == "iaf_psc_alpha":
        inhibition |= {"synapse_model": "tsodyks2_synapse", "tau_rec": 100.0, "weight": -400.0}
    nest.Connect(poisson, cells, syn_spec=excitation)
    nest.Connect(cells, cells, {"rule": "fixed_indegree", "indegree": 10}, inhibition)
    noise = {"mean": current / 2, "std": current / 3, "dt": 0.2}
    nest.Connect(nest.Create("noise_generator", params=noise), cells)
    nest.Connect(nest.Create("dc_generator", params={"amplitude": current / 2}), cells)
nest.Connect(cells, nest.Create("spike_recorder", params={"record_to": "ascii"}))
nest.Simulate(1000)
