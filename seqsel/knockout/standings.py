"""How a tournament ended, and why each system went."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from seqsel.adapters.systems import options_of
from seqsel.core.estimands import Estimand
from seqsel.core.limits import quantity
from seqsel.core.settings import Name
from seqsel.errors import InputError, ModelError
from seqsel.inspection.wording import UNCHECKED
from seqsel.knockout.earlier_rules import gives_saved_mean
from seqsel.knockout.matches import Match, PlayedMatch, Rules, Summary, summarise
from seqsel.present.document import Document, Section, Table
from seqsel.present.explanation import Explanation
from seqsel.present.report import page
from seqsel.present.report.designs import Designs
from seqsel.present.summary import undecided
from seqsel.procedures import Auto
from seqsel.procedures.base import MEASURED, best_is_picked, promised
from seqsel.result import Result
from seqsel.support.plain import as_json
from seqsel.support.text import label, percent, plus_minus

Played = Sequence[PlayedMatch]
_MAX_WARNINGS = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class Tournament:
    """Who won a tournament, and what is promised. Print it to read that."""

    status: str
    """One of "selected", "interrupted", "exhausted" and, in an error's `result`, "running"."""
    best: Name
    """The selected system; None unless one was selected."""
    options: dict[str, Any] | None
    """The pick's options, if there is a pick and it came from `grid`."""
    mean: float | None
    """The pick's mean in the final."""
    observations: int
    """The total of all finished matches."""
    rounds: list[dict[str, float]]
    """For each round: its `systems`, finished `matches`, their `confidence` and `observations`."""
    warnings: list[str]
    delta: float | None
    seed: int
    procedure: str
    _remark: str
    _rules: Rules = field(compare=False)
    _played: Played = field(compare=False)
    _by_earlier_rules: frozenset[tuple[int, int]] = field(default=frozenset(), compare=False)
    """The saved matches that another release's Auto may have played, by round and number."""

    @classmethod
    def _of(
        cls, rules: Rules, played: Played, status: str, remark: str, warnings: list[str]
    ) -> "Tournament":
        played = sorted(played, key=lambda finished: finished.match.key)
        delta = None
        if played:
            delta = played[-1].summary.delta
        best = options = mean = None
        if status == "selected":
            final = played[-1]
            best = rules.entrants.name(final.winner)
            mean = final.summary.mean
            remark = final.summary.remark
            options = dict(options_of(rules.entrants.system(final.winner))) or None
        return cls(
            status=status,
            best=best,
            options=options,
            mean=mean,
            observations=sum(summary.observations for _, summary in played),
            rounds=_rounds(rules, played),
            warnings=warnings + _warnings(played),
            delta=delta,
            seed=rules.seed,
            procedure=repr(rules.arguments["procedure"]),
            _remark=remark,
            _rules=rules,
            _played=played,
        )

    def match(self, name: Name) -> Result:
        """Play a system's last match again from its seed, and return the whole result."""
        return self._replay(*self._last_match(name))

    def explain(self, name: Name) -> Explanation:
        """Say how a system fared in its last match, which is played again from its seed."""
        match, summary = self._last_match(name)
        result = self._replay(match, summary)
        explanation = result.explain(name)
        where = f"In {match}, among {len(match.group):,} systems"
        if not agree(summarise(result), summary):
            winner = label(self._rules.entrants.name(int(match.group[summary.winner])))
            where += f", {winner} won by an earlier release's rules. By the present ones"
        status = explanation.status
        if status == "selected" and self.status != "selected":
            status = "in contention"  # It has won its match, but not yet the tournament.
        return replace(explanation, sentence=f"{where}: {explanation.sentence}", status=status)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold."""
        public = [member.name for member in fields(self) if not member.name.startswith("_")]
        plain: dict[str, Any] = as_json({name: getattr(self, name) for name in public})
        return plain

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline. To draw the final, it is played again."""
        document = self._document()
        if self.status == "selected":
            final = self._replay(*self._played[-1])
            section = Section("The final", Designs(final._snapshot).answer())
            document = replace(document, sections=[section])
        page.write(document, path)

    def __str__(self) -> str:
        return self._document().as_text()

    def _repr_html_(self) -> str:
        return self._document().as_html()

    def _document(self) -> Document:
        rows = [["round", "systems", "matches", "confidence", "observations"]]
        for count, row in enumerate(self.rounds, 1):
            rows.append(
                [
                    str(count),
                    f"{row['systems']:,}",
                    f"{row['matches']:,}",
                    percent(row["confidence"]),
                    f"{row['observations']:,}",
                ]
            )
        closing = []
        if self.mean is not None:
            closing.append("Only the mean is kept of a match: match(best) gives its interval.")
        if self.mean is not None and not isinstance(self._rules.arguments["delta"], float):
            closing.append(
                "Delta was a share of the leader's mean in each match. The promise gives its "
                "size in the final."
            )
        if not self._rules.arguments["checks"]:
            closing.append(UNCHECKED)
        closing.append(f"{self.observations:,} observations; seed {self.seed}.")
        answer, *promise = self._opening()
        return Document(
            answer=[answer],
            promise=promise,
            body=[Table(rows, ">>>>>")],
            warnings=self.warnings,
            footnotes=closing,
        )

    def _opening(self) -> list[str]:
        """Return the answer and, if there is a winner, the promise with any caution."""
        if self.mean is None or self.delta is None:
            return [f"No winner: {undecided(self.status)}.", label(self._remark)]
        rules = self._rules
        way = "largest"
        if rules.arguments["goal"] == "min":
            way = "smallest"
        objective = quantity(Estimand(rules.arguments["metric"]))
        answer = (
            f"Selected: {label(self.best)} (the {way} {objective} of {rules.entrants.count:,} "
            f"systems: {plus_minus(self.mean, math.inf)} in the final)."
        )
        grounds = f"proved as far as {label(self.procedure)} keeps its own promise in each match"
        if isinstance(rules.arguments["procedure"], Auto):
            grounds = MEASURED
        promise = promised(rules.confidence, best_is_picked(self.delta), grounds)
        lines = [answer, promise]
        if self._remark:
            lines.append(self._remark)
        return lines

    def __repr__(self) -> str:
        count = self._rules.entrants.count
        return f"<Tournament {self.status}: best={self.best!r} of {count:,} systems>"

    def _last_match(self, name: Name) -> tuple[Match, Summary]:
        entrant = self._rules.entrants.number(name)
        for match, summary in reversed(self._played):
            if entrant in match.group:
                return match, summary
        raise InputError(f"System {name!r} has not finished a match yet")

    def _replay(self, match: Match, summary: Summary) -> Result:
        """Play a match again, and refuse a result that does not fit its saved `summary`."""
        result = self._rules.play(match)
        is_same = agree(summarise(result), summary) or (
            match.key in self._by_earlier_rules and gives_saved_mean(self._rules, match, summary)
        )
        if not is_same:
            raise ModelError(
                f"Played again from its seed, {match} went otherwise. Either the model has "
                "changed, or it keeps state between runs, loops over a set of strings, or has "
                "randomness that the seed does not reach."
            )
        return result


