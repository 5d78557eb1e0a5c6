"""The characteristic function of a steady state, whose zeros are its modes e^{λt}.

    det[ diag((1 - P_a) / λ) - (g_a / λ) K(λ) ]

P and g are each population's linear response, and K the weights with their delays and synapses.
Dividing by λ removes the trivial zeros that come from the conservation of neurons.
"""

from functools import cached_property

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.solve.steady.rates import gains

_FREQUENCIES = np.geomspace(1e-12, 1e15, 900)  # in rad/ms, among which the highest mode is bounded
_NO_RETURN = 1e-6  # of a spike as later spikes
_SATURATED = 1e-10  # the share of a population past T_ref, under which rounding hides its jitter
_MOST_DELAYS = 4
_PROBING_WORK = 2e4  # of one exponent, past which it costs too much to sharpen that bound


class Characteristic:
    """The function for one steady state, valid right of -depth.

    Populations that are silent or saturated follow no input, and drop out.
    """

    def __init__(
        self, circuit: Circuit, h: Floats, depth: float = 0.0, budget: float = np.inf
    ) -> None:
        self.circuit, self.h, self.depth = circuit, h, depth
        self.budget = budget  # in the units of `LinearResponse.work`
        self.A = gains(circuit, h)[0]
        self.saturated = 1 - self.A * circuit.T_ref < _SATURATED
        is_active = (self.A > 1e-100) & ~self.saturated
        self.active = np.flatnonzero(is_active)
        self._inputs = np.flatnonzero(is_active[circuit.owner])
        self._first_inputs = np.searchsorted(self._inputs, circuit.first_input[self.active])
        self.responses = [
            circuit.populations[a].linear_response(h[circuit.inputs_of[a]], depth)
            for a in self.active
        ]

    @cached_property
    def poles(self) -> Floats:
        """Every pole that the determinant may have, as often as its order may be."""
        circuit, poles = self.circuit, list[float]()
        for a, response in zip(self.active, self.responses, strict=True):
            own = circuit.synapses_of[a]
            poles += [*response.poles, *circuit.synapses.poles(range(own.start, own.stop))]
        return np.array(poles)

    def _by_population(self, by_input: Complexes) -> Complexes:
        """Sums over each active population's inputs, which are the second axis."""
        return np.add.reduceat(by_input, self._first_inputs, axis=1)

    def _terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """As [λ, active population], and as [λ, input of one]."""
        self.budget -= sum(
            r.work(exponents) + len(exponents) * self.circuit.size for r in self.responses
        )
        if self.budget < 0:
            raise ConvergenceError("its modes are too many, or span too many time scales")
        own, gains = zip(*(response.terms(exponents) for response in self.responses), strict=True)
        return np.column_stack(own), np.hstack(gains)

    def _coupled(self, exponents: Complexes, gains: Complexes) -> Complexes:
        """g K, as [λ, active population, sender]."""
        coupling = self.circuit.coupling(exponents)[:, self._inputs[:, None], self.active]
        return self._by_population(gains[:, :, None] * coupling)

    def matrix(self, exponents: Complexes) -> Complexes:
        """The matrices whose null vectors are the modes' activities."""
        own, gains = self._terms(exponents)
        return own[:, :, None] * np.eye(len(self.active)) - self._coupled(exponents, gains)

    def open_loop(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """G, each active population's response to a current if it were uncoupled, and then G K."""
        own, gains = self._terms(exponents)
        return gains[:, self._first_inputs] / own, self._coupled(exponents, gains) / own[:, :, None]

    def logarithm(self, exponents: Complexes) -> Complexes:
        """The log of the determinant, with its poles multiplied away."""
        with np.errstate(all="ignore"):
            sign, size = np.linalg.slogdet(self.matrix(exponents))
            return size + 1j * np.angle(sign) + np.log(exponents[:, None] - self.poles).sum(axis=1)

    def mode(self, exponent: complex) -> tuple[Complexes, Complexes]:
        """A mode's activities, and what a unit of growth adds to its renewal equations."""
        step = 1e-5 * abs(exponent)
        here, ahead, behind = self.matrix(exponent + np.array([0, step, -step], complex))
        shape = np.linalg.svd(here)[2][-1].conj()
        vectors = np.zeros((2, self.circuit.size), complex)
        slope = (ahead - behind) @ shape / (2 * step)
        slope /= [response.surplus(np.array([exponent]))[0] for response in self.responses]
        vectors[:, self.active] = shape, -exponent * slope / self.A[self.active]
        return vectors[0], vectors[1]

    def extent(self) -> tuple[float, float]:
        """A growth rate and a frequency that no mode right of -depth exceeds.

        Past them 1 - P outweighs the coupling around every loop, so the matrix is regular.
        """
        synapses = self.circuit.synapses
        returns, gains = self._bounds(_FREQUENCIES)
        pull = self._pull(gains, synapses.bound(_FREQUENCIES, self.depth))
        # Spikes follow the variance of their noise at once, so its pull never fades.
        if (lasting := float(_gain(pull[-1:], np.zeros((1, len(self.active))))[0])) >= 1:
            raise ConvergenceError("the noise of its connections gives it modes without end")
        singular = np.flatnonzero(_gain(pull, returns) >= 1).max(initial=-1)
        highest = float(_FREQUENCIES[min(singular + 1, len(pull) - 1)]) + 2 * self.depth
        lowest = min(highest / 2, float(self.A.max()))
        if max(r.work(np.array([highest])) for r in self.responses) < _PROBING_WORK:
            sizes = np.geomspace(lowest, highest, int(12 * np.log(highest / lowest)) + 2)
            peaks = [each for r in self.responses for each in r.resonances if each < highest]
            sizes = np.append(sizes, peaks)
            lines = np.append(1j * sizes, 1j * sizes - self.depth)
            least = max(lowest, 1.3 * self.depth)
            highest = min(highest, 1.6 * self._last_singular(lines, least, lasting))
        # On the real axis P and the synapses bound themselves further right, but g does not.
        sizes = np.geomspace(lowest / 100, highest, 24)
        fastest = self._last_singular(sizes + 0j, lowest / 100, lasting, gains[:1])
        return min(highest, 2 * fastest), highest

    def _bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        returns, gains = zip(*(r.bounds(frequencies) for r in self.responses), strict=True)
        return np.column_stack(returns), np.hstack(gains)

    def _pull(self, gains: Floats, transfers: Floats) -> Floats:
        """[frequency, population, sender]: a bound on g K, from those on g and on the synapses."""
        circuit = self.circuit
        source, synapse, J, delay = circuit.connections
        drives = np.zeros((len(circuit.owner), circuit.size, len(transfers)))
        sizes = transfers[:, synapse] * np.abs(J) * np.exp(self.depth * delay)
        np.add.at(drives, (circuit.feeds[synapse], source), sizes.T)
        for b, fed, weight, lag in zip(*circuit.noise, strict=True):
            drives[fed, b] += weight * np.exp(self.depth * lag)
        drives = np.moveaxis(drives[self._inputs[:, None], self.active], 2, 0)
        return self._by_population(gains[:, :, None] * drives)

    def _loops(self, gains: Complexes, transfers: Complexes) -> Complexes:
        """g K as [delay, λ, population, sender], with each delay's factor at its largest.

        What comes from one sender with one delay may cancel. With many delays, that is not sought.
        """
        circuit, count = self.circuit, len(gains)
        source, synapse, J, delay = circuit.connections
        by_input = np.zeros((count, len(circuit.owner)), complex)
        by_input[:, self._inputs] = gains
        loops = J * transfers[:, synapse] * by_input[:, circuit.feeds[synapse]]
        loops[:, circuit.sparse.connection] += (
            circuit.sparse.weight * by_input[:, circuit.sparse.input]
        )
        loops *= np.exp(self.depth * delay)
        delays, group = np.unique(delay, return_inverse=True)
        if len(delays) > _MOST_DELAYS:
            loops, delays, group = np.abs(loops), delays[:1], 0 * group
        matrices = np.zeros((len(delays), circuit.size, circuit.size, count), complex)
        np.add.at(matrices, (group, circuit.owner[circuit.feeds[synapse]], source), loops.T)
        return np.moveaxis(matrices[:, self.active[:, None], self.active], 3, 1)

    def _last_singular(
        self, exponents: Complexes, least: float, lasting: float, most_gains: Floats | None = None
    ) -> float:
        """The largest of these |λ| at which the coupling may still outweigh 1 - P.

        The coupling may be a fifth stronger between them, but for the part that is `lasting`.
        """
        own, gains = (terms * exponents[:, None] for terms in self._terms(exponents))
        transfers = self.circuit.synapses.transfer(exponents)
        returns = np.abs(1 - own / self.A[self.active])
        if most_gains is None:
            by_delay = self._loops(gains / self.A[self.circuit.owner[self._inputs]], transfers)
            pull = np.abs(by_delay).sum(axis=0)
            # One delay only turns the eigenvalues, so without a return they alone count.
            if len(by_delay) == 1 and (late := returns.max(axis=1) < _NO_RETURN).any():
                radii = np.abs(np.linalg.eigvals(by_delay[0, late])).max(axis=1)
                pull[late] = radii[:, None, None] * np.eye(len(self.active))
        else:
            pull = self._pull(most_gains, np.abs(transfers))
        fading = 1 - lasting / (_gain(pull, np.zeros(returns.shape)) + 1e-300)
        pull *= 1 + 0.2 * np.maximum(fading, 0)[:, None, None]
        singular = _gain(pull, returns) >= 1 - 1e-14
        return float(np.abs(exponents)[singular].max(initial=least))


def _gain(pull: Floats, returns: Floats) -> Floats:
    """A bound on the spectral radius of each pull with its returns on the diagonal.

    Any positive vector gives one, by Collatz and Wielandt, and the power method finds a good one.
    """
    pull, returns = (np.nan_to_num(each, nan=1e9).clip(0, 1e9) for each in (pull, returns))
    vector, bound = np.ones(returns.shape), np.full(len(returns), np.inf)
    for _ in range(12):
        image = np.matvec(pull, vector) + returns * vector
        bound = np.minimum(bound, (image / vector).max(axis=1))
        vector = np.sqrt(vector * (image + 1e-3 * vector))
        vector /= vector.max(axis=1, keepdims=True)
    return bound
