"""A worker as a run sees it: the systems that live on it, and the jobs that it has been sent."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import Findings
from seqsel.runtime.parallel.messages import Draw, Job, Setup
from seqsel.runtime.parallel.workforce import Process, Workforce
from seqsel.store.runs import Delivery


@dataclass
class Sent:
    """A job whose reply has not been read yet."""

    future: Future[bytes]
    draws: list[Draw]
    is_rebuild: bool
    """Whether it only brings a copy of a system up to some point, and gives no observation."""
    expected: int | None
    """The checksum that a rebuild must reach, if it is to catch up with the original."""


class Worker(Process):
    """A process that runs systems."""

    def __init__(self, force: Workforce, setup: Setup, hash_seed: str | None = None) -> None:
        super().__init__(force, "seqsel.runtime.parallel.host", hash_seed)
        self._setup: Setup | None = setup
        self._findings: Mapping[int, Findings] | None = None
        self.sent: deque[Sent] = deque()
        self.systems: set[int] = set()
        self.to_release: list[int] = []
        self.incoming: int | None = None
        """The system that it is to take over from a busier worker."""
        self.rebuilt = 0
        """How many of that system's observations it has been asked to make again."""

    def send(
        self,
        draws: list[Draw],
        expected: int | None = None,
        deliveries: Mapping[int, Delivery] | None = None,
    ) -> None:
        """Queue a job of draws."""
        future = self._submit(draws, deliveries=deliveries or {})
        self.sent.append(Sent(future, draws, is_rebuild=not draws[0].count, expected=expected))

    def send_check(self, system: int, check: Callable[[ExtraCalls], Any]) -> Future[bytes]:
        """Queue a check on a system, and return its reply to come."""
        return self._submit([], check=(system, check))

    def go_by(self, findings: Mapping[int, Findings]) -> None:
        """Pass on the findings, with the next job."""
        self._findings = findings

    def _submit(self, draws: list[Draw], **more: Any) -> Future[bytes]:
        future = self.submit(Job(draws, self.to_release, self._setup, self._findings, **more))
        self._setup = self._findings = None
        self.to_release = []
        return future

    def release(self, system: int) -> None:
        """Have a system closed, with the next job."""
        self.systems.discard(system)
        self.to_release.append(system)
