"""Ask and tell: select among systems that some other program simulates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqsel.core import observations, records
from seqsel.core.columns import are_customers
from seqsel.core.customers import totalled
from seqsel.core.engine import Engine
from seqsel.core.events import Event
from seqsel.core.limits import Limit, one_sided
from seqsel.core.requests import Stages
from seqsel.core.settings import Name, Settings, plain_name
from seqsel.errors import InputError, ObservationError
from seqsel.procedures import Procedure, or_default
from seqsel.result import Result
from seqsel.support.arrays import Floats
from seqsel.support.checks import Goal


@dataclass(frozen=True)
class Request:
    """The next `count` observations of `system` are wanted."""

    system: Name
    count: int


class Controller:
    """Decides which observations are needed, and who wins. It simulates nothing.

    The arguments are those of `select`. Pass `iid=True` if each observation is an independent
    replication, and `crn=True` if the systems share their random numbers.
    """

    def __init__(
        self,
        names: Iterable[Name],
        *,
        delta: float | str | None = None,
        goal: Goal,
        metric: str | None = None,
        per: str | None = None,
        subject_to: Iterable[Limit] = (),
        confidence: float = 0.95,
        procedure: Procedure | None = None,
        crn: bool = False,
        iid: bool = False,
        subset: int = 1,
        warmup: int | None = None,
        budget: int | None = None,
        seed: int | None = None,
    ) -> None:
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise InputError(f"names must be a list of the systems' names, not {names!r}")
        settings = Settings(
            names=tuple(map(plain_name, names)),
            delta=delta,  # type: ignore[arg-type]
            goal=goal,
            metric=metric,
            per=per,
            limits=one_sided(subject_to),
            confidence=confidence,
            crn=crn,
            iid=iid,
            subset=subset,
            warmup=warmup,
            seed=seed,
        )
        self._engine = Engine(settings, or_default(procedure), budget)
        self._engine.conclude()
        self._asked: tuple[int, int] | None = None
        """The number of the system and the count of the request that awaits its answer."""
        self._row: list[Floats] = []
        """The answers so far of a stage, which goes to the engine once all systems have theirs."""

    @property
    def result(self) -> Result:
        """The state so far."""
        return Result._of(self._engine.ledger)

    @property
    def budget(self) -> int | None:
        """The cap on the total of observations. Raise it to go on after it is spent."""
        return self._engine.budget

    @budget.setter
    def budget(self, budget: int | None) -> None:
        self._engine.budget = budget

    def ask(self) -> Request | None:
        """Return what to simulate next, or None when the run is over or its budget is spent."""
        if self._asked is None:
            self._asked = self._next()
        if self._asked is None:
            return None
        system, count = self._asked
        return Request(self._engine.ledger.settings.names[system], count)

    def tell(self, values: ArrayLike | Iterable[Any]) -> list[Event]:
        """Answer the last request with numbers or records; return the events that follow.

        In place of a replication's number, give its customers: a list of numbers or of records, or
        a frame. The answer is then a list of those, one for each replication.

        After an error nothing has changed, and the same request can be answered again.
        """
        if self._asked is None:
            raise InputError("There is no request to answer: call ask() before each tell()")
        system, count = self._asked
        ledger = self._engine.ledger
        name = ledger.settings.names[system]
        before = int(ledger.counts[system])
        told, error = observations.read(
            self._each_run(values), name, before, ledger.settings.wanted
        )
        if error is not None:
            raise error
        if len(told) != count:
            raise InputError(f"System {name!r} was asked for {count} values but gave {len(told)}")
        self._engine.check(told)

        self._asked = None
        request = self._engine.request
        if not isinstance(request, Stages):
            return self._engine.deliver_part(system, told) + self._engine.conclude()
        self._row.append(told)
        if len(self._row) < len(request.systems):
            return []
        row = self._row
        self._row = []
        events = self._engine.deliver_stages(records.joined(row)[:, None])
        return events + self._engine.conclude()

    def _each_run(self, given: Any) -> Any:
        """Return an answer with each run's customers reduced to totals."""
        assert self._asked is not None
        system, count = self._asked
        settings = self._engine.ledger.settings
        if hasattr(given, "columns"):
            given = given.to_dict("records")
        elif isinstance(given, Iterable) and not isinstance(given, str | np.ndarray):
            if records.entries_of(given):
                given = [given]  # It is one record.
            else:
                given = list(given)
        if settings.iid and count == 1 and are_customers(given) and len(given) != 1:
            given = [given]  # These are the customers of the one run that was asked for.
        if not isinstance(given, list):
            return given
        try:
            return [totalled(run, settings, skips=False) for run in given]
        except ObservationError as error:
            name = settings.names[system]
            raise ObservationError(f"A run of system {name!r} {error}", name) from None

    def _next(self) -> tuple[int, int] | None:
        """Return a system and a count to ask for, or stop the run if the budget allows none."""
        engine = self._engine
        if engine.request is None:
            return None
        if isinstance(engine.request, Stages):
            if engine.affordable_stages(engine.request):
                return engine.request.systems[len(self._row)], 1
        else:
            parts = engine.owed
            if engine.budget is not None:
                parts = engine.affordable_parts()
            if parts:
                return next(iter(parts.items()))
        engine.stop("budget", engine.why_unaffordable())
        return None
