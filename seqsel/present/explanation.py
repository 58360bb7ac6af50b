"""Why a system is out, or how close it is to going.

All of it is read from events and means, so it serves a replay, and any procedure.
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
        return None if self.gap is None or self.allowance is None else self.allowance - self.gap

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
        footnotes=list(filter(None, [boundary, *why._remarks])),
    )


def _comparison(why: Explanation) -> list[Row]:
    own, gap_meaning = f"mean of {label(why.system)}", MEANINGS["gap"]
    other = "mean to beat" if why.rival is None else f"mean of {label(why.rival)}"
    if why._of_limit:
        own, other, gap_meaning = "estimate", "limit", "how far it misses"
    rows = [
        (own, why.mean, ""),
        (other, why.rival_mean, ""),
        ("gap", why.gap, gap_meaning),
        ("allowance W", why.allowance, MEANINGS["allowance"]),
        ("margin", why.margin, MEANINGS["margin"]),
    ]
    # Show as many digits as it takes to see which way the decision goes.
    finest = min(map(abs, filter(None, [why.margin, why.gap, why._resolution])), default=None)
    return [(what, number(x, finest), meaning) for what, x, meaning in rows if x is not None]


def explain(run: Snapshot, name: Name) -> Explanation:
    """Explain one system's standing in `run`."""
    name = checks.look_up("system", name, run.settings.names)
    if name in run.dropped:
        found = _dropped(run, run.dropped[name])
    else:
        found = _winner(run) if name == run.best else _contender(run, name)
    return _remarking(
        found, _interval(run, name), *_limits(run, name), *what_was_counted(run, name)
    )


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
    found = _between(run, pair, means[:, -1].tolist(), int(stages[-1]))
    if not (out := [name for name in pair if name in run.dropped]):
        return str(found)
    first = run.dropped[min(out, key=history.last_stage)]
    if {first.system, first.by} == set(pair):
        return str(_dropped(run, first))
    return str(_remarking(found, str(first)))


def _dropped(run: Snapshot, event: Elimination) -> Explanation:
    """Explain an elimination, with the numbers that it recorded."""
    found = _alone(run, event.system, event.mean, event.stage)
    found = replace(found, status="dropped", sentence=str(event), basis=event.basis)
    if math.isfinite(event.by_mean):
        sign = run.settings.sign if event.limit is None else run.settings.limits[event.limit]._sign
        gap = sign * (event.by_mean - event.mean)
        found = replace(found, rival=event.by, rival_mean=event.by_mean, gap=gap)
        found = replace(found, _of_limit=event.limit is not None)
    if event.formula or not event.reason:
        found = replace(found, allowance=event.allowance, _formula=event.formula)
    # Under limits a loss counts only once the winner meets them, which may be much later.
    update = run.update_at(event.basis.get("stage", event.stage))
    return _remarking(found, _source(update)) if update and "variance" in event.basis else found


def _between(run: Snapshot, pair: tuple[Name, Name], means: list[float], stage: int) -> Explanation:
    """Explain how the first of `pair` stood against the second, given their means at `stage`."""
    settings, (name, rival) = run.settings, pair
    gap = settings.sign * (means[1] - means[0]) + 0.0
    found = replace(_alone(run, name, means[0], stage), rival=rival, rival_mean=means[1], gap=gap)
    found = replace(found, sentence=f"At stage {stage:,}, {label(name)} {_stands(found)}.")
    if (update := run.update_at(stage)) is None:
        return found
    variance = Margins(update, settings).variance(settings.index[name], settings.index[rival])
    if math.isnan(variance):
        late = [label(one) for one in pair if one not in update.systems]
        unfit = f"The output of {' and '.join(late)} had yet to settle, so no allowance applied."
        return _remarking(found, unfit if late else _only_leaders(update))
    allowance, formula, basis = update._working(variance, stage)
    return replace(
        found,
        sentence=f"{found.sentence} Either may trail by up to {number(allowance)}.",
        allowance=allowance,
        basis=basis,
        _formula=formula,
        _remarks=(_source(update),),
    )


def _winner(run: Snapshot) -> Explanation:
    said = label(run.stop.headline) or f"{label(run.best)} was selected at stage {run.stage:,}."
    if (last := _runner_up(run)) is None:
        found = _alone(run, run.best, run.means[run.best], run.stage)
    else:
        found = _against_runner_up(run, last)
        said += f" {found.sentence}"
    basis = {**run.stop.basis, **found.basis}
    found = replace(found, status="selected", sentence=said, basis=basis)
    return _remarking(found, *_choices(run), saving(run))


def _runner_up(run: Snapshot) -> Elimination | None:
    """Of those that went last, the one with the best mean came closest."""
    losses = [e for e in run.eliminations if e.by is not None or not run.settings.limits]
    final = [event for event in losses if event.stage == losses[-1].stage]
    return max(final, key=lambda event: run.settings.sign * event.mean, default=None)


