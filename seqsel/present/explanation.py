"""Say why a system is out, or how close it is to going.

All of it is read from a run's events and means, and none from the procedure itself. So the same
code explains a live run, a replayed trace, and a procedure that a user has written.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from seqsel.core.events import Elimination, LimitMet, Stop, VarianceUpdate
from seqsel.core.margins import Margins
from seqsel.core.settings import Name
from seqsel.present.counts import what_was_counted
from seqsel.present.document import Document, Working
from seqsel.present.formulas import BOUNDARIES, MEANINGS, Numbers, Row, basis_rows, working
from seqsel.present.history import History
from seqsel.present.matching import note_on_sources, saving
from seqsel.snapshot import Snapshot
from seqsel.stats import boundaries
from seqsel.support import checks
from seqsel.support.text import ends_of, label, number

_MOST_CHOICES = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation:
    """One system's standing: a sentence, then the arithmetic. What does not apply is None."""

    system: Name
    status: Literal["dropped", "selected", "in contention", "estimated"]
    """The last is that of a scenario in a `what_if`."""
    stage: int
    """The stage that the numbers are of: for a dropped system, the one at which it went."""
    sentence: str
    mean: float | None = None
    rival: Name = None
    """Who dropped it, its nearest threat, or the last that it outlasted."""
    rival_mean: float | None = None
    gap: float | None = None
    """How far it trails `rival`; negative if it leads."""
    allowance: float | None = None
    """W: how far it may trail `rival` without being dropped."""
    basis: Mapping[str, float] = field(default_factory=dict)
    """The numbers behind the allowance or the decision, such as "variance" and "h2"."""
    _formula: str = ""
    _remarks: tuple[str, ...] = ()
    _resolution: float | None = None
    _of_limit: bool = False

    @property
    def margin(self) -> float | None:
        """The allowance less the gap. A system is dropped when this falls below zero."""
        if self.gap is None or self.allowance is None:
            return None
        return self.allowance - self.gap

    def __str__(self) -> str:
        return document_of(self).as_text()

    def __repr__(self) -> str:
        # At a prompt, `run.explain(name)` should simply answer.
        return str(self)

    def _repr_html_(self) -> str:
        return document_of(self).as_html()


def document_of(why: Explanation) -> Document:
    """Return the sentence, the comparison, the working and the numbers that went into it."""
    values = why.basis
    if "{stage}" in why._formula:
        values = {"stage": why.stage, **why.basis}
    lines = ""
    if why.allowance is not None:
        lines = working(why._formula, values, why.allowance)
    boundary = BOUNDARIES.get(boundaries.for_pair(why._formula))
    return Document(
        answer=[why.sentence],
        body=[Numbers(_comparison(why)), Working(lines), Numbers(basis_rows(values))],
        footnotes=[note for note in (boundary, *why._remarks) if note],
    )


def _comparison(why: Explanation) -> list[Row]:
    """Return the rows that set the system's mean against its rival's, or against a limit."""
    own = f"mean of {label(why.system)}"
    other = f"mean of {label(why.rival)}"
    gap_meaning = MEANINGS["gap"]
    if why._of_limit:
        own = "estimate"
        other = "limit"
        gap_meaning = "how far it misses"
    elif why.rival is None:
        other = "mean to beat"
    rows = [
        (own, why.mean, ""),
        (other, why.rival_mean, ""),
        ("gap", why.gap, gap_meaning),
        ("allowance W", why.allowance, MEANINGS["allowance"]),
        ("margin", why.margin, MEANINGS["margin"]),
    ]
    # Show as many digits as it takes to see which way the decision goes.
    sizes = [abs(size) for size in (why.margin, why.gap, why._resolution) if size]
    finest = min(sizes, default=None)
    return [(what, number(value, finest), note) for what, value, note in rows if value is not None]


def explain(run: Snapshot, name: Name) -> Explanation:
    """Explain one system's standing in `run`."""
    name = checks.look_up("system", name, run.settings.names)
    if name in run.dropped:
        why = _dropped(run, run.dropped[name])
    elif name == run.best:
        why = _winner(run)
    else:
        why = _contender(run, name)
    return _remarking(why, _interval(run, name), *_limits(run, name), *what_was_counted(run, name))


def explain_earlier(
    run: Snapshot, stage: int, means: Mapping[Name, float], names: list[Name]
) -> Iterator[Explanation]:
    """Explain how some contenders stood at an earlier stage, given their rivals' `means`."""
    every_mean = {name: means.get(name, math.nan) for name in run.settings.names}
    earlier = replace(
        run,
        status="running",
        stop=Stop(stage=stage, status="running"),
        stage=stage,
        survivors=list(means),
        leader=max(means, key=lambda name: run.settings.sign * means[name], default=None),
        means=every_mean,
        mean_array=np.array(list(every_mean.values())),
        updates=[update for update in run.updates if update.stage <= stage],
        events=[],
    )
    return (_contender(earlier, name) for name in names)


