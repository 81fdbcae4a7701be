"""Every threshold of bad-data identification, with its reason. docs/trust.md has the equations.

The limits of the enumeration of swaps, which only bound its cost, stand in conflicts.c.
"""

# --- Approaching the fit ---

# In σ. Least squares for 95% of sound readings, and a bounded pull for the rest.
HUBER_THRESHOLD = 2.0
# In σ. Two Geman-McClure steps let go of outliers gradually, so that a sound reading which an
# outlier had dragged along can come back before any is rejected.
REDESCENDING_SCALES = (8.0, 5.0)

# --- Verdicts ---

# The normalized residual beyond which a reading is rejected. Noise alone reaches it once in 16,000
# readings. Its square is the price of a rejection in the truncated loss.
REJECT_AT = 4.0
# A swap must lower the loss by this much, or rounding would make swaps go back and forth.
LEAST_GAIN = 0.5
# A reading whose verdict has changed this often is in a cycle, and is left as a suspect.
MOST_TOGGLES = 4
# Two rejected readings that agree on a long move are taken back unpriced, where only losses seem to
# speak against it. With a larger normalized residual than this, it is a wrong line that does.
LARGEST_OUTVOTE = 30.0
# A swap may not give a reading that it rejects a value over this many times the largest of its
# readings and 1 p.u. The linear model asks for that where losses alone link the two.
LARGEST_GROWTH = 3.0
# While some change would gain over ten times the price of a rejection, those that gain under a
# tenth as much wait: a large error smears its neighbours' residuals.
SMEAR = 0.1
# Per unit. Grids are run within about this much of their nominal voltage.
USUAL_LEVEL = 0.05
# The redundancy 1 − h at or below which a reading is critical: an error of 40 σ would pass.
CRITICAL = 0.01
# Below this redundancy the normalized residual is rounding divided by rounding.
NO_REDUNDANCY = 1e-4
# A voltmeter or angle meter with more leverage than this sets the level for distant ones too, so
# no two such verdicts change in one pass.
FAR_REACHING = 0.02
# In σ. A bus is searched for swaps again once a residual there has moved this far, which can
# change a price near the threshold by about 2.
STALE = 0.3

# --- Doubt ---

# A swap that costs less than this more is an alternative hypothesis: exp(14 / 2) is 1,100 to 1.
ALTERNATIVE_MARGIN = 14.0
# An alternative that costs this much (20 to 1) leaves a rejected reading `bad`.
LONG_ODDS = 6.0
# A swap at one bus moves few others, so doubting them costs little: its probability counts this
# many times. At 1, two bad readings that agree left a wrong bus `ok` in scans with 8% gross errors.
CAUTION = 100.0
# A reading with no more redundancy than this can hide an error of over 12 σ.
NEARLY_CRITICAL = 0.1
# In σ. A rejected reading that moves this far, when the critical ones each move by their σ, was
# their check. Less would need an error of 40 σ in them to explain its rejection.
COUPLED = 0.1
# Standard deviations by which a doubt must move a bus. Noise does that to one bus in 80.
SHIFTED = 2.5
# The normalized residual that an error may leave and still look like noise.
HIDDEN = 2.5
# The redundancy under which a gross error, of 20 σ or more, can pass the test.
HIDING = 0.04
# In σ. The size given to an error that nothing bounds, beyond which the linear model says little.
GROSS = 100.0
# In σ. A reversed reading of 1% accuracy is this far off. The odds of a larger error than that
# are taken to fall with its square.
LARGEST_USUAL_ERROR = 200.0
# The share of a current that the other meters must leave open for its direction to be hidden.
MIRROR = 0.1
# Rejected readings at a bus, if they are most of its readings. Scattered errors seldom reach that.
OVERRULED = 6
# The count and share of rejections from which a scan has bad data: 30 times what noise gives.
TAINTED_READINGS, TAINTED_SHARE = 3, 0.002
