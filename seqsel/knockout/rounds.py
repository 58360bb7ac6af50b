"""The knockout tournament of Zhong and Hong (2022): only each match's winner goes on."""

import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seqsel._version import __version__
from seqsel.adapters.default_crn import resolved_crn
from seqsel.adapters.systems import Systems
from seqsel.core.settings import MAX_SYSTEMS, Crn, Settings
from seqsel.errors import InputError, SeqselError
from seqsel.knockout.earlier_rules import gives_saved_mean
from seqsel.knockout.entrants import Entrants
from seqsel.knockout.matches import Match, Rules, Summary
from seqsel.knockout.standings import Tournament, agree
from seqsel.procedures import OCBA, Auto, ChickInoue, CompareWithStandard, Procedure, or_default
from seqsel.runtime.listener import Listener, ProgressOption
from seqsel.runtime.parallel import hash_seed
from seqsel.runtime.parallel.pool import Pool
from seqsel.selection import start
from seqsel.support.checks import Goal, whole_number
from seqsel.trace.frames import FilePath
from seqsel.trace.progress_file import Format, ProgressFile

if TYPE_CHECKING:
    from distributed import Client

_FORMAT = Format("tournament", 1, entries="matches", redone="its match will be played again")
_HOW_TO_SAVE = "Give trace= to save finished matches, so that a tournament can go on later."


def tournament(
    systems: Systems,
    *,
    delta: float | str | None = None,
    goal: Goal,
    metric: str | None = None,
    confidence: float = 0.95,
    procedure: Procedure | None = None,
    group_size: int = 100,
    seed: int | None = None,
    crn: Crn | None = None,
    iid: bool = False,
    warmup: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    checks: bool = True,
    trace: FilePath | None = None,
    progress: ProgressOption = None,
    **not_for_this: Any,
) -> Tournament:
    """Pick the best of very many systems, by rounds of matches that are each a `select`.

    The arguments are those of `select`, but for these:

    Args:
        delta: A share such as "2%" is of the leader's mean in each match.
        confidence: That of the whole tournament. Each match is played at a higher one.
        group_size: The most systems in a match. With 2, an odd one out makes a match of three.
        workers: A number of processes or a `dask.distributed.Client`, to play whole matches. By
            default, and with 1, they are played in this process. The result is the same.
        trace: A file to save finished matches in. If it exists, the tournament goes on from it.
    """
    _check_options(group_size, procedure, not_for_this)
    entrants, file = Entrants(systems), None if trace is None else ProgressFile(trace, _FORMAT)
    saved = file.question if file else {}
    if seed is None:
        seed = saved.get("seed", secrets.randbelow(2**32))
    procedure = or_default(procedure)
    crn = resolved_crn(
        saved.get("crn") if crn is None else crn,
        list(map(entrants.system, entrants.numbers()[:group_size].tolist())),
        uses_differences=isinstance(procedure, Auto),
    )
    question: dict[str, Any] = {"goal": goal, "metric": metric, "crn": crn, "iid": iid}
    question["warmup"] = warmup
    given: dict[str, Any] = {"delta": delta, "confidence": confidence, "seed": seed}
    settings = Settings(names=(0, 1), **given, **question)
    assert settings.seed is not None
    question = {key: getattr(settings, key) for key in question}
    delta = settings.delta or delta
    arguments: dict[str, Any] = question | {
        "delta": delta,
        "procedure": procedure,
        "isolate": isolate,
        "checks": checks,
    }
    rules = Rules(entrants, int(group_size), settings.confidence, settings.seed, arguments)
    if checks and isolate is not False and (overwritten := entrants.overwritten(settings)):
        raise InputError(
            f"The systems were made in a loop that sets {overwritten}, and a match would see only "
            "the last value. Pass it as an option of seqsel.grid()."
        )

    first_round = rules.draw(1, entrants.numbers())
    # What `select` would refuse is refused now, before any file is made or process started.
    start(rules.systems(first_round[0]), confidence=first_round[0].confidence, **arguments)
    with Pool(rules, 1 if workers is None else workers) as pool:
        if file:
            question |= {"delta": delta, "confidence": rules.confidence, "seed": rules.seed}
            question |= {"procedure": repr(procedure), "group_size": rules.group_size}
            file.begin({"systems": entrants.digest()} | question, release=__version__)
        return _Run(rules, pool, file, progress).to_the_end(first_round)


def _check_options(group_size: int, procedure: Procedure | None, others: dict[str, Any]) -> None:
    if "subject_to" in others:
        raise InputError(
            "A tournament cannot test limits, since a match might leave no winner. Use select() "
            "with subject_to=, or cheapest() if the costs are known."
        )
    if others:
        raise TypeError(f"tournament() got an unexpected keyword argument {next(iter(others))!r}")
    if whole_number("group_size", group_size, 2) > MAX_SYSTEMS:
        raise InputError(f"group_size must be at most {MAX_SYSTEMS:,}, not {group_size:,}")
    if isinstance(procedure, OCBA | ChickInoue | CompareWithStandard):
        raise InputError(
            f"{type(procedure).__name__} makes no promise to pick the best of a match. "
            "Use Auto, or another procedure that does."
        )


