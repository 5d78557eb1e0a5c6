"""A neuron's equations as results of one expression. Reading a file needs no more than this.

Between spikes y' = f(y, u, x), at the inputs u and the age x past T_ref. The variables of the
expression are the state, then the inputs. A hazard has no state, and one input.
"""

from typing import NamedTuple

from macroprc.formulas.expression import Expression

OLDEST = 2.0**24  # ms; a neuron that waits longer never fires


class Leaky(NamedTuple):
    """The numbers of a leaky integrator with currents, whose voltage has a closed form."""

    tau_m: float
    V_rest: float
    V_reset: float
    threshold: float
    softness: float
    rate: float
    jumps: tuple[float, ...]  # of each adaptation
    taus: tuple[float, ...]


class NeuronEquations(NamedTuple):
    """A variable whose reset depends on the state is carried. Any other is held until T_ref."""

    e: Expression
    T_ref: float
    names: tuple[str, ...]  # of the state
    input_count: int
    derivatives: tuple[int, ...]
    resets: tuple[int, ...]
    rate: int
    leaky: Leaky | None = None

    @property
    def carried(self) -> list[int]:
        """The places of the carried variables."""
        return [i for i, node in enumerate(self.resets) if self.e.depends_on_input(node)]