def explain_pair(run: Snapshot, system: Name, rival: Name) -> str:
    """Set two systems side by side, at the last stage that both took part in."""
    history = History(run)
    pair = history.choose_pair(system, rival)
    stages, means = history.pair(*pair)
    if not len(stages):
        return f"There is no stage yet with means of both {' and '.join(map(label, pair))}."
    why = _between(run, pair, means[:, -1].tolist(), int(stages[-1]))
    out = [name for name in pair if name in run.dropped]
    if not out:
        return str(why)
    first = run.dropped[min(out, key=history.last_stage)]
    if {first.system, first.by} == set(pair):
        return str(_dropped(run, first))
    return str(_remarking(why, str(first)))


def _dropped(run: Snapshot, event: Elimination) -> Explanation:
    """Explain an elimination, with the numbers that it recorded."""
    why = _alone(run, event.system, event.mean, event.stage)
    why = replace(why, status="dropped", sentence=str(event), basis=event.basis)
    if math.isfinite(event.by_mean):
        sign = run.settings.sign
        if event.limit is not None:
            sign = run.settings.limits[event.limit]._sign
        gap = sign * (event.by_mean - event.mean)
        why = replace(why, rival=event.by, rival_mean=event.by_mean, gap=gap)
        why = replace(why, _of_limit=event.limit is not None)
    if event.formula or not event.reason:
        why = replace(why, allowance=event.allowance, _formula=event.formula)
    # Under limits a loss counts only once the winner meets them, which may be much later.
    update = run.update_at(event.basis.get("stage", event.stage))
    if update and "variance" in event.basis:
        return _remarking(why, _source(update))
    return why


def _between(run: Snapshot, pair: tuple[Name, Name], means: list[float], stage: int) -> Explanation:
    """Explain how the first of `pair` stood against the second, given their means at `stage`."""
    settings = run.settings
    name, rival = pair
    mean, rival_mean = means
    gap = settings.sign * (rival_mean - mean) + 0.0  # Adding zero turns -0.0 into 0.0.
    why = replace(_alone(run, name, mean, stage), rival=rival, rival_mean=rival_mean, gap=gap)
    why = replace(why, sentence=f"At stage {stage:,}, {label(name)} {_stands(why)}.")
    update = run.update_at(stage)
    if update is None:
        return why
    variance = Margins(update, settings).variance(settings.index[name], settings.index[rival])
    if math.isnan(variance):
        return _remarking(why, _why_no_allowance(update, pair))
    allowance, formula, basis = update._working(variance, stage)
    return replace(
        why,
        sentence=f"{why.sentence} Either may trail by up to {number(allowance)}.",
        allowance=allowance,
        basis=basis,
        _formula=formula,
        _remarks=(_source(update),),
    )


def _why_no_allowance(update: VarianceUpdate, pair: tuple[Name, Name]) -> str:
    late = [label(name) for name in pair if name not in update.systems]
    if late:
        return f"The output of {' and '.join(late)} had yet to settle, so no allowance applied."
    return _only_leaders(update)


def _winner(run: Snapshot) -> Explanation:
    said = label(run.stop.headline) or f"{label(run.best)} was selected at stage {run.stage:,}."
    last = _runner_up(run)
    if last is None:
        why = _alone(run, run.best, run.means[run.best], run.stage)
    else:
        why = _against_runner_up(run, last)
        said += f" {why.sentence}"
    basis = {**run.stop.basis, **why.basis}
    why = replace(why, status="selected", sentence=said, basis=basis)
    return _remarking(why, *_choices(run), saving(run))


def _runner_up(run: Snapshot) -> Elimination | None:
    """Return the loss of the system that had the best mean of those that went last."""
    losses = run.eliminations
    if run.settings.limits:
        losses = [event for event in losses if event.by is not None]
    final = [event for event in losses if event.stage == losses[-1].stage]
    return max(final, key=lambda event: run.settings.sign * event.mean, default=None)


def _against_runner_up(run: Snapshot, last: Elimination) -> Explanation:
    why = _between(run, (run.best, last.system), [run.means[run.best], last.mean], run.stage)
    if run.tie:
        said = f"It tied with {label(last.system)}, and the order of the list decided."
    elif last.formula in BOUNDARIES and last.by == run.best and not last.reason:
        said = f"The last to go was {label(last.system)}: {last.why}."
        # A huge field may not have recorded this pair anywhere else.
        why = replace(why, allowance=last.allowance, basis=last.basis, _formula=last.formula)
        why = replace(why, _remarks=_dropped(run, last)._remarks)
    else:
        said = f"It {_stands(why)}."
    return replace(why, sentence=said)


