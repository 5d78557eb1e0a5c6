"""Where the generated step and the loops around it find each number.

A *block* of neurons is [row, neuron] in single precision. What all its neurons share in a step is
one flat array of *scalars*.
"""

BLOCK = 256  # neurons, whose rows then stay in the fastest cache
# The first rows: the time since T_ref ended; the part of the last step that a spike cut off; its
# own I_ext; its coloured noise; whether it may fire. The state follows, then three rows for each of
# its own synapses, and then x and u of each release.
AGE, LATE, OFFSET, COLOUR, ARMED, STATE = range(6)
# The first scalars: the step, and the two factors of the coloured noise. The inputs follow, then
# the six numbers of each own synapse's exact step, and then a table for each Poisson train.
STEP, KEPT, RENEWED, INPUTS = range(4)
# A table has the mean count, the drive of a spike, its length, and the chance to pass each count.
MEAN, DRIVE, LENGTH, CHANCES = range(4)
TABLE = 56
MOST_COUNT = 16.0  # in a step. A denser train is taken as fewer spikes with the same variance.
# The rows of a step's events: a bit for each neuron that fired, the time from its spike to the end
# of the step, and the interval that this ended.
FIRED, LEFT, INTERVAL = range(3)
