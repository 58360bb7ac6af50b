"""Say what a system's figures are over, and what was left out of them."""

from collections.abc import Iterator

from seqsel.core.estimands import LACKING, POOLED, Estimand
from seqsel.core.records import part_name
from seqsel.core.settings import Name
from seqsel.snapshot import Snapshot
from seqsel.support.text import label, number, percent

# The share of delta or a tolerance by which two ways of averaging must differ to be worth a remark.
_NOTICEABLE = 0.1


def what_was_counted(run: Snapshot, name: Name) -> list[str]:
    """Return a sentence for each figure that is not simply the mean of all observations."""
    place = run.settings.index[name]
    means = [Estimand(estimand.metric, per=estimand.per) for estimand in run.settings.estimands]
    clauses = [_over(run, place, mean) for mean in dict.fromkeys(means) if mean in run.totals]
    sentences = [f"For {label(name)}, {clause}." for clause in clauses if clause]
    return sentences + list(_weighted_equally(run, place))[:1]


def _over(run: Snapshot, place: int, estimand: Estimand) -> str:
    """Say over how many values a system's mean is taken, unless that is one in each observation."""
    count = run.totals[estimand].counts[place]
    observations = run.counted[place]
    lacking, _ = _part(run, estimand, LACKING, place)
    if observations <= 0 or (count == observations and not (lacking or estimand.per)):
        return ""
    amount = number(count)
    if count >= 100 or count.is_integer():
        amount = f"{count:,.0f}"
    unit = "observations"
    if run.settings.iid:
        unit = "runs"
    clause = (
        f"{label(str(estimand)) or 'the result'} is taken over {amount} "
        f"{noun_for_counted(estimand.per, bool(lacking))} in {observations:,} {unit}"
    )
    if not lacking:
        return clause
    share = lacking / (lacking + run.totals[Estimand(estimand.metric)].counts[place])
    rounded = float(f"{share:.2g}")
    if share >= 0.99:
        rounded = float(f"{share:.4g}")
    return f"{clause}; {lacking:,.0f} without a value ({percent(rounded)}) were passed over"


def noun_for_counted(per: str | None, some_lack_a_value: bool) -> str:
    """Return the word for what a mean is taken over."""
    if per:
        return label(per)
    if some_lack_a_value:
        return "values"
    return "customers"


def _weighted_equally(run: Snapshot, place: int) -> Iterator[str]:
    """Yield a remark for each mean of quotients that differs from the quotient of the totals."""
    settings = run.settings
    sizes = [settings.delta, *(limit.tolerance for limit in settings.limits)]
    for estimand, size in zip(settings.estimands, sizes, strict=True):
        total, count = _part(run, estimand, POOLED, place)
        if count > 0 and size and estimand == Estimand(estimand.metric):
            mean = run.totals[estimand].means[place]
            if abs(total / count - mean) > _NOTICEABLE * size:
                yield (
                    f"Each run counts equally in {label(estimand.metric or 'the metric')}, "
                    f"whatever its size: the mean of the runs is {number(mean)}, and the ratio "
                    f"of their totals is {number(total / count)}. If you want that ratio, let the "
                    "metric be the list of values and not its mean, or name the denominator "
                    "with per=."
                )


def _part(run: Snapshot, estimand: Estimand, part: str, place: int) -> tuple[float, float]:
    """Return a system's total and count of a hidden field that goes with a metric, or zeros."""
    totals = run.totals.get(Estimand(part_name(estimand.metric or run.first_metric, part)))
    if totals is None:
        return 0.0, 0.0
    return totals.totals[place], totals.counts[place]


def on_reuse(reused: int) -> list[str]:
    """Return a sentence on the observations that came from a store, if any did."""
    if not reused:
        return []
    return [f"{reused:,} of the observations were reused from the store."]