def _choices(run: Snapshot) -> list[str]:
    """Say why the run stopped, and the last few choices that were made, such as the warm-up."""
    choices = [str(note) for note in run.remarks if not isinstance(note, LimitMet)]
    choices = choices[-_MOST_CHOICES:]
    sources = note_on_sources(run.remarks)
    if sources is not None and str(sources) not in choices:
        choices.append(str(sources))
    return [label(run.stop.text), *choices]


def _contender(run: Snapshot, name: Name) -> Explanation:
    alone = _alone(run, name, run.means[name], run.stage)
    still_in = _still_in(run, name)
    if alone.mean is None:
        return replace(alone, sentence=f"{still_in} It has no mean yet.")
    if not run.settings.objective.is_simulated:
        return replace(alone, sentence=still_in)
    why = _against_threat(run, name) or _against_leader(run, alone)
    why = replace(why, sentence=f"{still_in} {why.sentence}")
    if run.status == "selected":
        why = replace(why, status="selected")
    return _remarking(why, *_choices(run))


def _still_in(run: Snapshot, name: Name) -> str:
    who = label(name)
    when = f"at stage {run.stage:,}"
    if run.status == "selected":
        return f"{who} is in the subset of {len(run.survivors):,} that was selected {when}."
    if run.status != "running":
        return f"{who} was still in contention when the run stopped undecided {when}."
    if not run.stage:
        return f"{who} is in contention before the first stage."
    return f"{who} is in contention {when}."


def _against_threat(run: Snapshot, name: Name) -> Explanation | None:
    """Set a survivor against its nearest threat, if any is known."""
    threats = run.threats([name])
    if not threats:
        return None
    rival, _ = threats[name]
    why = _against(run, name, rival)
    update = run.updates[-1]
    assert why.allowance is not None
    assert why.margin is not None
    said = (
        f"Its nearest threat is {label(why.rival)}. It {_stands(why)} and may trail by up to "
        f"{number(why.allowance)}, which leaves a margin of {number(why.margin)}."
    )
    if name not in update.rivals:
        why = _remarking(why, f"{_only_leaders(update)} Another system may be a nearer threat.")
    return replace(why, sentence=said)


def _against_leader(run: Snapshot, why: Explanation) -> Explanation:
    """Set a survivor, of which `why` tells only the mean, against the leader."""
    if why.system != run.leader:
        why = _against(run, why.system, run.leader)
    said = f"It {_stands(why)}."
    if run.status != "selected" and not run.updates:
        said += " No allowance is in force at this stage, so it has no margin."
    return replace(why, sentence=said)


def _against(run: Snapshot, name: Name, rival: Name) -> Explanation:
    return _between(run, (name, rival), [run.means[name], run.means[rival]], run.stage)


def _alone(run: Snapshot, name: Name, mean: float, stage: int) -> Explanation:
    """Return what every explanation starts from: a system and its mean, without a rival."""
    why = Explanation(
        system=name,
        status="in contention",
        stage=stage,
        sentence="",
        _resolution=run.settings.delta,
    )
    if math.isnan(mean):
        return why
    return replace(why, mean=mean)


def _remarking(why: Explanation, *remarks: str) -> Explanation:
    """Return `why` with those of the `remarks` added that are not empty."""
    added = [remark for remark in remarks if remark]
    return replace(why, _remarks=(*why._remarks, *added))


def _stands(why: Explanation) -> str:
    """Return the words that follow a system's name, such as "trails B by 0.3"."""
    if why.gap is None:
        return "has the best mean"
    if why.gap == 0:
        return f"is level with {label(why.rival)}"
    if why.gap > 0:
        return f"trails {label(why.rival)} by {number(why.gap)}"
    return f"leads {label(why.rival)} by {number(abs(why.gap))}"


def _source(update: VarianceUpdate) -> str:
    return f"S² was estimated at stage {update.stage:,} ({label(update.estimator)})."


def _only_leaders(update: VarianceUpdate) -> str:
    return (
        f"In a field of {len(update.systems):,}, only the variances against the "
        f"{len(update.rivals):,} leaders at stage {update.stage:,} were recorded."
    )


def _limits(run: Snapshot, name: Name) -> list[str]:
    """Say how a system stands against each limit, but for one that it was dropped for."""
    place = run.settings.index[name]
    met = {note.limit for note in run.events if isinstance(note, LimitMet) and note.system == name}
    failed = {event.limit for event in run.eliminations if event.system == name}
    remarks = []
    for which, (limit, means, lows, highs) in enumerate(run.limit_estimates):
        if which in failed or math.isnan(means[place]):
            continue
        finding = limit._finding(means[place], lows[place], highs[place])
        if which in met:
            remarks.append(f"Limit met: {finding}.")
        else:
            remarks.append(f"Limit not settled: {finding}.")
    return remarks


def _interval(run: Snapshot, name: Name) -> str:
    if name not in run.intervals:
        return ""
    low, high = ends_of(*run.intervals[name])
    return f"Its interval is [{low}, {high}]. {label(run.stop.intervals_of)}".rstrip()
