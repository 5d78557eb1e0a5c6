"""The characteristic function of a steady state, whose zeros are its modes e^{λt}.

    det[ diag(1 - P_a) - g_a K(λ) ]

P and g are each population's linear response, and K the weights with their delays and synapses.
There is a row for each output. Its population's `factor` takes the trivial zero out of it, which
comes from the conservation of neurons.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Complexes, Floats, Integers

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
        self.A = circuit.gains(h)[0]
        self.saturated = 1 - self.A[: circuit.size] * circuit.T_ref < _SATURATED
        is_silent = np.bincount(circuit.sender, circuit.signed | (self.A > 1e-100)) == 0
        self.active = np.flatnonzero(~is_silent & ~self.saturated)
        self.responses = [
            circuit.populations[a].linear_response(h[circuit.inputs_of[a]], depth)
            for a in self.active
        ]
        # Their outputs, a population at a time, and the place of each one's among the responses.
        self.rows = np.array([r for a in self.active for r in np.ravel(circuit.outputs_of[a])], int)
        self._response = np.searchsorted(self.active, circuit.sender[self.rows])
        # A *gain* is from one input to one output, and those of each row follow each other.
        row, self._inputs = np.nonzero(circuit.sender[self.rows, None] == circuit.owner)
        self._first_gains, self._row_of_gain = np.searchsorted(row, range(len(self.rows))), row

    @cached_property
    def poles(self) -> Floats:
        """Every pole that the determinant may have, as often as its order may be."""
        circuit, poles = self.circuit, list[float]()
        for a, response in zip(self.active, self.responses, strict=True):
            own = np.flatnonzero(circuit.owner[circuit.feeds] == a)
            # One row has a pole only once, but several rows may each have that of another input.
            inputs = circuit.feeds[own] * (circuit.populations[a].output_count > 1)
            poles += response.poles
            for fed in np.unique(inputs):
                poles += circuit.synapses.poles(own[inputs == fed])
        return np.array(poles)

    def _by_row(self, gains: Complexes, coupling: Complexes) -> Complexes:
        """g K as [..., λ, row, sending row], from [λ, gain] and [..., λ, input, output]."""
        heard = coupling[..., self._inputs[:, None], self.rows]
        return np.add.reduceat(gains[:, :, None] * heard, self._first_gains, axis=-2)

    def _gathered(self, parts: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
        """What each response gives of P and of g, as [λ, row] and as [λ, gain]."""
        own, gains = zip(*parts, strict=True)
        gains = tuple(each.reshape(len(each), -1) for each in gains)
        return np.column_stack(own)[:, self._response], np.hstack(gains)

    def _terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        self.budget -= sum(
            r.work(exponents) + len(exponents) * self.circuit.size for r in self.responses
        )
        if self.budget < 0:
            raise ConvergenceError("its modes are too many, or span too many time scales")
        return self._gathered(response.terms(exponents) for response in self.responses)

    def _factors(self, exponents: Complexes) -> Complexes:
        return np.column_stack([r.factor(exponents) for r in self.responses])[:, self._response]

    def matrix(self, exponents: Complexes) -> Complexes:
        """The matrices whose null vectors are the modes' outputs."""
        own, gains = self._terms(exponents)
        coupled = self._by_row(gains, self.circuit.coupling(exponents))
        return own[:, :, None] * np.eye(len(self.rows)) - coupled

    def open_loop(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """G, each row's response to its population's current if it were uncoupled, and then G K."""
        own, gains = self._terms(exponents)
        coupled = self._by_row(gains, self.circuit.coupling(exponents))
        return gains[:, self._first_gains] / own, coupled / own[:, :, None]

    def logarithm(self, exponents: Complexes) -> Complexes:
        """The log of the determinant, with its poles multiplied away."""
        with np.errstate(all="ignore"):
            sign, size = np.linalg.slogdet(self.matrix(exponents))
            return size + 1j * np.angle(sign) + np.log(exponents[:, None] - self.poles).sum(axis=1)

    def mode(self, exponent: complex) -> tuple[Complexes, Complexes]:
        """A mode's activities, and what a unit of growth adds to its renewal equations."""
        step, at = 1e-5 * abs(exponent), np.array([exponent])
        here, ahead, behind = self.matrix(exponent + np.array([0, step, -step], complex))
        shape = np.linalg.svd(here)[2][-1].conj()
        vectors = np.zeros((2, len(self.A)), complex)
        surplus = np.array([response.surplus(at)[0] for response in self.responses])
        slope = (ahead - behind) @ shape / (2 * step) / surplus[self._response]
        vectors[:, self.rows] = shape, -slope / self._factors(at)[0]
        return vectors[0], vectors[1]

    def extent(self) -> tuple[float, float]:
        """A growth rate and a frequency that no mode right of -depth exceeds.

        Past them 1 - P outweighs the coupling around every loop, so the matrix is regular.
        """
        synapses = self.circuit.synapses
        returns, gains = self._gathered(r.bounds(_FREQUENCIES) for r in self.responses)
        pull = self._pull(gains, synapses.bound(_FREQUENCIES, self.depth))
        # Spikes follow the variance of their noise at once, so its pull never fades.
        if (lasting := float(_gain(pull[-1:], np.zeros((1, len(self.rows))))[0])) >= 1:
            raise ConvergenceError(
                "it has modes without end, since a loop follows any frequency, as the noise of "
                "sparse connections does"
            )
        singular = np.flatnonzero(_gain(pull, returns) >= 1).max(initial=-1)
        highest = float(_FREQUENCIES[min(singular + 1, len(pull) - 1)]) + 2 * self.depth
        lowest = min(highest / 2, max(r.pace for r in self.responses))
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

    def _by_delay(self, weights: Any, groups: Integers) -> Any:
        """K as [group, λ, input, output], with each delay's factor at its largest.

        `weights` are [λ, connection], and `groups` is by connection.
        """
        circuit, (source, synapse, _, delay) = self.circuit, self.circuit.connections
        sparse, largest = circuit.sparse, np.exp(self.depth * delay)
        shape = groups.max(initial=0) + 1, len(circuit.owner), len(self.A), len(weights)
        matrices = np.zeros(shape, weights.dtype)
        np.add.at(matrices, (groups, circuit.feeds[synapse], source), (weights * largest).T)
        at = groups[sparse.connection], sparse.input, sparse.source
        np.add.at(matrices, at, (sparse.weight * largest[sparse.connection])[:, None])
        return np.moveaxis(matrices, 3, 1)

    def _pull(self, gains: Floats, transfers: Floats) -> Floats:
        """[frequency, row, sending row]: a bound on g K, from those on g and on the synapses."""
        _, synapse, J, _ = self.circuit.connections
        sizes = transfers[:, synapse] * np.abs(J)
        return self._by_row(gains, self._by_delay(sizes, 0 * synapse)[0]).real

    def _loops(self, gains: Complexes, transfers: Complexes) -> Complexes:
        """g K as [delay, λ, row, sending row].

        What comes from one sender with one delay may cancel. With many delays, that is not sought.
        """
        _, synapse, J, delay = self.circuit.connections
        delays, groups = np.unique(delay, return_inverse=True)
        if len(delays) > _MOST_DELAYS:
            return self._pull(np.abs(gains), np.abs(transfers))[None] + 0j
        weights = J * transfers[:, synapse]
        return self._by_row(gains, self._by_delay(weights, groups))

    def _last_singular(
        self, exponents: Complexes, least: float, lasting: float, most_gains: Floats | None = None
    ) -> float:
        """The largest of these |λ| at which the coupling may still outweigh 1 - P.

        The coupling may be a fifth stronger between them, but for the part that is `lasting`.
        """
        (own, gains), factors = self._terms(exponents), self._factors(exponents)
        transfers, returns = self.circuit.synapses.transfer(exponents), np.abs(1 - own / factors)
        if most_gains is None:
            by_delay = self._loops(gains / factors[:, self._row_of_gain], transfers)
            pull = np.abs(by_delay).sum(axis=0)
            # One delay only turns the eigenvalues, so without a return they alone count.
            if len(by_delay) == 1 and (late := returns.max(axis=1) < _NO_RETURN).any():
                radii = np.abs(np.linalg.eigvals(by_delay[0, late])).max(axis=1)
                pull[late] = radii[:, None, None] * np.eye(len(self.rows))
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
