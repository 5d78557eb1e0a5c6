"""Interneuron gamma in Brian2."""

import brian2 as b
from brian2 import Hz, ms, mV, nS, pA, pF

b.seed(1)
b.defaultclock.dt = 0.05 * ms
C, g_L, E_L, E_I, I_drive, sigma = 200 * pF, 20 * nS, -70 * mV, -80 * mV, 700 * pA, 3 * mV
rise, decay, noise = 0.5 * ms, 6 * ms, sigma * (2 * g_L / C) ** 0.5
equations = """
dv/dt = (g_L*(E_L - v) + I_syn + I_drive)/C + noise*xi : volt (unless refractory)
I_syn = g*(E_I - v) : amp
dg/dt = (x - g)/rise : siemens
dx/dt = -x/decay : siemens
"""
cells = b.NeuronGroup(
    2000, equations, threshold="v > -52*mV", reset="v = -60*mV", refractory=2 * ms, method="euler"
)
cells.v = E_L
inhibition = b.Synapses(cells, cells, on_pre="x += 0.8*nS", delay=3 * ms)
inhibition.connect(p=0.05)
background = b.PoissonInput(cells, "x", 10, 5 * Hz, 0.5 * nS)
b.run(1000 * ms)
