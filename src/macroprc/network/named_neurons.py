"""Published neurons with a threshold. Each is a short definition in the terms of `equations`."""

from typing import Annotated, Literal

from pydantic import Field

from macroprc.network.fields import Number, PositiveTime
from macroprc.network.stateful_neurons import StatefulKind, Texts, Variable

Positive = Annotated[Number, Field(gt=0)]


class NamedKind(StatefulKind):
    """Its keys are the parameters of its formulas."""

    def state(self) -> dict[str, Variable]:
        """Its variables."""
        raise NotImplementedError

    def texts(self) -> Texts:
        numbers = self.model_dump(exclude={"kind", "T_ref"})
        return Texts(self.state(), None, numbers, threshold="threshold")


class Adex(NamedKind):
    """Brette and Gerstner's (2005) adaptive exponential neuron, in mV, pA, nS and pF:
    `C_m V' = g_L (E_L - V) + g_L Delta_T exp((V - V_T) / Delta_T) - w + h`, and
    `tau_w w' = a (V - E_L) - w`.
    """

    kind: Literal["adex"]
    C_m: Positive = Field(281.0, description="The capacitance.")
    g_L: Positive = Field(30.0, description="The leak.")
    E_L: Number = Field(-70.6, description="Its reversal potential.")
    V_T: Number = Field(-50.4, description="Where the upswing begins.")
    Delta_T: Positive = Field(2.0, description="Its width.")
    tau_w: PositiveTime = Field(144.0, description="The time constant of the adaptation `w`.")
    a: Number = Field(4.0, description="What the voltage adds to `w`.")
    b: Number = Field(80.5, description="What a spike adds to `w`.")
    V_reset: Number = Field(-70.6, description="The voltage after a spike, held until `T_ref`.")
    threshold: Number = Field(20.0, description="The voltage at which the upswing ends.")

    def state(self) -> dict[str, Variable]:
        voltage = "(g_L*(E_L - V) + g_L*Delta_T*exp((V - V_T)/Delta_T) - w + h) / C_m"
        return {
            "V": Variable(start=self.E_L, reset="V_reset", derivative=voltage),
            "w": Variable(reset="w + b", derivative="(a*(V - E_L) - w) / tau_w"),
        }


class Izhikevich(NamedKind):
    """Izhikevich's (2003) neuron, by default a regular-spiking one:
    `V' = 0.04 V² + 5 V + 140 - u + h`, and `u' = a (b V - u)`.
    """

    kind: Literal["izhikevich"]
    a: Positive = Field(0.02, description="The rate of the recovery variable `u`, per ms.")
    b: Number = Field(0.2, description="What the voltage adds to `u`.")
    c: Number = Field(-65.0, description="The voltage after a spike.")
    d: Number = Field(8.0, description="What a spike adds to `u`.")
    threshold: Number = Field(30.0, description="The peak of a spike.")

    def state(self) -> dict[str, Variable]:
        return {
            "V": Variable(start=-65, reset="c", derivative="0.04*V^2 + 5*V + 140 - u + h"),
            "u": Variable(start=-65 * self.b, reset="u + d", derivative="a*(b*V - u)"),
        }


class HodgkinHuxley(NamedKind):
    """A cell whose sodium activation is instantaneous, in mV, µA/cm², mS/cm² and µF/cm²."""

    C_m: Positive = Field(1.0, description="The capacitance.")
    g_L: Number = Field(0.1, ge=0, description="The leak.")
    threshold: Number = Field(0.0, description="The voltage at which a spike is counted.")

    def gated(
        self, m: tuple[str, str], h: tuple[str, str], n: tuple[str, str]
    ) -> dict[str, Variable]:
        """From each gate's rates of opening and of closing."""
        sodium = f"g_Na*(1/(1 + ({m[1]})/({m[0]})))^3*h_Na*(E_Na - V)"
        voltage = f"({sodium} + g_K*n^4*(E_K - V) + g_L*(E_L - V) + h) / C_m"
        return {
            "V": Variable(start=-65, derivative=voltage),
            "h_Na": Variable(start=0.8, derivative=f"({h[0]})*(1 - h_Na) - ({h[1]})*h_Na"),
            "n": Variable(start=0.1, derivative=f"({n[0]})*(1 - n) - ({n[1]})*n"),
        }


class WangBuzsaki(HodgkinHuxley):
    """Wang and Buzsáki's (1996) fast-spiking interneuron, in mV, µA/cm², mS/cm² and µF/cm²."""

    kind: Literal["wang_buzsaki"]
    g_Na: Number = Field(35.0, ge=0, description="The sodium conductance.")
    g_K: Number = Field(9.0, ge=0, description="The potassium conductance.")
    E_Na: Number = Field(55.0, description="The sodium reversal potential.")
    E_K: Number = Field(-90.0, description="The potassium reversal potential.")
    E_L: Number = Field(-65.0, description="The leak's reversal potential.")
    phi: Positive = Field(5.0, description="The factor on the rates of the gates.")

    def state(self) -> dict[str, Variable]:
        return self.gated(
            ("0.1*(V + 35)/(1 - exp(-(V + 35)/10))", "4*exp(-(V + 60)/18)"),
            ("phi*0.07*exp(-(V + 58)/20)", "phi/(1 + exp(-(V + 28)/10))"),
            ("phi*0.01*(V + 34)/(1 - exp(-(V + 34)/10))", "phi*0.125*exp(-(V + 44)/80)"),
        )


class TraubMiles(HodgkinHuxley):
    """The reduced pyramidal cell of Traub and Miles, as in Börgers (2017), in the same units."""

    kind: Literal["traub_miles"]
    g_Na: Number = Field(100.0, ge=0, description="The sodium conductance.")
    g_K: Number = Field(80.0, ge=0, description="The potassium conductance.")
    E_Na: Number = Field(50.0, description="The sodium reversal potential.")
    E_K: Number = Field(-100.0, description="The potassium reversal potential.")
    E_L: Number = Field(-67.0, description="The leak's reversal potential.")

    def state(self) -> dict[str, Variable]:
        return self.gated(
            ("0.32*(V + 54)/(1 - exp(-(V + 54)/4))", "0.28*(V + 27)/(exp((V + 27)/5) - 1)"),
            ("0.128*exp(-(V + 50)/18)", "4/(1 + exp(-(V + 27)/5))"),
            ("0.032*(V + 52)/(1 - exp(-(V + 52)/5))", "0.5*exp(-(V + 57)/40)"),
        )
