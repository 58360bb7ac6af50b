"""Gather what the systems of one run have shown besides their observations, and put it in words.

Only what bears on observations that were used is taken in, so that neither workers nor the length
of a block can change what is said.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

from seqsel.adapters import left_out
from seqsel.core.requests import AskLeastRun, LeastRun, Remark
from seqsel.core.settings import Name
from seqsel.inspection import backlog, sameness, wording
from seqsel.inspection.findings import NOT_INSPECTED
from seqsel.inspection.last_look import LastLook, last_look
from seqsel.inspection.remarks import Remarks
from seqsel.inspection.results import numbers_in
from seqsel.inspection.watching import Watching
from seqsel.instruments import Reading, clocks
from seqsel.runtime.placement import Placement
from seqsel.runtime.report import Report, within
from seqsel.support.arrays import Floats, Indices
from seqsel.support.text import label, listing

_DISCARDED = (
    "The model emptied or cut its list of results, as at the end of a warm-up, after some had "
    "been used. To leave those out, give observe() the length of the warm-up as after=."
)


class Reports:
    """What is known of the models of one run, as of the observations that have been handed over."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._settings = placement.settings
        self._seen = placement.seen
        self.remarks = Remarks(placement.systems, self._settings.names)
        self._sameness = sameness.Sameness(self._settings)
        self._kept: dict[int, Report] = {}
        """The reports of closed systems, as far as they have anything to say."""
        self._lacking_first = set(self.remarks.expected)
        self._first: dict[int, Floats] = {}
        """The first observation of each system of replications."""
        self._last_looks: dict[int, tuple[int, LastLook]] = {}
        """Each with the number of observations that its system had then."""

    def count(self, systems: Sequence[int], block: Floats) -> None:
        """Count a block that is used, or was before the run was resumed."""
        self._seen.add(systems, block)
        self._sameness.add(systems, block)
        if self._lacking_first and block.shape[1]:
            for row, system in enumerate(systems):
                if system in self._lacking_first:
                    self._lacking_first.remove(system)
                    self._first[system] = block[row, :1].copy()

    def hand_over(self, systems: Sequence[int], block: Floats) -> dict[int, dict[int, Remark]]:
        """Count a block that the procedure is about to be given, with a row for each system.

        Return the remarks on it, by system and position.
        """
        self.count(systems, block)
        by_system: dict[int, dict[int, Remark]] = defaultdict(dict)
        if self.remarks.expected:
            for system in sorted(self.remarks.expected.intersection(systems)):
                by_system[system] = self._take_in_remarks(system, block.shape[1])
        if self._settings.crn == "matched":
            for system in systems:
                for place, position in self._take_in_sources(system):
                    by_system[system].setdefault(position, Remark()).sources.append(place)
        return {system: remarks for system, remarks in by_system.items() if remarks}

    def keep(self, system: int) -> None:
        """Keep what a system has reported, since it is about to be closed."""
        report = self._placement.report(system)
        if report.warnings or report.notes or report.discarded:
            self._kept[system] = Report(report.warnings, report.notes, discarded=report.discarded)

    def look_again(self, system: int) -> LastLook | None:
        """Run a system's first replication again, if that can be done, and count its backlog."""
        findings = self._placement.findings.get(system, NOT_INSPECTED)
        if not findings.can_run_again or system not in self._first:
            return None
        count = int(self._seen.counts[system])
        if system in self._last_looks and self._last_looks[system][0] == count:
            return self._last_looks[system][1]
        check = partial(
            last_look,
            findings=findings,
            first=self.remarks.on_first(system),
            numbers=numbers_in(self._first[system], self._settings),
            known=self._closings(system),
        )
        look = self._placement.examine(system, check)
        if look is not None:
            self._last_looks[system] = count, look
        return look

    def forget_first(self) -> None:
        """Compare no replication with its record, which was made with other random numbers."""
        self._last_looks.clear()
        self._first = {system: first[:0] for system, first in self._first.items()}

    def least_run(self, question: AskLeastRun) -> LeastRun | None:
        """Answer from what the models showed by the last observations that were handed over."""
        if self._settings.iid:
            return self.remarks.least_run(question.systems)
        readings: list[Reading] = []
        horizons = []
        for system in question.systems:
            readings += self._readings(system)[-1:]
            horizon = self._placement.report(system).horizon
            if 0 < horizon < self._seen.counts[system]:
                horizons.append(horizon)
        if not readings:
            return None
        least = clocks.least_run(readings, question.share, len(self._settings.names))
        judged = []
        if not least.warning:
            # Until the least run is over, a rush that will pass looks like overload.
            judged = [i for i in question.systems if self._seen.counts[i] >= least.observations]
        overloaded = []
        for system, queue in self._backlogs(judged).items():
            if queue.is_overload:
                overloaded.append((system, queue.clause))
        return replace(least, horizon=min(horizons, default=0), overloaded=tuple(overloaded))

    def is_overloaded(self, system: int) -> bool:
        """Whether a long run, so far, leaves ever more of the customers that its output is of."""
        queue = backlog.in_one_run(self._readings(system), backlog.is_of_waits(self._settings))
        return queue is not None and queue.is_overload

    def backlog_warnings(self, systems: Iterable[int]) -> list[str]:
        """Return a warning for each of `systems` that leaves too many waiting."""
        return [
            f"{label(self._settings.names[system])} has a backlog: {queue.clause}. {queue.advice}"
            for system, queue in self._backlogs(systems).items()
        ]

    def left_out(self, systems: Iterable[int]) -> list[str]:
        """Return a note for each of `systems` of whose records `observe` has left some out."""
        notes = []
        for system in systems:
            for reading in self._readings(system)[-1:]:
                notes.append(left_out.account(self._settings.names[system], reading.records))
        return [note for note in notes if note]

    def caveats(self, dropped: Indices) -> list[str]:
        """Return what the systems' way of running does to the promise."""
        said: dict[int, list[str]] = defaultdict(list)
        for system, report in self._all_reports().items():
            used = int(self._seen.counts[system])
            said[system] += within(report.warnings, used)
            if dropped[system] < report.discarded < used:
                said[system].append(_DISCARDED)
        for system, findings in self._placement.findings.items():
            if findings.warnings:
                said[system] += findings.warnings
        for system, (_, look) in self._last_looks.items():
            is_told = any(wording.NOT_INDEPENDENT in text for text in said[system])
            if look.differs and not is_told:
                said[system].append(wording.LEFTOVERS)
        caveats = self._by_text(said)
        twins = self._placement.twins
        if twins:
            caveats.append(
                f"{listing(twins)} were made from one function in a loop, so all see the loop's "
                "last values and are the same design. Use seqsel.grid(), or bind the value as in "
                "`lambda rng, n=n: ...`."
            )
        elif self._sameness.holds(self._seen.counts):
            caveats.append(sameness.WARNING)
        return caveats

    def notes(self) -> list[str]:
        """Return what could not be watched in the race."""
        said = {}
        for system, report in self._all_reports().items():
            said[system] = within(report.notes, int(self._seen.counts[system]))
        return self._by_text(said)

    def sources(self, systems: Iterable[int]) -> list[str]:
        """Return the places at which the observations that were used drew matched numbers."""
        places: set[str] = set()
        for system in systems:
            places.update(place for place in self.remarks.sources[system] if place)
        # Shorter first puts the lines of a file in their order.
        return sorted(places, key=lambda place: (len(place), place))

    def _take_in_remarks(self, system: int, width: int) -> dict[int, Remark]:
        """Take in the remarks on a system's last `width` replications; return them by position."""
        end = int(self._seen.counts[system])
        reported = self._placement.report(system).remarks
        watching = self._watching(system)
        new = {}
        for position in range(end - width, end):
            if position not in reported:
                continue
            remark = reported[position]
            if watching is not None:
                remark = self.remarks.as_if_serial(system, position, remark, watching)
            if remark != Remark():
                self.remarks.check_starts(system, remark)
                self.remarks.add(system, position, remark)
                new[position] = replace(remark, sources=[])
        self.remarks.reach(system, end)
        return new

    def _take_in_sources(self, system: int) -> list[tuple[str, int]]:
        """Return the sources that are new among the observations that were used, and where."""
        known = self.remarks.sources[system]
        reported = self._placement.report(system).sources
        if len(reported) == len(known) and known.issuperset(reported):
            return []
        used = self._seen.counts[system]
        new = sorted(place for place in reported.keys() - known if reported[place] < used)
        known.update(new)
        return [(place, reported[place]) for place in new]

    def _watching(self, system: int) -> Watching | None:
        watching = self._placement.watching
        if watching is None:
            return None
        return watching.given(self._placement.findings.get(system, NOT_INSPECTED))

    def _closings(self, system: int) -> Sequence[Remark]:
        watching = self._watching(system)
        if system in self._last_looks:
            looked = self._last_looks[system][1].closings
            if len(looked) >= backlog.RUNS_COUNTED:
                return looked
        if watching is None:
            return []
        return self.remarks.closings(system, watching)

    def _backlogs(self, systems: Iterable[int]) -> dict[int, backlog.Backlog]:
        of_waits = backlog.is_of_waits(self._settings)
        backlogs = {}
        for system in systems:
            at_closing = backlog.at_closing(self._closings(system), of_waits)
            queue = at_closing or backlog.in_one_run(self._readings(system), of_waits)
            if queue is not None:
                backlogs[system] = queue
        return backlogs

    def _readings(self, system: int) -> Sequence[Reading]:
        """Return the readings up to the last observation that was handed over."""
        readings = self._placement.report(system).readings
        end = bisect_right(readings, self._seen.counts[system], key=attrgetter("since"))
        return readings[:end]

    def _all_reports(self) -> dict[int, Report]:
        for system in self._placement.systems:
            self.keep(system)
        return dict(sorted(self._kept.items()))

    def _by_text(self, said: Mapping[int, Iterable[str]]) -> list[str]:
        """Say each thing once, after the names of all the systems that it holds for."""
        names: dict[str, dict[Name, None]] = defaultdict(dict)
        for system, texts in said.items():
            for text in texts:
                names[text][self._settings.names[system]] = None
        return [f"{listing(list(named))}: {text}" for text, named in names.items()]