def agree(one: Summary, other: Summary) -> bool:
    """Whether two plays of a match went alike, up to the rounding of different machines."""
    same = (one.winner, one.observations) == (other.winner, other.observations)
    return same and abs(one.mean - other.mean) <= 1e-9 * max(abs(one.mean), one.delta)


def _rounds(rules: Rules, played: Played) -> list[dict[str, float]]:
    """Add up the finished matches of each round."""
    sizes = [rules.entrants.count, *rules.match_counts()]
    rounds: dict[int, dict[str, float]] = {}
    for match, summary in played:
        if match.round not in rounds:
            rounds[match.round] = {
                "systems": sizes[match.round - 1],
                "matches": 0,
                "confidence": match.confidence,
                "observations": 0,
            }
        rounds[match.round]["matches"] += 1
        rounds[match.round]["observations"] += summary.observations
    return list(rounds.values())


def _warnings(played: Played) -> list[str]:
    """Return each warning once, those of later rounds first, since they bear most on the pick."""
    last_match: dict[str, Match] = {}
    for match, summary in reversed(played):
        for warning in summary.warnings:
            last_match.setdefault(warning, match)
    lines = [f"In {match}: {warning}" for warning, match in last_match.items()]
    shown = lines[:_MAX_WARNINGS]
    hidden = len(lines) - len(shown)
    if hidden:
        shown.append(f"Other matches gave {hidden:,} more warnings.")
    return shown
