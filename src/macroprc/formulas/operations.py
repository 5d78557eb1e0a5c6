"""The instruction set of a hazard's program. The kernels and the builder share these codes."""

CONSTANT, INPUT, AGE = range(3)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM = range(3, 10)
# A product that is 0 whenever its second factor is, so the chain rule survives 0 * inf.
CHAIN = 10
# These rise with their first operand, so their range over an interval is that of its ends.
EXP, EXPM1, LOG, LOG1P, TANH, ERF, SOFTPLUS, SIGMOID, STEP, GAMMA_HAZARD = range(11, 21)
ERFC, SIN, SPLINE, SPLINE_SLOPE = range(21, 25)

# What an instruction depends on, as bits.
ON_INPUT, ON_AGE = 1, 2
