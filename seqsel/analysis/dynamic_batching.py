"""LBATCH and ABATCH (Fishman and Yarberry 1997): batch means, reviewed as the run doubles.

Correlated batch means need longer batches, and independent ones gain from more batches. So each
review tests the means, and doubles either the batch size alone or the product of size and number.
"""

from dataclasses import replace

from numpy.typing import ArrayLike

from seqsel.analysis.independence import von_neumann
from seqsel.analysis.inputs import as_series
from seqsel.analysis.interval import Interval, Review
from seqsel.analysis.steady_state import batch_means, batched_interval, variance_parameter
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

# The square-root rule multiplies the number of batches by 10/7 and 7/5 in turn, and their size by
# the other of the two. From this start both stay whole, and the run exactly doubles.
_FIRST_BATCHES = 21
_FIRST_SIZE = 5


def lbatch(x: ArrayLike, *, confidence: float = 0.95, level: float = 0.1) -> Interval:
    """Double the batch size until the batch means once pass as independent; then add batches too.

    `level` is that of von Neumann's test. The interval's `reviews` show the steps.
    """
    return _reviewed(x, confidence, level, keeps_testing=False)


def abatch(x: ArrayLike, *, confidence: float = 0.95, level: float = 0.1) -> Interval:
    """Do as `lbatch` does, but test at every review. It is the more cautious of the two."""
    return _reviewed(x, confidence, level, keeps_testing=True)


def _reviewed(x: ArrayLike, confidence: float, level: float, keeps_testing: bool) -> Interval:
    """Review ever longer parts of the run, and take the variance from the last review."""
    level = checks.probability("level", level, 0.1)
    batches = _FIRST_BATCHES
    size = _FIRST_SIZE
    series = as_series(x, least=batches * size)
    reviews: list[Review] = []
    root_steps = 0  # How often the square-root rule has been applied.
    while batches * size <= len(series):
        review = _review(series, batches, size, confidence)
        reviews.append(review)
        is_tested = keeps_testing or root_steps == 0
        if is_tested and review.p_value < level:
            size *= 2
            continue
        if root_steps % 2 == 0:
            batches = batches * 10 // 7
            size = size * 7 // 5
        else:
            batches = batches * 7 // 5
            size = size * 10 // 7
        root_steps += 1

    if keeps_testing:
        method = "ABATCH"
    else:
        method = "LBATCH"
    # The last review may see little more than half of the run; the mean takes all of it.
    last = reviews[-1]
    df = last.batches - 1
    interval = batched_interval(
        series, last.variance_parameter, df, last.batch_size, confidence, method
    )
    return replace(interval, reviews=tuple(reviews))


def _review(series: Floats, batches: int, size: int, confidence: float) -> Review:
    """Analyse as much of the start of `series` as fills so many `batches` of this `size`."""
    so_far = series[: batches * size]
    interim = batch_means(so_far, batches=batches, confidence=confidence)
    return Review(
        observations=len(so_far),
        batches=batches,
        batch_size=size,
        mean=interim.estimate,
        low=interim.low,
        high=interim.high,
        variance_parameter=variance_parameter(so_far, size),
        p_value=von_neumann(means_of_batches(so_far, size)).p_value,
    )
