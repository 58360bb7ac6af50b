"""Auto's constants, each with its reason. `python -m benchmarks.rules` shows what fails without.

The procedure reads them, and so do the adapters that work out its least run.
"""

# The boundaries

CURVE_SHARE = 0.2
"""Of the error. The triangle's cost grows only with the logarithm of what it gives up."""

# The least run of replications

HANDFUL = 6
"""The first look. Five degrees of freedom are the fewest that bound a mean usefully."""
FIRST_REPLICATIONS = 24
"""So many are read for their work and their clocks. No verdict rests on fewer."""
CHEAP_REPLICATIONS = 160
"""A day that comes once in twenty is then due eight times, and one in thirty five times."""
UNSEEN_GAIN = 30.0
"""The standard deviations by which a run of a kind not yet seen may beat a system's mean."""
EARLY_ERROR = 0.02
"""The share of the error at which each look judges a system to be out of reach."""

# The least run that a SimPy model's clocks ask for

FLOOR_EVENTS = 300_000
"""About a second's work: for all long runs together, or for one system's replications."""
CLEAR_LEAD = 3.0
"""In deltas. A queue that has yet to form makes designs look alike, and does not part them so."""
SHARE_IF_CLEAR = 1 / 3
"""Of the floor, for long runs of which one has such a lead on all the others."""
TIMEOUTS = 10
"""How many of its longest timeout a long run lasts, so that a breakdown is seen several times."""
PENDING_EVENTS = 20
"""The same for replications. Their delays give only a mean time, so it takes more."""
WEAR_OUT = 0.5
"""How much of a Weibull fit to those delays counts. Its figure is rough, and leans high."""
CYCLES = 2
"""How many turns of a stated cycle. Once it has shown, its swings keep the race going."""
MOST_EVENTS, MOST_EVENTS_EACH, MOST_REPLICATIONS = 10_000_000, 1_000_000, 250
"""No timeout is waited for beyond whichever is most, since it may be a sentinel such as 1e9."""
SHARE_OF_A_PICK = 0.5
"""Of the floor, for a design that `cheapest` would accept: that would end the run."""

# When output is fit to be screened

FINE_BATCHES, COARSE_BATCHES = 128, 32
"""For telling correlation, which needs many, and for drifts and warm-ups, which need long ones."""
SETTLED = 0.55
"""The lag-1 correlation of the fine batches of an AR(1) series that is worth 64 observations."""
WANDERING = 0.75
"""Above this a series is nowhere near settled, so the run doubles and overload is looked for."""
CALM = 0.25
"""Batch means that span less than this share of delta need not settle: their swings are moot."""
GROWTH, RENEWAL = 1.25, 1.5
"""The growth of a run between looks, before and after all output is fit. More catch more lulls."""
OLDEST, OLDEST_IN_A_CROWD = 0.01, 0.25
"""The share by which a run may outgrow an estimate that is acted on. A crowd's are dear."""
LEAST_UNUSUAL, LEAST_BURSTS = 8, 24
"""Mostly constant output must show so many unusual batches or, in one run, bursts of them."""
WATCH, WATCH_IN_RUNS, LONGEST_WATCH = 10_000, 1000, 1_000_000
"""The least and the most that those are waited for. Some output really is constant."""
UNIT_EVENTS = 20
"""Within those, the wait lasts until so many events of size 1 would have moved a mean by delta."""
CLEARLY = 4.0
"""The standard errors by which a ratio's count must exceed zero for the delta method to hold."""
LONGEST_GAP, LONGEST_GAP_IN_RUNS = 20_000, 1000
"""A system that has a customer less often than this is taken to serve nobody."""

# Variances. Errors come from estimates that happen to be low, so all of these lean upwards.

LONG_BATCHES, SHORT_BATCHES = 16, 64
"""Of one long run. Long batches are right on average, and short ones are seldom far too low."""
MORE_EVENTS = 4.0
"""A variance that rests on few events is raised as if by so many more. See `stats/skew.py` too."""
MORE_EVENTS_IN_RUNS = 12.0
"""The same for the intervals of `what_if` on replications, which make no allowance for skew."""
SHORT_SERIES, MATURITY = 512, 2.0
"""A first stage tends to end in a lull. So only clear calls are made before so many observations,
and before a series is so many times as long as when it last looked unsettled."""
OPEN_FOR, MOST_HIDDEN = 20_000, 16.0
"""Until its queue forms, a ward's stays look independent. Without a least run, a close race of
such series is kept open for so many stages, but by no larger a factor on its variance."""

# Output without a steady state. The more a harmless series can look so, the longer the wait.

DROP_AFTER, DROP_WANDERING_AFTER = 1000, 250_000
"""For a series that is far behind, and for one that is merely always behind."""
STOP_DRIFTING_AFTER, STOP_WANDERING_AFTER = 50_000, 8_000_000
"""A congested queue drains as steadily as an overloaded one fills, and a busy one wanders long."""
FAR = 5.0
"""By Markov's inequality, output seldom stays so many times as far from its bound as its mean."""
WORSENED = 2.0
"""So many times as far as it once was, it is not merely on its way back from a congested start."""
DRAINING = 2.0
"""The t statistic, over the last quarter, of a backlog that rose and is now being cleared."""

# cheapest

DESIGNS_AT_ONCE = 4
"""Each gets half the observations of the one before, so a fifth would hardly move."""
