"""The knockout tournament of Zhong and Hong (2022): only each match's winner goes on.

One selection compares every pair of its systems, which is too much for a very large field. So the
field is split into groups, each group plays a match that is an ordinary `select`, and the winners
are split again. The matches of a round are independent, so workers can play them side by side.
"""

import functools
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from seqsel._version import __version__
from seqsel.adapters.default_crn import resolved_crn
from seqsel.adapters.systems import Systems
from seqsel.core.settings import MAX_SYSTEMS, Crn, Settings
from seqsel.errors import InputError, SeqselError
from seqsel.knockout.earlier_rules import gives_saved_mean
from seqsel.knockout.entrants import Entrants
from seqsel.knockout.matches import Match, PlayedMatch, Rules, Summary
from seqsel.knockout.standings import Tournament, agree
from seqsel.procedures import OCBA, Auto, ChickInoue, CompareWithStandard, Procedure, or_default
from seqsel.runtime.listener import Listener, ProgressOption
from seqsel.runtime.parallel import hash_seed
from seqsel.runtime.parallel.pool import Pool
from seqsel.selection import start
from seqsel.support.checks import Goal, known_arguments, whole_number
from seqsel.trace.frames import FilePath
from seqsel.trace.progress_file import Format, ProgressFile

if TYPE_CHECKING:
    from distributed import Client

_FORMAT = Format("tournament", 1, entries="matches", redone="its match will be played again")
_HOW_TO_SAVE = "Give trace= to save finished matches, so that a tournament can go on later."
_Arguments = ParamSpec("_Arguments")


def _without_limits(question: Callable[_Arguments, Tournament]) -> Callable[_Arguments, Tournament]:
    """Refuse `subject_to` with its reason, since it is an argument of `select` and no slip."""

    @functools.wraps(question)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Tournament:
        if "subject_to" in kwargs:
            raise InputError(
                "A tournament cannot test limits, since a match might leave no winner. Use "
                "select() with subject_to=, or cheapest() if the costs are known."
            )
        return question(*args, **kwargs)

    return checked


@_without_limits
@known_arguments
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
    _check_options(group_size, procedure)
    entrants = Entrants(systems)
    file = None
    saved: dict[str, Any] = {}
    if trace is not None:
        file = ProgressFile(trace, _FORMAT)
        saved = file.question
    if seed is None:
        seed = saved.get("seed", secrets.randbelow(2**32))
    if crn is None:
        crn = saved.get("crn")
    procedure = or_default(procedure)
    sample = [entrants.system(number) for number in entrants.numbers()[:group_size].tolist()]
    crn = resolved_crn(crn, sample, uses_differences=isinstance(procedure, Auto))

    # The settings of two nameless systems check the question, and put it in its plain form.
    settings = Settings(
        names=(0, 1),
        delta=delta,  # type: ignore[arg-type]
        confidence=confidence,
        seed=seed,
        goal=goal,
        metric=metric,
        crn=crn,
        iid=iid,
        warmup=warmup,
    )
    assert settings.seed is not None
    question: dict[str, Any] = {
        "goal": settings.goal,
        "metric": settings.metric,
        "crn": settings.crn,
        "iid": settings.iid,
        "warmup": settings.warmup,
        "delta": settings.delta or delta,
    }
    arguments = dict(question)
    arguments |= {"procedure": procedure, "isolate": isolate, "checks": checks}
    rules = Rules(entrants, int(group_size), settings.confidence, settings.seed, arguments)
    if checks and isolate is not False:
        _refuse_overwritten(entrants, settings)

    first_round = rules.draw(1, entrants.numbers())
    # What `select` would refuse is refused now, before any file is made or process started.
    start(rules.systems(first_round[0]), confidence=first_round[0].confidence, **arguments)
    if workers is None:
        workers = 1
    with Pool(rules, workers) as pool:
        if file:
            question |= {"confidence": rules.confidence, "seed": rules.seed}
            question |= {"procedure": repr(procedure), "group_size": rules.group_size}
            file.begin({"systems": entrants.digest()} | question, release=__version__)
        return _Run(rules, pool, file, progress).to_the_end(first_round)


def _refuse_overwritten(entrants: Entrants, settings: Settings) -> None:
    overwritten = entrants.overwritten(settings)
    if overwritten:
        raise InputError(
            f"The systems were made in a loop that sets {overwritten}, and a match would see only "
            "the last value. Pass it as an option of seqsel.grid()."
        )


def _check_options(group_size: int, procedure: Procedure | None) -> None:
    if whole_number("group_size", group_size, 2) > MAX_SYSTEMS:
        raise InputError(f"group_size must be at most {MAX_SYSTEMS:,}, not {group_size:,}")
    if isinstance(procedure, OCBA | ChickInoue | CompareWithStandard):
        raise InputError(
            f"{type(procedure).__name__} makes no promise to pick the best of a match. "
            "Use Auto, or another procedure that does."
        )


