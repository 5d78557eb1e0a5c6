"""The instruction set of a hazard's program. The kernels and the builder share these codes."""

CONSTANT, INPUT, AGE = range(3)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM = range(3, 10)
# A product that is 0 whenever its second factor is, so the chain rule survives 0 * inf.
CHAIN = 10
# The halves of a choice. GATE is its second operand where its first is 1, and elsewhere no number;
# EITHER is that one of its operands which is a number.
GATE, EITHER = 11, 12
# These rise with their first operand, so their range over an interval is that of its ends.
EXP, EXPM1, LOG, LOG1P, TANH, ERF, SOFTPLUS, SIGMOID, STEP, GAMMA_HAZARD = range(13, 23)
ERFC, LOG_ERFC, SIN, SPLINE, SPLINE_SLOPE = range(23, 28)

# The value of a MAXIMUM, MINIMUM or STEP that joins two pieces of one smooth function.
SEAM = 1.0

# What an instruction depends on, as bits.
ON_INPUT, ON_AGE = 1, 2
