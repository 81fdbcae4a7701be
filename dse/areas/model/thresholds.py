"""What it takes to name a model error, as a fall of the truncated loss. A bad meter costs 16.

A hypothesis is corrected from its price on, and suspected from its floor on. The control-room
benchmark set them: `python -m benchmarks.control_room` shows what they name, rightly and wrongly.
"""

import math

from dse.grid.findings import Parameter

# A status has no free value, so it seldom explains a bad meter by chance: more than one is clear.
# A free parameter explains any one reading, and must leave noise no chance on top of that (χ² of
# 10, 1 in 600). Every branch has an impedance, so that must also beat two rejections, which a wrong
# verdict elsewhere can cause.
PRICE = {
    Parameter.STATUS: 22.0,
    Parameter.TAP: 26.0,
    Parameter.SHUNT: 26.0,
    Parameter.SHIFT: 34.0,
    Parameter.IMPEDANCE: 44.0,
}
# Of a shunt where the model has none, which is as free as an impedance is.
NEW_SHUNT = PRICE[Parameter.IMPEDANCE]
# How far below its price a hypothesis is still suspected: odds of about 7 to 1 against it.
NEARLY = 4.0
# The floor where one reading may be all the evidence, because it fits a known value, such as the
# size of a shunt, or is a voltmeter behind a tap.
ONE_READING = 13.0
USUAL_BAD_SHARE = 0.008  # of all readings, if 1% of the power meters are bad
# The price of changing a value that is already a correction.
REVISION = 4.0

# The least and the largest change that is plausible. A tap changer's step is 0.6% or more and its
# range 10 to 15%, and a phase shifter's are 0.3° and 40°.
TAP_CHANGES = 0.004, 0.2
SHIFTS = 0.005, 0.7
# An impedance is badly wrong from the first factor on, and the second is as good as open.
IMPEDANCE_FACTORS = 1.2, 30.0

# Elements of one area that one screen examines closely. The next screen takes the rest.
MOST_SHORTLISTED = 120
# Symptoms at a branch's ends and their neighbours. Scattered gross errors seldom leave that many.
CLUSTER = 5
# The share of a rejected reading's residual that the linear model may miss.
CURVATURE = 0.05
# A voltmeter under this reads a dead bus, per unit.
DEAD_VOLTAGE = 0.1
# A trial's errors are few, so its steps are measured against this many readings, and not all.
NEARBY = 100
TRIAL_PASSES = 12  # of changing verdicts


def one_reading_floor(rejected: float, count: int) -> float:
    """A bad reading fits a known value by chance the more often, the more readings are bad.

    A small scan's rejections are mostly those of the error itself, so 1,000 sound ones are added.
    """
    return ONE_READING + 2 * math.log(max(rejected / (count + 1000) / USUAL_BAD_SHARE, 1))
