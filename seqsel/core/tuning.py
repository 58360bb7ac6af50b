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
MOST_EVENTS = 10_000_000
"""The events for which a timeout is waited, in all systems together."""
MOST_EVENTS_EACH = 1_000_000
"""The same in each system."""
MOST_REPLICATIONS = 250
"""No timeout is waited for beyond the most of these three, since it may be a sentinel like 1e9."""
SHARE_OF_A_PICK = 0.5
"""Of the floor, for a design that `cheapest` would accept: that would end the run."""

# When output is fit to be screened

FINE_BATCHES = 128
"""For telling correlation, which needs many batches."""
COARSE_BATCHES = 32
"""For drifts and warm-ups, which need long batches."""
SETTLED = 0.55
"""The lag-1 correlation of the fine batches of an AR(1) series that is worth 64 observations."""
WANDERING = 0.75
"""Above this a series is nowhere near settled, so the run doubles and overload is looked for."""
CALM = 0.25
"""Batch means that span less than this share of delta need not settle: their swings are moot."""
GROWTH = 1.25
"""The growth of a run between looks, until all output is fit. More looks catch more lulls."""
RENEWAL = 1.5
"""The growth of a run between looks, once all output is fit."""
OLDEST = 0.01
"""The share by which a run may outgrow an estimate that is acted on."""
OLDEST_IN_A_CROWD = 0.25
"""The same in a large field, whose estimates are dear."""
LEAST_UNUSUAL = 8
"""Mostly constant output must show so many unusual batches."""
LEAST_BURSTS = 24
"""In one long run, it must show so many bursts of them."""
WATCH = 10_000
"""The wait for those may last at least so many observations of one long run."""
WATCH_IN_RUNS = 1000
"""The same for replications."""
LONGEST_WATCH = 1_000_000
"""The longest that the wait may last. Some output really is constant."""
UNIT_EVENTS = 20
"""Within those, the wait lasts until so many events of size 1 would have moved a mean by delta."""
CLEARLY = 4.0
"""The standard errors by which a ratio's count must exceed zero for the delta method to hold."""
LONGEST_GAP = 20_000
"""A system with no customer in so many observations of one long run is taken to serve nobody."""
LONGEST_GAP_IN_RUNS = 1000
"""The same for replications."""

# Variances. Errors come from estimates that happen to be low, so all of these lean upwards.

LONG_BATCHES = 16
"""How many long batches one long run is cut into. Their estimate is right on average."""
SHORT_BATCHES = 64
"""How many short batches it is cut into. Their estimate is seldom far too low."""
MORE_EVENTS = 4.0
"""A variance that rests on few events is raised as if by so many more. See `stats/skew.py` too."""
MORE_EVENTS_IN_RUNS = 12.0
"""The same for the intervals of `what_if` on replications, which make no allowance for skew."""
SHORT_SERIES = 512
"""A first stage tends to end in a lull, so only clear calls are made before this many stages."""
MATURITY = 2.0
"""The same holds until a series is so many times as long as when it last looked unsettled."""
OPEN_FOR = 20_000
"""Until its queue forms, a ward's stays look independent. Without a least run, a close race of
such series is kept open for so many stages."""
MOST_HIDDEN = 16.0
"""The largest factor by which a variance is raised to keep such a race open."""

# Output without a steady state. The more a harmless series can look so, the longer the wait.

DROP_AFTER = 1000
"""The observations after which a series that is far behind may be dropped."""
DROP_WANDERING_AFTER = 250_000
"""The same for a series that is merely always behind."""
STOP_DRIFTING_AFTER = 50_000
"""When a drift stops the run. A congested queue drains as steadily as an overloaded one fills."""
STOP_WANDERING_AFTER = 8_000_000
"""When a series that never settles stops the run. A busy queue wanders long."""
FAR = 5.0
"""By Markov's inequality, output seldom stays so many times as far from its bound as its mean."""
WORSENED = 2.0
"""So many times as far as it once was, it is not merely on its way back from a congested start."""
DRAINING = 2.0
"""The t statistic, over the last quarter, of a backlog that rose and is now being cleared."""

# cheapest

DESIGNS_AT_ONCE = 4
"""Each gets half the observations of the one before, so a fifth would hardly move."""
