"""How a search ended, and the ways to look at that."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from seqsel.errors import InputError
from seqsel.present.explanation import Explanation
from seqsel.present.report import canvas, page
from seqsel.questions.search import pictures
from seqsel.questions.search.findings import Findings
from seqsel.questions.search.space import Design
from seqsel.questions.search.wording import Account
from seqsel.result import Result
from seqsel.support import extras
from seqsel.support.plain import as_json
from seqsel.support.text import label

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, repr=False)
class Search:
    """The design that a search found, and what is promised of it. Print it to read that."""

    status: str
    """As for a `Result`. Only "selected" is confirmed."""
    best: str | None
    """The name of the pick; None unless it was confirmed."""
    leader: str | None
    """The best design so far, which is no decision unless it is `best`."""
    options: dict[str, Any] | None
    """Those of the pick, or else of the leader. None if no design met the limits."""
    mean: float | None
    """The pick's objective: its cost, or its estimate from fresh seeds alone."""
    observations: int
    """The total, of exploring and confirming."""
    visited: int
    """How many designs were simulated."""
    finalists: list[str]
    """The best designs of the exploration, with its leader first."""
    failed: list[str] = field(default_factory=list)
    """The designs that are out, for an error that `catch` names or an infinite loss."""
    warnings: list[str]
    delta: float | None
    seed: int | None
    final: Result | None = field(compare=False)
    """The last race that the pick or leader ran in; None if it came to none."""
    races: list[Result] = field(compare=False)
    """All the races, in order."""
    reused: int = field(default=0, compare=False)
    """How many of the observations came from the store."""
    _account: Account = field(compare=False)

    @classmethod
    def _of(cls, found: Findings, status: str) -> "Search":
        account = Account(found, status)
        space = found.space
        leader = options = best = mean = None
        if account.leader is not None:
            leader = space.name(account.leader)
            options = space.values(account.leader)
        if status == "selected":
            best = leader
            mean = float(account.estimate.means[0])
        return cls(
            status=status,
            best=best,
            leader=leader,
            options=options,
            mean=mean,
            observations=found.observations,
            visited=len(account.visited),
            finalists=list(map(space.name, found.finalists)),
            failed=list(map(space.name, sorted(space.failed))),
            warnings=account.warnings,
            delta=account.delta,
            seed=found.settings.seed,
            final=account.final,
            races=[race.result for race in found.races.done],
            reused=found.reused,
            _account=account,
        )

    def explain(self, name: str | Mapping[str, Any]) -> Explanation:
        """Say how a design fared in its last race. Give its name, or its options."""
        found = self._account.found
        design = self._design(name)
        race = found.last_race(design)
        if race is not None and design not in found.space.failed:
            why = race.result.explain(found.space.name(design))
            number = next(number for number, done in enumerate(found.races.done, 1) if done is race)
            return replace(why, sentence=f"In race {number}: {why.sentence}")
        status: Any = "dropped"
        if self.best is None and design not in found.space.failed:
            status = "in contention"
        sentence = self._account.why_not_raced(design)
        return Explanation(
            system=found.space.name(design), status=status, stage=0, sentence=sentence
        )

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row for each design that was simulated."""
        pandas = extras.require("pandas", extra="pandas", purpose="to_frame()")
        frame: DataFrame = pandas.DataFrame(self._columns()).set_index("system")
        return frame

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold."""
        public = [member.name for member in fields(self) if member.compare]
        plain = {name: getattr(self, name) for name in public}
        account = self._account
        plain["reused"] = self.reused
        plain["notes"] = account.notes()
        plain["promise"] = "\n".join(account.verdict())
        plain["steps"] = [step._asdict() for step in account.steps()]
        plain["final"] = None
        if self.final is not None:
            plain["final"] = self.final.to_dict()
        return dict(as_json(plain))

    def plot(self) -> "Figure":
        """Draw the search's progress, the pick's options, and what a step in each would do."""
        return canvas.figure(pictures.of_the_search(self._account))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline, with the same and with every design tried."""
        document = self._account.document(most_steps=None)
        page.write(replace(document, sections=pictures.sections(self._account)), path)

    def __str__(self) -> str:
        return self._account.document().as_text()

    def __repr__(self) -> str:
        return f"<Search {self.status}: best={self.best!r}, {self.visited:,} designs visited>"

    def _repr_html_(self) -> str:
        return self._account.document().as_html()

    def _columns(self) -> dict[str, list[Any]]:
        return self._account.columns()

    def _design(self, name: str | Mapping[str, Any]) -> Design:
        """Return the design with these options, or the one of this name that the search came to."""
        account = self._account
        space = account.found.space
        if isinstance(name, Mapping):
            return space.design(name, "The design to explain")
        known: list[Design] = []
        for race in account.found.races.done:
            known += race.field
        if account.leader is not None:
            known += space.neighbours(account.leader)
        for design in (*known, *account.visited, *space.failed):
            if space.name(design) == name:
                return design
        message = f"The search did not come to a design named {name!r}."
        if self.leader:
            message += f" Names are written like {label(self.leader)!r}."
        raise InputError(message)
