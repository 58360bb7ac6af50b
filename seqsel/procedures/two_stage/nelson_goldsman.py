"""Comparison with a standard (Nelson and Goldsman 2001): keep it unless another clearly wins.

Find the constants h and g, and from them the lead c that an alternative needs. Take a first stage,
and estimate the variances S². Bring each system to N = max(n0, ⌈(g S / δ)²⌉) observations. Retain
the standard unless the best alternative leads it by more than c.

The paper has four cases. In A and B the systems are independent, and the standard's mean is known
(A) or simulated (B). C and D allow common random numbers, and C assumes sphericity.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import get_args

import numpy as np

from seqsel import constants
from seqsel.constants.quantiles import Case
from seqsel.core.events import Note, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Name, Settings, plain_name
from seqsel.errors import InputError
from seqsel.procedures.base import MAX_FIRST_STAGE, Procedure, settle_first_stage
from seqsel.procedures.tally import Tally
from seqsel.procedures.two_stage.nelson_matejcik import largest_pair_variance, mean_pair_variance
from seqsel.procedures.two_stage.pilot import batched_first_stage
from seqsel.procedures.two_stage.second_stage import announce, sample_sizes
from seqsel.procedures.two_stage.standard_verdict import Terms, decide
from seqsel.stats import estimators
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

COUNTERPRODUCTIVE = (
    "Common random numbers can be counterproductive when the standard {}: it cannot share them, "
    "so the alternatives all err together against it. Case D keeps the promise all the same, but "
    "saves little or nothing here. Prefer independent streams (crn=False)."
)
_SPHERICITY = (
    "Case C assumes that the differences of all pairs have one variance. Where they do not, it "
    "keeps the standard too often: its authors saw 83% correct selections for a nominal 95%. "
    "Case D needs no such assumption."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class CompareWithStandard(Procedure):
    """The procedure behind `compare_with_standard`, which describes the options."""

    standard: Name = None
    known_mean: float | None = None
    n0: int = 20
    case: Case | None = None
    batch_size: int | None = None
    retain_confidence: float | None = None
    retain_delta: float = 0.0
    replace_delta: float | None = None

    def __post_init__(self) -> None:
        ask = "Give either standard, the name of the system to beat, or known_mean, a value to beat"
        if self.standard is None and self.known_mean is None:
            raise InputError(ask)
        if self.standard is not None and self.known_mean is not None:
            raise InputError(f"{ask}, but not both")
        settle_first_stage(self)
        for option, value in self._checked_options():
            object.__setattr__(self, option, value)

    def _checked_options(self) -> Iterator[tuple[str, object]]:
        """Check the options that were given, and yield each one's name and plain value."""
        if self.batch_size is not None:
            yield "batch_size", checks.whole_number("batch_size", self.batch_size, 1)
        if self.standard is not None:
            # A trace holds only scalars, and a name is found again by how it is written.
            name = plain_name(self.standard)
            if type(name) not in (int, float):
                name = str(name)
            yield "standard", name
        else:
            mean = self.known_mean
            if isinstance(mean, bool) or not isinstance(mean, Real) or not abs(mean) <= 1e100:
                raise InputError(f"known_mean must be a finite number, not {mean!r}")
            yield "known_mean", float(mean)
        if self.case is not None:
            checks.one_of("case", self.case, get_args(Case))
        if self.retain_confidence is not None:
            level = checks.probability("retain_confidence", self.retain_confidence)
            yield "retain_confidence", level
        if self.retain_delta != 0:
            yield "retain_delta", checks.positive("retain_delta", self.retain_delta)
        if self.replace_delta is not None:
            yield "replace_delta", checks.positive("replace_delta", self.replace_delta)

    def __repr__(self) -> str:
        given = (
            f"{option}={value!r}"
            for option, value in vars(self).items()
            if option == "n0" or value != getattr(CompareWithStandard, option)
        )
        return f"{type(self).__name__}({', '.join(given)})"

    def _check(self, settings: Settings, budget: int | None) -> None:
        k = len(settings.names)
        if settings.limits:
            self._check_limits(settings)
        if self._position(settings) is not None and k < 2:
            raise InputError(f"There is no alternative to compare with {self.standard!r}")
        if settings.subset != 1:
            raise InputError("A comparison with a standard picks one system: leave subset out")
        least = min(settings.confidence, self.retain_confidence or 1)
        if least <= 0.5:
            raise InputError(f"A confidence must exceed 0.5; got {least}. For 95% give 0.95.")
        if k * self.n0 * (self.batch_size or 1) > MAX_FIRST_STAGE:
            raise InputError(
                f"The first stage of {self!r} for {k:,} systems is above the limit of "
                f"{MAX_FIRST_STAGE:,} observations. Use a smaller n0 or batch_size."
            )
        self._check_case(settings)

    def _check_case(self, settings: Settings) -> None:
        if self.case == "A" and self.known_mean is None:
            raise InputError("Case A is for a known_mean. Leave case out, and it will be chosen.")
        if self.case in ("B", "C") and self.known_mean is not None:
            raise InputError(f"Case {self.case} is for a simulated standard, not a known_mean")
        if self.case in ("A", "B") and settings.crn:
            raise InputError(
                f"Case {self.case} needs systems that are simulated independently. Turn common "
                "random numbers off (crn=False), or use case D, which allows them."
            )

    def _position(self, settings: Settings) -> int | None:
        """Return the standard's position among the systems, or None for a known mean."""
        if self.standard is None:
            return None
        return settings.index[checks.look_up("system", self.standard, settings.names)]

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        terms = self._terms(settings)
        yield from _cautions(settings, terms)
        everyone = range(len(settings.names))
        m = self.batch_size or 1
        may_batch = self.batch_size is None and not settings.iid
        tally = Tally(settings)
        data = yield from tally.first_stage(everyone, self.n0 * m)
        basis = {"h": terms.h, "g": terms.g, "c": terms.c, "delta": terms.delta}
        # The sizes are planned once or, if the output turns out to need batches, twice.
        while True:
            variances = _variances(means_of_batches(data - data[:, :1], m), terms)
            sizes = m * sample_sizes(terms.g, variances, terms.delta, least=self.n0)
            if terms.case in ("C", "D"):
                basis["variance"] = float(variances[0])
            out_of_reach = yield from announce(tally, everyone, sizes, basis)
            if out_of_reach:
                return out_of_reach
            if not may_batch:
                break
            batched = yield from batched_first_stage(tally, data, sizes)
            if batched is None:
                break
            data, m = batched
            may_batch = False

        tally.if_correlated = "replications, or a larger batch_size"
        tally.batch_size = m
        yield from tally.check_independence(data)
        yield from tally.measure(everyone, data, m)
        del data
        yield from tally.check_variation(everyone, variances)
        yield from tally.extend(dict(zip(everyone, map(int, sizes), strict=True)))
        return (yield from decide(tally, terms, variances, basis))

    def _case(self, settings: Settings) -> Case:
        """Return the case that was asked for, or else the one that fits the question."""
        if self.case is not None:
            return self.case
        if settings.crn:
            return "D"
        if self.standard is None:
            return "A"
        return "B"

    def _terms(self, settings: Settings) -> Terms:
        """Fill in the defaults, and find the constants h and g."""
        standard = self._position(settings)
        delta = settings.indifference_zone
        case = self._case(settings)
        alternatives = len(settings.names)
        if standard is not None:
            alternatives -= 1
        known_mean = math.nan
        if self.known_mean is not None:
            known_mean = self.known_mean
        replace_delta = self.replace_delta or delta
        retain_confidence = self.retain_confidence or settings.confidence
        h, g = constants.standard(
            case=case,
            k=alternatives,
            n0=self.n0,
            confidence=settings.confidence,
            retain_confidence=retain_confidence,
            zone_ratio=(self.retain_delta + replace_delta) / delta,
        )
        return Terms(
            standard=standard,
            known_mean=known_mean,
            case=case,
            h=h,
            g=g,
            delta=delta,
            retain_delta=self.retain_delta,
            replace_delta=replace_delta,
            retain_confidence=retain_confidence,
        )


def _cautions(settings: Settings, terms: Terms) -> Steps[None]:
    if settings.crn and terms.standard is None and len(settings.names) > 1:
        yield Note(stage=0, text=COUNTERPRODUCTIVE.format("is a known mean"), warning=True)
    if terms.case == "C" and len(settings.names) > 2:
        yield Note(stage=0, text=_SPHERICITY, warning=True)


def _variances(data: Floats, terms: Terms) -> Floats:
    """Return each system's S² for its case (section 3.1), from a row of first-stage data each."""
    # The squares of a row of these add up to that system's sample variance.
    rows = estimators.terms(estimators.cumulative(data), 1, "bm")
    if terms.case in ("A", "B"):
        own: Floats = np.square(rows).sum(axis=1)
        return own
    if terms.case == "C":
        return np.full(len(data), mean_pair_variance(rows))
    if terms.standard is None:
        # Bonferroni's argument holds for any covariances, so also for a standard that is constant.
        rows = np.vstack([rows, np.zeros(rows.shape[1])])
    return np.full(len(data), largest_pair_variance(rows))