class _Undecided(Exception):
    """A match ended without a winner. The arguments are its status, and why."""


class _Run:
    def __init__(
        self,
        rules: Rules,
        pool: Pool[Match, Summary],
        file: ProgressFile | None,
        progress: ProgressOption,
    ) -> None:
        self._rules, self._pool, self._file = rules, pool, file
        entries = file.entries if file else []
        self._saved = {(round, number): Summary(*rest) for round, number, *rest in entries}
        is_other_release = file is not None and file.question.get("release") != __version__
        rules_may_differ = is_other_release and isinstance(rules.arguments["procedure"], Auto)
        self._by_earlier_rules = frozenset(self._saved if rules_may_differ else ())
        self._played: list[tuple[Match, Summary]] = []
        self._warnings: list[str] = []
        self._checks_hash_seed = pool.parcel is not None and hash_seed.may_matter(pool.parcel)
        self._listener = Listener(
            progress, lambda: Tournament._of(rules, self._played, "running", "", self._warnings)
        )
        shows = self._listener.shows
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._shows = sys.stderr is not None and (on_terminal if shows is None else shows)

    def to_the_end(self, matches: list[Match]) -> Tournament:
        try:
            with self._progress() as self._advance:
                self._play_rounds(matches)
        except KeyboardInterrupt:
            how = "The same call goes on from there." if self._file else _HOW_TO_SAVE
            return self._result("interrupted", f"It was stopped on request. {how}")
        except _Undecided as undecided:
            return self._result(*undecided.args)
        except SeqselError as error:
            error.result = self._result("running", "An error ended it.")
            raise
        return self._result("selected", "")

    def _play_rounds(self, matches: list[Match]) -> None:
        winners = self._winners(matches)
        for round in range(2, len(self._rules.match_counts()) + 1):
            winners = self._winners(self._rules.draw(round, np.sort(winners)))

    def _winners(self, matches: list[Match]) -> list[int]:
        saved, before = self._saved, len(self._played)
        self._played += [(match, saved[match[:2]]) for match in matches if match[:2] in saved]
        if self._played and not before:
            self._check_the_model()
        to_play = [match for match in matches if match[:2] not in saved]
        for position, summary in self._pool.outcomes(to_play, str):
            self._record(to_play[position], summary)
        return [int(match.group[summary.winner]) for match, summary in self._played[before:]]

    def _record(self, match: Match, summary: Summary) -> None:
        if summary.status != "selected":
            raise _Undecided(summary.status, f"In {match}: {summary.remark}")
        self._played.append((match, summary))
        if self._file:
            self._file.add([match.round, match.number, *summary])
        self._advance(match)
        if self._listener.asks_to_stop():
            raise KeyboardInterrupt
        if self._checks_hash_seed:
            self._checks_hash_seed = False
            if not agree(self._rules(match), summary):
                self._warnings.append(hash_seed.WARNING)

    def _check_the_model(self) -> None:
        """Play the quickest of the saved matches again, since the file does not hold the model."""
        match, saved = min(self._played, key=lambda pair: pair[1].observations)
        for _, summary in self._pool.outcomes([match], str):
            is_same = agree(summary, saved) or (
                match[:2] in self._by_earlier_rules and gives_saved_mean(self._rules, match, saved)
            )
            if not is_same:
                self._warnings.append(
                    f"The saved matches may be of another model: played again, {match} went "
                    "otherwise. If the model has changed, this result is no guide: delete the "
                    "file, or choose another trace=."
                )

    def _result(self, status: str, remark: str) -> Tournament:
        if self._file:
            self._file.write()
            self._warnings += filter(None, [self._file.failure])
        result = Tournament._of(self._rules, self._played, status, remark, self._warnings)
        return replace(result, _by_earlier_rules=self._by_earlier_rules)

    @contextmanager
    def _progress(self) -> Iterator[Any]:
        """Yield what to call after each match."""
        if not self._shows:
            yield lambda match: None
            return
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        counts, console = self._rules.match_counts(), Console(file=sys.stderr)
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        threads = sys.platform != "emscripten"  # Python in a browser has none to draw the bar.
        with Progress(
            *columns, console=console, redirect_stdout=False, auto_refresh=threads
        ) as bar:
            task = bar.add_task("Matches", total=sum(counts))
            yield lambda match: bar.update(
                task,
                refresh=not threads,
                completed=len(self._played),
                description=f"Round {match.round} of {len(counts)}",
            )
