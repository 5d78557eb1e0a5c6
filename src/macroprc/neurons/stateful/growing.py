"""How neurons with state on a cycle answer changes that grow as e^(exponent·t).

A change c in the carried values at birth is held as the spikes times c, which stays small where
almost no neuron fires.
"""

from typing import Any

import numpy as np

from macroprc.numerics.arrays import Complexes


def vary_growing(part: Any, rows: Complexes, d_inputs: Complexes, exponent: complex) -> Complexes:
    """`PeriodicResponse.vary_growing`, for a `PeriodicStateful`."""
    size, lump, dA = part.neuron.size, part.lump, rows[0]
    births = rows[1:] * part.closure.scale if part.closure else rows[1:]
    totals, spent = np.zeros(rows.shape, complex), np.zeros(part.size, complex)
    states = np.zeros((size, part.size), complex)
    for unit in (1, 1j):  # along the cohorts, the real and the imaginary part never mix
        ends = dict(zip(part.neuron.carried, (births / unit).real, strict=True))
        own = np.zeros(part.size)
        for each in part.stretches:
            changes = {
                k: each.along_growing(change / unit, exponent)
                for k, change in enumerate(d_inputs, size)
            }
            ends = each.tangent.follow(changes, ends)
            flux = each.change_in(size, changes)
            each.vary_flux((dA / unit).real.copy(), flux, own)
            totals[0] += unit * each.gathered_growing(flux, exponent)
            for j, g in enumerate(each.resets, 1):
                carrying = g * flux + each.change_in(size + j, changes) * each.S * each.q
                totals[j] += unit * each.gathered_growing(carrying, exponent)
        spent += unit * own
        for i, end in ends.items():
            states[i] += unit * end
    if lump.exists:
        late = dict(enumerate([*lump.on_arrival_growing(states, exponent), *d_inputs]))
        spikes = lump.vary_growing(dA - part.A * spent, part.in_lump(size, late), exponent)
        totals[0] += spikes
        for j, last in enumerate(part.last_resets, 1):
            totals[j] += last * spikes + lump.rate * part.in_lump(size + j, late)
    totals[1:] -= part.carried * totals[0]
    return totals