class _Undecided(Exception):
    """A match ended without a winner."""

    def __init__(self, status: str, remark: str) -> None:
        super().__init__(status, remark)
        self.status = status
        self.remark = remark


class _Run:
    """Plays the rounds of one tournament, and saves each match as it ends."""

    def __init__(
        self,
        rules: Rules,
        pool: Pool[Match, Summary],
        file: ProgressFile | None,
        progress: ProgressOption,
    ) -> None:
        self._rules = rules
        self._pool = pool
        self._file = file
        self._saved: dict[tuple[int, int], Summary] = {}
        """The matches that the file already holds, by round and number."""
        self._by_earlier_rules: frozenset[tuple[int, int]] = frozenset()
        if file is not None:
            for round, number, *summary in file.entries:
                self._saved[round, number] = Summary(*summary)
            is_other_release = file.question.get("release") != __version__
            if is_other_release and isinstance(rules.arguments["procedure"], Auto):
                self._by_earlier_rules = frozenset(self._saved)
        self._played: list[PlayedMatch] = []
        self._warnings: list[str] = []
        self._checks_hash_seed = pool.parcel is not None and hash_seed.may_matter(pool.parcel)
        self._listener = Listener(
            progress, lambda: Tournament._of(rules, self._played, "running", "", self._warnings)
        )
        self._shows = _shows_progress(self._listener.shows)

    def to_the_end(self, matches: list[Match]) -> Tournament:
        """Play from the first round's `matches` on, and return how the tournament ended."""
        try:
            with self._progress() as advance:
                self._advance = advance
                self._play_rounds(matches)
        except KeyboardInterrupt:
            how = _HOW_TO_SAVE
            if self._file:
                how = "The same call goes on from there."
            return self._result("interrupted", f"It was stopped on request. {how}")
        except _Undecided as undecided:
            return self._result(undecided.status, undecided.remark)
        except SeqselError as error:
            error.result = self._result("running", "An error ended it.")
            raise
        return self._result("selected", "")

    def _play_rounds(self, matches: list[Match]) -> None:
        winners = self._winners(matches)
        for round in range(2, len(self._rules.match_counts()) + 1):
            winners = self._winners(self._rules.draw(round, np.sort(winners)))

    def _winners(self, matches: list[Match]) -> list[int]:
        """Play those matches of a round that are not saved, and return the winners of all."""
        before = len(self._played)
        to_play = []
        for match in matches:
            if match.key in self._saved:
                self._played.append(PlayedMatch(match, self._saved[match.key]))
            else:
                to_play.append(match)
        if self._played and not before:
            self._check_the_model()
        for position, summary in self._pool.outcomes(to_play, str):
            self._record(to_play[position], summary)
        return [played.winner for played in self._played[before:]]

    def _record(self, match: Match, summary: Summary) -> None:
        if summary.status != "selected":
            raise _Undecided(summary.status, f"In {match}: {summary.remark}")
        self._played.append(PlayedMatch(match, summary))
        if self._file:
            self._file.add([match.round, match.number, *summary])
        self._advance(match)
        if self._listener.asks_to_stop():
            raise KeyboardInterrupt
        if self._checks_hash_seed:
            # One match is played again here, where strings may hash otherwise than in a worker.
            self._checks_hash_seed = False
            if not agree(self._rules(match), summary):
                self._warnings.append(hash_seed.WARNING)

    def _check_the_model(self) -> None:
        """Play the quickest of the saved matches again, since the file does not hold the model."""
        match, saved = min(self._played, key=lambda played: played.summary.observations)
        for _, summary in self._pool.outcomes([match], str):
            is_same = agree(summary, saved) or (
                match.key in self._by_earlier_rules and gives_saved_mean(self._rules, match, saved)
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
            if self._file.failure:
                self._warnings.append(self._file.failure)
        result = Tournament._of(self._rules, self._played, status, remark, self._warnings)
        return replace(result, _by_earlier_rules=self._by_earlier_rules)

    @contextmanager
    def _progress(self) -> Iterator[Callable[[Match], None]]:
        """Yield what to call after each match."""
        if not self._shows:
            yield lambda match: None
            return
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        counts = self._rules.match_counts()
        console = Console(file=sys.stderr)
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


def _shows_progress(wish: bool | None) -> bool:
    """Whether to draw a bar: as the user wishes, and otherwise only on a terminal."""
    if sys.stderr is None:
        return False
    if wish is None:
        return sys.stderr.isatty()
    return wish
