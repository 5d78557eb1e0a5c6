"""Interneuron gamma in NEST."""

import nest

cells = nest.Create("iaf_psc_exp", 6000, {"I_e": 400.0, "tau_syn_ex": 2.0, "tau_syn_in": 5.0})
drive = nest.Create("poisson_generator", params={"rate": 1000.0})
nest.Connect(drive, cells, syn_spec={"weight": 200.0, "delay": 2.0})
rule = {"rule": "fixed_indegree", "indegree": 1000}
nest.Connect(cells, cells, rule, {"weight": -4.0, "delay": 3.0})
nest.Simulate(1000.0)
