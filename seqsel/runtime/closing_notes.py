"""What a run says of its models when it stops: warnings, what is left out, and what was matched."""

from collections.abc import Callable, Iterator

from seqsel.adapters import own_percentiles
from seqsel.core import counters
from seqsel.core.engine import Engine
from seqsel.core.estimands import Estimand
from seqsel.core.events import CAVEAT, MISSING, SOURCES
from seqsel.core.ledger import Ledger
from seqsel.inspection.findings import NOT_INSPECTED
from seqsel.runtime.placement import Placement
from seqsel.runtime.reports import Reports
from seqsel.snapshot import leader_of
from seqsel.support.text import listing, merged

_MOST_TOLD = 3
_OUT_OF_REACH = (
    "it draws none through the functions of `random` or `numpy.random`, or from a generator that "
    "it makes from its seed"
)
_UNCHECKED = "with the checks off, only a generator that has the very seed of its run is matched"


def picks(ledger: Ledger, is_decided: bool) -> list[int]:
    """Return the systems that a result recommends: those that are left, or else the leader."""
    survivors = _survivors(ledger)
    if ledger.settings.study is not None:
        # A what-if recommends none, so one scenario stands for its model.
        return survivors[:1]
    if is_decided:
        return survivors[: ledger.settings.subset]
    leader = leader_of(ledger)
    if leader is None:
        return []
    return [ledger.settings.index[leader]]


class ClosingNotes:
    """Adds them to the ledger of an engine that is about to stop."""

    def __init__(self, engine: Engine, placement: Placement, reports: Reports) -> None:
        self._engine = engine
        self._ledger = engine.ledger
        self._placement = placement
        self._reports = reports

    def for_good(self) -> None:
        """Add those of a run that cannot go on."""
        backlogs = self._of_survivors(self._reports.backlog_warnings, most=None)
        self._add(backlogs)
        account, count = self._left_out()
        if account:
            self._engine.note(" ".join(account), kind=MISSING, missing=count)
        self._add_sources()

    def for_now(self) -> list[str]:
        """Add those of a run that may go on, and return what is to be said only in its stop.

        A warning is for good, so while a survivor may yet lose, its backlog is only told of there.
        Nor are the counts of what is left out final.
        """
        self._add([])
        self._add_sources()
        account, _ = self._left_out()
        return account + self._of_survivors(self._reports.backlog_warnings, _MOST_TOLD)

    def _add(self, backlogs: list[str]) -> None:
        for caveat in self._reports.caveats(self._ledger.dropped) + backlogs:
            self._engine.note(caveat, warning=True, kind=CAVEAT)
        for text in [*self._reports.notes(), self._placement.untouched()]:
            if text:
                self._engine.note(text)
        self._add_on_metrics()
        if self._placement.stored is not None:
            store = self._placement.stored.store
            store.save()
            for text in store.notes:
                self._engine.note(text)
            for text in store.warnings:
                self._engine.note(text, warning=True, kind=CAVEAT)

    def _add_on_metrics(self) -> None:
        """Name what is no metric, and the metrics that may not be what they seem."""
        presence = self._ledger.presence
        for text, is_warning in presence.left_out():
            self._engine.note(text, warning=is_warning)
        for text in [*presence.sometimes_absent(), *self._keys_never_counted()]:
            self._engine.note(text, warning=True)
        study = self._ledger.settings.study
        if study is not None:
            metrics = filter(study.keeps, presence.metrics)
            remark = own_percentiles.remark(self._placement.systems.get(0), metrics)
            if remark:
                self._engine.note(remark)

    def _keys_never_counted(self) -> Iterator[str]:
        """Yield a warning for each named key that no `Counter` has had, as if it were misspelt."""
        totals = self._ledger.metrics.totals()
        zeros = counters.zeros_among(key.metric for key in totals if key.metric)
        for name in self._ledger.settings.wanted:
            if not name:
                continue
            total = totals.get(Estimand(name))
            if counters.zero_for(name, zeros) and total and not total.totals.any():
                yield f"No Counter had any {name!r}, so it is zero throughout. Is it spelt right?"

    def _left_out(self) -> tuple[list[str], int]:
        """Return sentences on what the means leave out, and the runs that had no value."""
        runs, count = self._reports.remarks.missing(self._placement.seen.counts)
        records = self._of_survivors(self._reports.left_out, _MOST_TOLD)
        return [sentence for sentence in (runs, *records) if sentence], count

    def _add_sources(self) -> None:
        ledger = self._ledger
        if ledger.settings.crn != "matched" or not ledger.total:
            return
        places = self._reports.sources(picks(ledger, self._engine.verdict is not None))
        if ledger.settings.study is not None or not places:
            places = self._reports.sources(range(len(ledger.settings.names)))
        if places:
            text = f"Random numbers were matched for each source that was found: {listing(places)}."
            self._engine.note(text, warning=False, kind=SOURCES, **{SOURCES: len(places)})
        else:
            text = f"No source of random numbers in the model was matched, since {self._why_not()}."
            self._engine.note(f"{text} The designs had a common seed.", kind=SOURCES)

    def _why_not(self) -> str:
        if not self._ledger.settings.checks and self._ledger.settings.iid:
            return _UNCHECKED
        return self._placement.findings.get(0, NOT_INSPECTED).why_unmatched or _OUT_OF_REACH

    def _of_survivors(self, tell: Callable[[list[int]], list[str]], most: int | None) -> list[str]:
        """Return what there is to tell of the survivors. In a `what_if`, all of them matter."""
        settings = self._ledger.settings
        survivors = _survivors(self._ledger)
        if settings.study is not None:
            told = []
            for system in survivors:
                told += [(settings.names[system], text) for text in tell([system])]
            return list(merged(told).values())
        texts = tell(survivors)
        if most is None or len(texts) <= most:
            return texts
        return [*texts[:most], f"The like holds for {len(texts) - most:,} more."]


def _survivors(ledger: Ledger) -> list[int]:
    """Return the systems that are in contention, and have given an observation."""
    return [int(system) for system in (ledger.alive & (ledger.counts > 0)).nonzero()[0]]
