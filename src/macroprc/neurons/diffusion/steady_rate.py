"""The rate at constant inputs: one over T_ref plus the mean time from the reset to the threshold.

Without a gate that time is Siegert's integral. With one, it is the integral of q / D from the reset
to the threshold, where q' = 1 - q drift / D and q is bounded below.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import dawsn, erfcx

from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.voltages import Voltages
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import gauss

_SILENT = 26.0  # the scaled threshold past which the time would overflow
_NODES, _STAGES = 48, 10
_NUDGE = 1e-30  # a complex step, which gives a derivative without cancellation


def steady_states(neuron: Neuron, inputs: Floats) -> tuple[Floats, Floats]:
    """The rate of each column of inputs, and its slopes as [column, input]. Raises BadRate."""
    neuron.require_sound(inputs)
    if neuron.is_linear:
        times, slopes = _siegert(neuron, inputs)
    else:
        nudges = 1j * _NUDGE * np.eye(len(inputs))
        found = np.array([_gated_times(neuron, own[:, None] + nudges) for own in inputs.T])
        times, slopes = found[:, 0].real, found.imag / _NUDGE
    rates = 1 / (neuron.T_ref + times)
    return rates, -rates[:, None] * (rates[:, None] * slopes)


def rates_at(neuron: Neuron, inputs: Floats) -> Floats:
    """The rates alone."""
    if neuron.is_linear:
        return steady_states(neuron, inputs)[0]
    neuron.require_sound(inputs)
    times = [_gated_times(neuron, own[:, None])[0] for own in inputs.T]
    return 1 / (neuron.T_ref + np.array(times))


def _siegert(neuron: Neuron, inputs: Floats) -> tuple[Floats, Floats]:
    """The time √π/leak ∫ erfcx(-x) dx, between the ends in units of √2 standard deviations."""
    ends = np.array([neuron.V_reset, neuron.threshold])
    leak, D = neuron.leak(inputs), neuron.diffusion(inputs)
    unit = 1 / np.sqrt(2 * D * leak)
    x = -neuron.drift(ends, inputs) * unit
    is_silent, x = x[1] > _SILENT, x - np.maximum(x[1] - _SILENT, 0)
    # Above 0, erfcx(-x) is 2 exp(x²) - erfcx(x), and the first part is Dawson's integral.
    above, under = np.maximum(x, 0), np.maximum(-x, 0)
    whole = np.diff(2 * np.exp(above**2) * dawsn(above), axis=0)[0]
    whole += _erfcx_integral(*under[::-1]) - _erfcx_integral(*above)
    times = np.sqrt(np.pi) * whole / leak

    in_drift = np.pad(neuron.shapes(ends), ((0, 0), (0, 1)))
    relative, in_D = np.outer(1 / leak, neuron.leak_slopes), neuron.diffusion_slopes
    in_x = (
        -in_drift[:, None] * unit[:, None] - x[..., None] * (relative + np.outer(1 / D, in_D)) / 2
    )
    in_whole = np.diff(erfcx(-x)[..., None] * in_x, axis=0)[0]
    slopes = np.sqrt(np.pi) * in_whole / leak[:, None] - times[:, None] * relative
    return np.where(is_silent, np.inf, times), slopes


def _erfcx_integral(low: Floats, high: Floats) -> Floats:
    """Between ends that are not negative. In asinh(x) the integrand is nearly constant."""
    rule, first, last = gauss(_NODES), np.arcsinh(low), np.arcsinh(high)
    u = first[:, None] + np.outer(last - first, rule.nodes)
    return (last - first) * ((erfcx(np.sinh(u)) * np.cosh(u)) @ rule.weights)


@cache
def _radau() -> tuple[Floats, Floats]:
    """Radau's nodes in (0, 1], and the integrals to each. Its collocation damps any stiffness."""
    x = legendre.legroots([0] * (_STAGES - 1) + [1, -1])
    to_legendre = np.linalg.inv(legendre.legvander(x, _STAGES - 1))
    running = legendre.legvander(x, _STAGES) @ legendre.legint(to_legendre, lbnd=-1)
    return (x + 1) / 2, running / 2


def _gated_times(neuron: Neuron, inputs: Floats) -> Floats:
    """For columns whose real parts are the same."""
    given = inputs[:, :1].real
    lowest, D = neuron.lowest(given[:, 0], 1e-17), float(neuron.diffusion(given)[0])
    V = np.linspace(lowest, neuron.threshold, 400)
    drift = neuron.drift(V, given)[:, 0]
    potential = -np.cumsum(drift) * (V[1] - V[0]) / D
    if (potential - np.minimum.accumulate(potential)).max() > _SILENT**2:
        return np.full(inputs.shape[1], np.inf)
    # Where the drift is downwards q grows, and no element may hold much of that.
    deviation = np.sqrt(D / np.abs(np.gradient(drift, V)).max())
    widest = min(1.5 * deviation, 3 * D / max(-drift.min(), 1e-300))
    layer = 3 * D / np.abs(drift).max()
    voltages = Voltages.graded(neuron, lowest, widest, layer, 8).resolving_gates(neuron)
    (nodes, running), widths = _radau(), voltages.widths[:, None]
    V = (voltages.edges[:-1, None] + widths * nodes).ravel()
    loss = (neuron.drift(V, inputs) / neuron.diffusion(inputs)).T.reshape(-1, len(widths), _STAGES)
    matrices = np.eye(_STAGES) + running * (widths * loss)[:, :, None, :]
    kept, gained = np.linalg.solve(matrices, np.column_stack([np.ones(_STAGES), nodes])).T
    gained = gained * widths
    q = np.zeros((len(widths) + 1, inputs.shape[1]), inputs.dtype)
    for e in range(len(widths)):
        q[e + 1] = kept[-1, e] * q[e] + gained[-1, e]
    integrals = widths * np.tensordot(running[-1], kept * q[:-1] + gained, 1)
    return integrals[voltages.below :].sum(axis=0) / neuron.diffusion(inputs)