def _against_runner_up(run: Snapshot, last: Elimination) -> Explanation:
    found = _between(run, (run.best, last.system), [run.means[run.best], last.mean], run.stage)
    if run.tie:
        said = f"It tied with {label(last.system)}, and the order of the list decided."
    elif last.formula in BOUNDARIES and last.by == run.best and not last.reason:
        said = f"The last to go was {label(last.system)}: {last.why}."
        # A huge field may not have recorded this pair anywhere else.
        found = replace(found, allowance=last.allowance, basis=last.basis, _formula=last.formula)
        found = replace(found, _remarks=_dropped(run, last)._remarks)
    else:
        said = f"It {_stands(found)}."
    return replace(found, sentence=said)


def _choices(run: Snapshot) -> list[str]:
    """Say why the run stopped, and the last few choices that were made, such as the warm-up."""
    choices = [str(note) for note in run.remarks if not isinstance(note, LimitMet)]
    choices = choices[-_MOST_CHOICES:]
    sources = note_on_sources(run.remarks)
    if sources is not None and str(sources) not in choices:
        choices.append(str(sources))
    return [label(run.stop.text), *choices]


def _contender(run: Snapshot, name: Name) -> Explanation:
    alone, still_in = _alone(run, name, run.means[name], run.stage), _still_in(run, name)
    if alone.mean is None:
        return replace(alone, sentence=f"{still_in} It has no mean yet.")
    if not run.settings.objective.is_simulated:
        return replace(alone, sentence=still_in)
    found = _against_threat(run, name) or _against_leader(run, alone)
    found = replace(found, sentence=f"{still_in} {found.sentence}")
    if run.status == "selected":
        found = replace(found, status="selected")
    return _remarking(found, *_choices(run))


def _still_in(run: Snapshot, name: Name) -> str:
    who, when = label(name), f"at stage {run.stage:,}"
    if run.status == "selected":
        return f"{who} is in the subset of {len(run.survivors):,} that was selected {when}."
    if run.status == "running":
        return f"{who} is in contention {when if run.stage else 'before the first stage'}."
    return f"{who} was still in contention when the run stopped undecided {when}."


def _against_threat(run: Snapshot, name: Name) -> Explanation | None:
    """Set a survivor against its nearest threat, if any is known."""
    if not (threats := run.threats([name])):
        return None
    found, update = _against(run, name, threats[name][0]), run.updates[-1]
    assert found.allowance is not None
    assert found.margin is not None
    said = (
        f"Its nearest threat is {label(found.rival)}. It {_stands(found)} and may trail by up to "
        f"{number(found.allowance)}, which leaves a margin of {number(found.margin)}."
    )
    if name not in update.rivals:
        found = _remarking(found, f"{_only_leaders(update)} Another system may be a nearer threat.")
    return replace(found, sentence=said)


def _against_leader(run: Snapshot, alone: Explanation) -> Explanation:
    found = alone if alone.system == run.leader else _against(run, alone.system, run.leader)
    said = f"It {_stands(found)}."
    if run.status != "selected" and not run.updates:
        said += " No allowance is in force at this stage, so it has no margin."
    return replace(found, sentence=said)


def _against(run: Snapshot, name: Name, rival: Name) -> Explanation:
    return _between(run, (name, rival), [run.means[name], run.means[rival]], run.stage)


def _alone(run: Snapshot, name: Name, mean: float, stage: int) -> Explanation:
    """Return what every explanation starts from."""
    return Explanation(
        system=name,
        status="in contention",
        stage=stage,
        sentence="",
        mean=None if math.isnan(mean) else mean,
        _resolution=run.settings.delta,
    )


def _remarking(found: Explanation, *remarks: str) -> Explanation:
    return replace(found, _remarks=(*found._remarks, *filter(None, remarks)))


def _stands(found: Explanation) -> str:
    gap, rival = found.gap, label(found.rival)
    if gap is None:
        return "has the best mean"
    if not gap:
        return f"is level with {rival}"
    return f"{'trails' if gap > 0 else 'leads'} {rival} by {number(abs(gap))}"


def _source(update: VarianceUpdate) -> str:
    return f"S² was estimated at stage {update.stage:,} ({label(update.estimator)})."


def _only_leaders(update: VarianceUpdate) -> str:
    return (
        f"In a field of {len(update.systems):,}, only the variances against the "
        f"{len(update.rivals):,} leaders at stage {update.stage:,} were recorded."
    )


def _limits(run: Snapshot, name: Name) -> list[str]:
    """Say how a system stands against each limit, but for one that it was dropped for."""
    place, remarks = run.settings.index[name], []
    met = {e.limit for e in run.events if isinstance(e, LimitMet) and e.system == name}
    failed = {e.limit for e in run.eliminations if e.system == name}
    for which, (limit, means, lows, highs) in enumerate(run.limit_estimates):
        if which not in failed and not math.isnan(means[place]):
            finding = limit._finding(means[place], lows[place], highs[place])
            remarks.append(f"{'Limit met' if which in met else 'Limit not settled'}: {finding}.")
    return remarks


def _interval(run: Snapshot, name: Name) -> str:
    if name not in run.intervals:
        return ""
    low, high = ends_of(*run.intervals[name])
    return f"Its interval is [{low}, {high}]. {label(run.stop.intervals_of)}".rstrip()
