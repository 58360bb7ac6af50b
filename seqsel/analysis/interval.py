"""The confidence interval that every method of output analysis returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from seqsel.support import checks
from seqsel.support.text import encodable, label, number, percent, table, wrapped


@dataclass(frozen=True, kw_only=True)
class Review:
    """One of the interim reviews of LBATCH or ABATCH, on the first `observations` of a run."""

    observations: int
    batches: int
    batch_size: int
    mean: float
    low: float
    high: float
    variance_parameter: float
    """The estimate so far. Trust the interval once this has stopped growing."""
    p_value: float
    """Of von Neumann's test; small if the batch means are correlated."""


@dataclass(frozen=True, kw_only=True)
class Interval:
    """An estimate with its confidence interval. `value in interval` asks if it is covered."""

    estimate: float
    low: float
    high: float
    confidence: float
    method: str
    observations: int
    """How many observations the estimate rests on, after any warm-up."""
    warmup: int = 0
    """How many observations were dropped from the start of each run."""
    df: int | None = None
    batch_size: int | None = None
    seed: int | None = None
    """What reproduces the observations, if they were simulated for this interval."""
    reviews: tuple[Review, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def half_width(self) -> float:
        """Half the distance from `low` to `high`."""
        return (self.high - self.low) / 2

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold."""
        return asdict(self) | {
            "half_width": self.half_width,
            "reviews": [asdict(review) for review in self.reviews],
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        headline = (
            f"{self._shown(self.estimate)}, with a {percent(self.confidence)} confidence interval "
            f"of [{self._shown(self.low)}, {self._shown(self.high)}]"
        )
        lines = [wrapped([headline, f"({self._basis()})"])]
        if self.reviews:
            lines += ["", self._table_of_reviews()]
        for warning in self.warnings:
            lines.append(wrapped([f"Warning: {label(warning)}"]))
        return encodable("\n".join(lines))

    def _shown(self, value: float) -> str:
        """Write `value` with as many digits as the interval's width supports."""
        return number(value, self.half_width)

    def _basis(self) -> str:
        """Say what the interval rests on."""
        parts = [self.method, f"{self.observations:,} observations"]
        if self.batch_size:
            parts.append(f"batches of {self.batch_size:,}")
        if self.warmup:
            parts.append(f"a warm-up of {self.warmup:,} dropped")
        if self.seed is not None:
            parts.append(f"seed {self.seed}")
        return "; ".join(parts)

    def _table_of_reviews(self) -> str:
        headings = ["observations", "batches", "size", "mean", "low", "high", "variance", "p"]
        rows = [
            [
                f"{review.observations:,}",
                f"{review.batches:,}",
                f"{review.batch_size:,}",
                self._shown(review.mean),
                self._shown(review.low),
                self._shown(review.high),
                number(review.variance_parameter),
                f"{review.p_value:.3f}",
            ]
            for review in self.reviews
        ]
        return table([headings, *rows], ">" * len(headings))


def t_interval(
    estimate: float,
    variance: float,
    *,
    df: int,
    confidence: float,
    warnings: tuple[str, ...] = (),
    **details: Any,
) -> Interval:
    """Return Student's interval around an `estimate` that has the given `variance`."""
    from scipy.special import stdtrit

    confidence = checks.probability("confidence", confidence)
    half_width = -float(stdtrit(df, (1 - confidence) / 2)) * math.sqrt(variance)
    if not half_width:
        warnings += (
            "No variation was seen, so the interval has no width. It says nothing about rare "
            "events that have not happened yet.",
        )
    return Interval(
        estimate=float(estimate),
        low=float(estimate - half_width),
        high=float(estimate + half_width),
        confidence=confidence,
        df=df,
        warnings=warnings,
        **details,
    )
