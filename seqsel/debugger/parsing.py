"""Read the arguments of the debugger's commands. Names may hold spaces, and need no quotes."""

import math
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress

from seqsel.core.settings import Name
from seqsel.debugger.breakpoints import AtStage, Breakpoint, OnElimination, OnMargin, OnUpdate
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import label

BREAK_KINDS = ("elimination", "margin", "stage", "update")
_WHOLE = re.compile(r"[0-9]{1,3}([,_][0-9]{3}){1,5}|[0-9]{1,18}")


def whole_number(what: str, text: str, least: int) -> int:
    """Read a number such as 12000 or 12,000."""
    if _WHOLE.fullmatch(text):
        return checks.whole_number(what, int(re.sub("[,_]", "", text)), least)
    return checks.whole_number(what, text, least)  # This refuses it, in the usual words.


class Names:
    """The systems, by the text that the debugger shows for them."""

    def __init__(self, names: Sequence[Name]) -> None:
        self.by_label = {label(name): name for name in names}

    def one(self, text: str) -> Name:
        """Read one name."""
        if not text:
            raise InputError("Name a system. `table` lists them, and Tab completes their names.")
        text = label(text)
        words = _words(text)
        if text not in self.by_label and len(words) == 1:
            text = words[0]  # It may have been in quotes.
        # In a grid of one option, 4 can only be "nurses=4".
        meant = [shown for shown in self.by_label if shown.partition("=")[2] == text]
        if text not in self.by_label and len(meant) == 1:
            text = meant[0]
        return self.by_label[checks.look_up("system", text, self.by_label)]

    def pair(self, text: str) -> tuple[Name, Name]:
        """Read up to two names; one that is left out is None."""
        if not text or text in self.by_label:
            return self.by_label.get(text), None
        for space in re.finditer(" +", text):
            first = text[: space.start()]
            second = text[space.end() :]
            if first in self.by_label and second in self.by_label:
                return self.by_label[first], self.by_label[second]
        words = _words(text)
        if len(words) == 2:
            return self.one(words[0]), self.one(words[1])
        return self.one(text), None

    def breakpoint(self, text: str) -> Breakpoint:
        """Read what follows `break`."""
        kind, _, rest = text.partition(" ")
        rest = rest.strip()
        if text == "update":
            return OnUpdate()
        if kind == "elimination":
            return OnElimination(self._optional(rest))
        if text in self.by_label:
            return OnElimination(self.by_label[text])
        if kind == "stage":
            return AtStage(whole_number("The stage", rest, 1))
        if _WHOLE.fullmatch(text):
            return AtStage(whole_number("The stage", text, 1))
        if kind == "margin":
            least, _, name = rest.lstrip("< ").partition(" ")
            return OnMargin(_margin(least), self._optional(name.strip()))
        if text[0] not in "'\"":
            checks.look_up("system or kind of breakpoint", kind, [*BREAK_KINDS, *self.by_label])
        return OnElimination(self.one(text))

    def _optional(self, text: str) -> Name:
        if not text:
            return None
        return self.one(text)


def _margin(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"A margin is a positive number, as in `break margin 0.1`, not {text!r}")


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        return text.split()
