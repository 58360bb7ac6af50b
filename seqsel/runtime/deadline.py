"""The moment at which a question with a `timeout` stops."""

import datetime
import math
import time

from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import number


class Deadline:
    """So many `seconds` from now. By default it never comes."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    @classmethod
    def after(cls, timeout: object) -> "Deadline":
        """Check the argument `timeout`. The races of a search are given its own deadline."""
        if timeout is None:
            return cls()
        if isinstance(timeout, Deadline):
            return timeout
        if isinstance(timeout, datetime.timedelta):
            timeout = timeout.total_seconds()
        if isinstance(timeout, str):
            raise InputError(f"timeout must be a number of seconds or a timedelta, not {timeout!r}")
        return cls(checks.positive("timeout", timeout))

    @property
    def left(self) -> float:
        """The seconds until it comes, which are negative once it has."""
        return self._end - time.monotonic()

    def __str__(self) -> str:
        return f"The timeout of {number(self.seconds)} seconds has passed."
