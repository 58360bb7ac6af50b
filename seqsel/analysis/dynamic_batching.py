"""LBATCH and ABATCH (Fishman and Yarberry 1997): batch means, reviewed as the run doubles."""

from dataclasses import replace

from numpy.typing import ArrayLike

from seqsel.analysis.independence import von_neumann
from seqsel.analysis.inputs import as_series
from seqsel.analysis.interval import Interval, Review
from seqsel.analysis.steady_state import batch_means, batched_interval, variance_parameter
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks

# The square-root rule multiplies the number of batches by 10/7 and 7/5 in turn, and their size by
# the other of the two. From this start both stay whole, and the run exactly doubles.
_FIRST_BATCHES, _FIRST_SIZE = 21, 5


def lbatch(x: ArrayLike, *, confidence: float = 0.95, level: float = 0.1) -> Interval:
    """Double the batch size until the batch means once pass as independent; then add batches too.

    `level` is that of von Neumann's test. The interval's `reviews` show the steps.
    """
    return _reviewed(x, confidence, level, keeps_testing=False)


def abatch(x: ArrayLike, *, confidence: float = 0.95, level: float = 0.1) -> Interval:
    """Do as `lbatch` does, but test at every review. It is the more cautious of the two."""
    return _reviewed(x, confidence, level, keeps_testing=True)


def _reviewed(x: ArrayLike, confidence: float, level: float, keeps_testing: bool) -> Interval:
    level = checks.probability("level", level, 0.1)
    b, m = _FIRST_BATCHES, _FIRST_SIZE
    series = as_series(x, least=b * m)
    reviews: list[Review] = []
    root_steps = 0
    while b * m <= len(series):
        so_far = series[: b * m]
        interim = batch_means(so_far, batches=b, confidence=confidence)
        review = Review(
            observations=b * m,
            batches=b,
            batch_size=m,
            mean=interim.estimate,
            low=interim.low,
            high=interim.high,
            variance_parameter=variance_parameter(so_far, m),
            p_value=von_neumann(means_of_batches(so_far, m)).p_value,
        )
        reviews.append(review)
        if review.p_value < level and (keeps_testing or not root_steps):
            m *= 2
        else:
            b, m = (b * 7 // 5, m * 10 // 7) if root_steps % 2 else (b * 10 // 7, m * 7 // 5)
            root_steps += 1

    # The last review may see little more than half of the run; the mean takes all of it.
    variance, df = review.variance_parameter, review.batches - 1
    method = "ABATCH" if keeps_testing else "LBATCH"
    interval = batched_interval(series, variance, df, review.batch_size, confidence, method)
    return replace(interval, reviews=tuple(reviews))
