"""Put a search's findings into words and tables."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np

from seqsel.core.events import Note
from seqsel.core.limits import quantity
from seqsel.inspection import sameness
from seqsel.inspection.wording import UNCHECKED, own_versions
from seqsel.present import summary
from seqsel.present.counts import on_reuse
from seqsel.present.document import Document, Paragraphs, Table
from seqsel.present.names import shortened
from seqsel.present.spreadsheet import with_ends
from seqsel.procedures.base import MEASURED, promised
from seqsel.questions.search import cautions, head_start
from seqsel.questions.search.findings import Estimate, Findings
from seqsel.questions.search.space import Design, differences
from seqsel.result import Result
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number, percent, plus_minus, rounded_up, with_interval

_MOST_STEPS_PRINTED = 24
_WIDEST_STEP = 30
_WHY_IT_STOPPED = {
    "budget": "The budget is spent. Raise it to go on; with trace=, nothing is simulated again.",
    "timeout": "The time is up. With trace= or store=, the same call goes on from there.",
    "interrupted": "It was stopped on request. With trace=, the same call goes on from there.",
    "running": "The search has not finished.",
}
_NEIGHBOUR = "A neighbour has one option a step away, or one a step up and another a step down."
_MEETS_LIMITS = (
    "By its intervals the leader meets the limits, to within their tolerances. Nothing more is "
    "promised: a cheaper design may meet them too."
)
_SWAPS = "Two options may also swap their values, if neither change is allowed alone."
_NO_NEIGHBOUR = (
    "No neighbour of the pick is allowed, so only a few designs were set against it. If "
    "one option follows from the others, leave it out and work it out in the model."
)


class Step(NamedTuple):
    """What a step from the pick would do to the objective, and how the tightest limit would be."""

    step: str
    change: float
    half_width: float
    limit: str
    misses: bool

    @property
    def figure(self) -> str:
        """The change with its sign and its interval, if it is known."""
        if math.isnan(self.change):
            return ""
        if self.change > 0:
            return f"+{plus_minus(self.change, self.half_width)}"
        return plus_minus(self.change, self.half_width)


class Account:
    """All that is said of a search that has stopped with some `status`."""

    def __init__(self, found: Findings, status: str) -> None:
        self.found = found
        self.status = status
        self.leader: Design | None = None
        if status != "infeasible":
            self.leader = found.leader
        self.visited = found.visited()
        self._raced = found.raced()
        self.final: Result | None = None
        """The result of the leader's last race, or else of the last race of all."""
        race = found.last_race(self.leader)
        if race:
            self.final = race.result
        elif found.races.done:
            self.final = found.races.done[-1].result
        self.delta = found.delta
        self.objective = quantity(found.settings.estimand)
        if found.has_costs:
            self.objective = "cost"
        self._ends: list[cautions.End] = []
        if self.leader is not None and status != "running":
            self._ends = list(cautions.ends_of_ranges(found, self.leader, self.objective))
        self.warnings = list(dict.fromkeys(self._warnings()))

    @property
    def estimate(self) -> Estimate:
        """The leader's estimates."""
        assert self.leader is not None
        return self._estimate(self.leader)

    def intervals(self, design: Design) -> Floats:
        """Return a row for the objective and for each limit: the estimate, its low and high."""
        rows = self._estimate(design).intervals()
        if design not in self._raced:
            return rows
        race = self.found.last_race(design)
        assert race is not None
        run = race.result._snapshot
        name = self.found.space.name(design)
        place = run.settings.index[name]
        if run.counted[place] > 0:
            # The race has both ends, of which the estimate keeps only the farther.
            if not self.found.has_costs:
                rows[0, 1:] = run.mean_intervals[name]
            for row, tested in enumerate(run.limit_estimates, start=1):
                rows[row, 1:] = tested.lows[place], tested.highs[place]
        return rows

    def comparable_means(self) -> Floats:
        """Return a row for each visited design, with its objective and what each limit tests.

        A design that was only explored is set beside the leader, if they had the same seeds.
        """
        found = self.found
        means = np.array([self._estimate(design).means for design in self.visited])
        means = means.reshape(-1, len(found.settings.estimands))
        leader = self.paired_with
        if leader is None:
            return means
        figures = self._estimate(leader).means
        for row, design in enumerate(self.visited):
            if design not in self._raced:
                paired = found.beside(design, leader, figures)
                if found.has_costs:
                    paired[0] = means[row, 0]
                means[row] = np.where(np.isnan(paired), means[row], paired)
        for column, limit in enumerate(found.settings.limits, start=1):
            if limit.share is not None:
                means[:, column] = means[:, column].clip(0, 1)
        return means

    @property
    def paired_with(self) -> Design | None:
        """The leader or, if only the races have tried that, the leader of the exploration."""
        found = self.found
        if not found.settings.crn or self.visited.keys() <= self._raced.keys():
            return None
        if self.leader is not None and found.samples.size(self.leader):
            return self.leader
        return found.exploration.judge.leader

    def headline(self) -> str:
        """Say in a sentence what was found."""
        if self.status == "infeasible":
            return "No design that was tried meets the limits."
        if self.leader is None:
            return f"No pick: {summary.undecided(self.status)}, before any design led."
        name = label(self.found.space.name(self.leader))
        if self.status != "selected":
            return f"No pick: {summary.undecided(self.status)}. The leader, unconfirmed, is {name}."
        figure = with_interval(*self.intervals(self.leader)[0])
        return summary.selected(name, self.found.settings, self.objective, figure)

    def verdict(self) -> list[str]:
        """Return the paragraphs that say what is promised, or why nothing is."""
        found = self.found
        if self.status in _WHY_IT_STOPPED or self.final is None:
            return [_WHY_IT_STOPPED[self.status], self._promise_so_far()]
        if found.is_whole:
            raced = f"All {len(self.final.means):,} allowed designs were raced, as by select()."
            return [raced, *summary.verdict(self.final._snapshot)]
        if self.status == "selected":
            stop = self.final._snapshot.stop
            paragraphs = []
            if stop.promise:
                settings = replace(found.settings, delta=self.delta)
                paragraphs.append(head_start.promise(settings, "neighbour or finalist"))
            if stop.caution:
                paragraphs.append(stop.caution)
            return paragraphs
        if self.status != "infeasible":
            return [label(found.races.done[-1].result._snapshot.stop.text), "Nothing is promised."]
        assert found.leader is not None
        nearest = found.last_race(found.leader)
        assert nearest is not None
        name = found.space.name(found.leader)
        return [
            f"{label(name)} came nearest: {nearest.result._snapshot.dropped[name].why}. Its "
            "neighbours miss too. A far-off design may not; if you know of one, give it as start=."
        ]

    def _promise_so_far(self) -> str:
        """Say by how much the designs that the leader was raced against can be better."""
        found = self.found
        race = found.last_race(self.leader)
        if race is None or self.leader is None:
            return "Nothing is promised."
        if found.has_costs and self._is_seen_to_meet_limits():
            return _MEETS_LIMITS
        bound = race.lead_of_others(self.leader)
        if not math.isfinite(bound):
            return "Nothing is promised."
        best = f"the best of the {len(race.field):,} designs in its last race"
        claim = f"the leader is {best}"
        if bound > 0:
            claim = f"the leader is within {rounded_up(bound)} of {best}"
        if found.settings.limits:
            claim += ", apart from those that miss a limit"
        if not found.is_whole:
            claim += ", but a design that was not raced may be better"
        return promised(round(race.result.settings.confidence, 5), claim, MEASURED)

    def _is_seen_to_meet_limits(self) -> bool:
        """Whether the leader's whole interval is within the tolerance of each limit."""
        means, halves = self.estimate
        tests = zip(self.found.settings.limits, means[1:], halves[1:], strict=True)
        return all(
            limit._sign * (mean - limit._target) - half > -limit.tolerance
            for limit, mean, half in tests
        )

    def figures(self) -> list[str]:
        """Return a line for each of the leader's estimates."""
        if self.leader is None:
            return []
        objective, *tested = self.intervals(self.leader)
        source = "on the seeds that it was chosen by, which flatter it"
        if self.final and self.leader in self._raced:
            confidence = percent(round(self.final.settings.confidence, 5))
            source = f"on fresh seeds, with {confidence} intervals"
            if not any(0 < half < math.inf for half in self.estimate.half_widths):
                source = "on fresh seeds, but too few or too alike for intervals"
        limits = zip(self.found.settings.limits, tested, strict=True)
        return [
            f"Its estimates, {source}:",
            f"  {self.objective}: {with_interval(*objective)}",
            *(f"  {limit}: {limit._figure(*row)}" for limit, row in limits),
        ]

    def steps(self) -> list[Step]:
        """Return what a step in each option would do."""
        space = self.found.space
        steps = []
        for design, estimate in self.found.steps().items():
            assert self.leader is not None
            options = [space.options[option].name for option, _ in differences(self.leader, design)]
            name = label(space.name(design, options))
            change = float(estimate.means[0] - self.estimate.means[0])
            intervals = estimate.intervals()
            half_width = float(estimate.half_widths[0])
            if self.found.is_whole:
                # The race has measured the two apart, so the change is as unsure as both together.
                intervals = self.intervals(design)
                half_width += float(self.estimate.half_widths[0])
            figure, misses = self._tightest_limit(intervals[1:])
            steps.append(Step(name, change, half_width, figure, misses))
        return steps

    def _tightest_limit(self, intervals: Floats) -> tuple[str, bool]:
        """Return the figure for the limit with the least room, and whether it is missed.

        Args:
            intervals: A row for each limit: the estimate, its low and its high.
        """
        limits = self.found.settings.limits
        if not limits:
            return "", False
        spare = [
            limit._sign * (mean - limit._target) / limit.tolerance
            for limit, mean in zip(limits, intervals[:, 0], strict=True)
        ]
        tightest = int(np.argmin(spare))
        figure = limits[tightest]._figure(*intervals[tightest])
        if figure and len(limits) > 1:
            figure = f"{label(limits[tightest]._estimand)} {figure}"
        return figure.strip(), bool(spare[tightest] < 0)

    def _step_table(self, most: int | None) -> Table:
        limits = self.found.settings.limits
        steps = self.steps()
        if not steps:
            return Table([], "")
        limit = "tightest limit"
        if len(limits) <= 1:
            limit = "".join(map(str, limits))
        rows = [["a step to", f"change in {self.objective}", limit]]
        names = shortened([step.step for step in steps], _WIDEST_STEP)
        for name, step in zip(names, steps[:most], strict=False):
            standing = step.limit
            if step.misses:
                standing += ", misses"
            rows.append([name, step.figure, standing])
        hidden = len(steps) - len(steps[:most])
        if hidden:
            rows.append([f"{hidden:,} more are in report()", "", ""])
        return Table(rows, "<><")

    def footnotes(self) -> list[str]:
        """Return the small print."""
        lines = self._on_neighbours()
        if self.found.steps() and not self.found.is_whole:
            lines.append(
                "The steps promise nothing. They were measured on the seeds of the exploration, "
                "and their intervals are for the change from the pick."
            )
        return [*lines, *self.notes(), self._facts(), *on_reuse(self.found.reused)]

    def _facts(self) -> str:
        found = self.found
        if found.space.size < 1e9:
            size = f"{found.space.size:,}"
        else:
            size = f"about 10^{math.log10(found.space.size):.0f}"
        races = f"{len(found.races.done)} races"
        if len(found.races.done) == 1:
            races = "1 race"
        return (
            f"{len(self.visited):,} designs were simulated, of {size} combinations. "
            f"{found.observations:,} observations, {found.races.observations:,} of them in "
            f"{races}; seed {found.settings.seed}."
        )

    def _on_neighbours(self) -> list[str]:
        if self.found.is_whole or self.status != "selected" or self.leader is None:
            return []
        if self.found.space.swaps(self.leader):
            return [f"{_NEIGHBOUR} {_SWAPS}"]
        return [_NEIGHBOUR]

    def notes(self) -> list[str]:
        """Return the remarks on the space and on the model."""
        found = self.found
        ends = [end.text for end in self._ends if end.may_be_meant]
        on_space = [
            *cautions.on_bounds(found.space),
            *ends,
            *cautions.on_failed(found.space),
        ]
        return on_space + self._notes_on_the_model()

    def _notes_on_the_model(self) -> list[str]:
        """Say what was not checked, not matched or not left as plain calls would leave it."""
        found = self.found
        notes = []
        if not found.settings.checks:
            notes.append(UNCHECKED)
        if self.final is not None:
            remarks = self.final._snapshot.remarks
            notes += [str(note) for note in remarks if type(note) is Note and not note.basis]
        elif found.samples.versioned_names:
            notes.append(own_versions(found.samples.versioned_names))
        if found.store is not None:
            notes += found.store.notes
        return list(dict.fromkeys(notes))

    def why_not_raced(self, design: Design) -> str:
        """Say what became of a design that was in no race."""
        found = self.found
        name = label(found.space.name(design))
        if design in found.space.failed:
            return f"{name} is out, since a replication failed. {found.space.failed[design]}"
        objective = float(found.explored(design).means[0])
        size = found.samples.size(design)
        if found.has_costs and self.status == "selected" and objective >= self.estimate.means[0]:
            return f"{name} needed no test: at {number(objective)} it is no cheaper than the pick."
        if not size:
            return f"{name} was never simulated, so nothing is known of it."
        return (
            f"{name} was in no race, so nothing is promised of it. It was explored on {size:,} "
            f"samples, and its {self.objective} was {with_interval(*self.intervals(design)[0])}."
        )

    def columns(self) -> dict[str, list[Any]]:
        """Return a table by column, with a row for each design that was simulated."""
        space = self.found.space
        designs = list(self.visited)
        titles = [self.objective, *map(str, self.found.settings.limits)]
        intervals = np.array(list(map(self.intervals, designs))).reshape(-1, len(titles), 3)
        means, lows, highs = intervals.T
        figures: dict[str, list[Any]] = dict(zip(titles, means.tolist(), strict=True))
        figures["observations"] = list(self.visited.values())
        figures["outcome"] = list(map(self._outcome, designs))
        columns: dict[str, list[Any]] = {"system": list(map(space.name, designs))}
        for position, option in enumerate(space.options):
            title = option.name
            if title in columns or title in figures:
                title += " (option)"
            columns[title] = [option.values[design[position]] for design in designs]
        ends = {title: (lows[row], highs[row]) for row, title in enumerate(titles)}
        if self.found.has_costs:
            del ends[self.objective]
        return with_ends(columns | figures, ends)

    def _outcome(self, design: Design) -> str:
        if design == self.leader and self.status == "selected":
            return "selected"
        if design == self.leader:
            return "leads"
        if design in self.found.space.failed:
            return "failed"
        if design in self._raced:
            return "raced"
        return "explored"

    def document(self, most_steps: int | None = _MOST_STEPS_PRINTED) -> Document:
        """Return all that is said of the search."""
        return Document(
            answer=[self.headline()],
            promise=[*self.verdict(), *summary.on_tolerances(self.found.settings.limits)],
            body=[Paragraphs(self.figures()), self._step_table(most_steps)],
            warnings=self.warnings,
            footnotes=self.footnotes(),
        )

    def _warnings(self) -> Iterator[str]:
        found = self.found
        yield from found.warnings
        # What was said of an earlier leader does not bear on this one.
        for race in dropwhile(lambda race: race.result is not self.final, found.races.done):
            for warning in race.result.warnings:
                # The best few designs may well be alike, where those of a whole space are not.
                if warning != sameness.WARNING or race is not found.closing:
                    yield warning
        yield from found.space.rounding.warnings()
        yield from (end.text for end in self._ends if not end.may_be_meant)
        if found.confirmation and self.leader and not found.space.neighbours(self.leader):
            yield _NO_NEIGHBOUR

    def _estimate(self, design: Design) -> Estimate:
        return self._raced.get(design) or self.found.explored(design)
