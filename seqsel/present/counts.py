"""Say what a system's figures are over, and what was left out of them."""

from collections.abc import Iterator

from seqsel.core.estimands import LACKING, POOLED, Estimand
from seqsel.core.records import UNNAMED, part_name
from seqsel.core.settings import Name
from seqsel.snapshot import Snapshot
from seqsel.support.text import label, number, percent

# The share of delta or a tolerance by which two ways of averaging must differ to be worth a remark.
_NOTICEABLE = 0.1


def what_was_counted(run: Snapshot, name: Name) -> list[str]:
    """Return a sentence for each figure that is not simply the mean of all observations."""
    place = run.settings.index[name]
    estimands = dict.fromkeys(Estimand(e.metric, per=e.per) for e in run.settings.estimands)
    clauses = [_over(run, place, each) for each in estimands if each in run.totals]
    sentences = [f"For {label(name)}, {clause}." for clause in clauses if clause]
    return sentences + list(_weighted_equally(run, place))[:1]


def _over(run: Snapshot, place: int, estimand: Estimand) -> str:
    count, observations = run.totals[estimand].counts[place], run.counted[place]
    lacking = _part(run, estimand, LACKING, place)[0]
    if observations <= 0 or (count == observations and not (lacking or estimand.per)):
        return ""
    what = label(estimand.per or ("values" if lacking else "customers"))
    amount = f"{count:,.0f}" if count >= 100 or count.is_integer() else number(count)
    clause = (
        f"{label(str(estimand)) or 'the result'} is taken over {amount} {what} in {observations:,} "
        f"{'runs' if run.settings.iid else 'observations'}"
    )
    if not lacking:
        return clause
    share = lacking / (lacking + run.totals[Estimand(estimand.metric)].counts[place])
    rounded = percent(float(f"{share:.2g}" if share < 0.99 else f"{share:.4g}"))
    return f"{clause}; {lacking:,.0f} without a value ({rounded}) were passed over"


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
    name = estimand.metric or next(iter(run.metric_names), UNNAMED)
    found = run.totals.get(Estimand(part_name(name, part)))
    return (0.0, 0.0) if found is None else (found.totals[place], found.counts[place])


def on_reuse(reused: int) -> list[str]:
    """Return a sentence on the observations that came from a store, if any did."""
    if not reused:
        return []
    return [f"{reused:,} of the observations were reused from the store."]
