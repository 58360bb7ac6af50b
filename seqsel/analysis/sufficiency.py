"""Whether output is enough to show its own variance: long enough, and with enough rare events.

An interval is only as good as its estimate of the variance. A run that is short against its
correlation, or that has seen few of its rare events, gives an estimate that is too small.
"""

import math

import numpy as np

from seqsel.core.tuning import FINE_BATCHES, SETTLED
from seqsel.stats.diagnostics import correlation
from seqsel.stats.estimators import means_of_batches
from seqsel.support.arrays import Floats

EVENTS_FOR_INTERVAL = 24
# Independent batches pass this many standard errors about once in 3,000.
_SIGNIFICANT = 3.4
# These two were chosen by experiment; benchmarks/interval_coverage.py is their test.
_SKEWED = 1.0
_KURTOSIS_WEIGHT = 6.0


def fine_means(series: Floats) -> Floats:
    """Return the means of about 128 batches, or a shorter series as it is."""
    return means_of_batches(series, max(1, len(series) // FINE_BATCHES))


def is_short(series: Floats) -> bool:
    """Whether one run is too short for output that is so correlated."""
    means = fine_means(series)
    lag_one = float(correlation(means[None])[0])
    if lag_one <= _SIGNIFICANT / math.sqrt(len(means)):
        return False
    # A queue's run that has missed the long busy periods looks better than it is. What gives it
    # away is that its batch means are still skewed.
    scores = (means - means.mean()) / means.std()
    return lag_one > SETTLED or abs(float(np.mean(scores**3))) > _SKEWED


def events(values: Floats) -> int | None:
    """Return how many `values` differ from the usual one; None if no value is usual."""
    _, counts = np.unique(values, return_counts=True)
    usual_count = int(counts.max())
    if usual_count < max(3, 0.3 * len(values)):
        return None
    return len(values) - usual_count


def unseen_events(values: Floats) -> float:
    """Return the factor that raises a variance which rests on few events, as Auto's does."""
    squares = np.square(values - values.mean())
    if not np.ptp(values):
        return 1.0
    # This is 1/e for a variance made up of e equal events, and 3/n for n normal values.
    concentration = float(np.square(squares / squares.sum()).sum())
    return 1 + _KURTOSIS_WEIGHT * max(concentration - 3 / len(values), 0.0)


def rare_event_warnings(values: Floats, what: str) -> tuple[str, ...]:
    """Warn if `values` are mostly one number, and the others are few."""
    count = events(values)
    if not count or count >= min(EVENTS_FOR_INTERVAL, len(values) / 2):
        return ()
    return (
        f"Only {count} of the {len(values):,} {what} differ from the usual value, so the interval "
        f"rests on few events and is likely too narrow. Go on until {EVENTS_FOR_INTERVAL} or "
        "more do.",
    )


def run_warnings(series: Floats) -> tuple[str, ...]:
    """Warn if one run is too short, for its correlation or for its rare events."""
    if not is_short(series):
        return rare_event_warnings(fine_means(series), "stretches of the run")
    return (
        "The run is too short for output that is so correlated, and the interval is likely too "
        "narrow. Use a run several times as long, and check that the warm-up is over.",
    )
