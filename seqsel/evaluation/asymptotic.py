"""What biased variances cost KN+ (Goldsman, Kim, Marshall and Nelson 2002, section 5)."""

import math
from collections.abc import Iterable

from seqsel.core.margins import eta
from seqsel.errors import InputError
from seqsel.support import checks


def apics(*, k: int, df: float, bias: float | Iterable[float], confidence: float = 0.95) -> float:
    """Return KN+'s probability of incorrect selection as delta shrinks to zero.

    Args:
        k: The number of systems, which are independent and in the slippage configuration.
        df: The degrees of freedom of the variance estimator.
        bias: The estimator's expected value over the true variance parameter, for the difference
            between the best system and a rival: one number, or one for each of the k - 1 rivals.
        confidence: The nominal probability of correct selection.
    """
    k = checks.whole_number("k", k, 2)
    df = checks.positive("df", df)
    if checks.probability("confidence", confidence) <= 1 / k:
        raise InputError(f"confidence must exceed 1/k = {1 / k:.3g}, not {confidence}")
    if isinstance(bias, Iterable):
        biases = list(bias)
    else:
        biases = [bias] * (k - 1)
    if len(biases) != k - 1:
        raise InputError(f"bias needs one number, or one for each of the {k - 1} rivals")
    constant = eta(k, df, confidence, crn=False)
    errors = []
    for rival_bias in biases:
        base = 1 + 2 * constant * checks.positive("bias", rival_bias)
        errors.append(math.pow(base, -df / 2) / 2)
    return 1 - math.prod(1 - error for error in errors)
