"""Hand a running script its varied values, and see whether it keeps them.

A script may set a varied name again, in an import, a constructor or a function. Every design would
then be the same one, and the answer would be wrong without a sign. So whatever holds a varied value
is looked at after each top-level statement, and a run that has lost one is refused.
"""

import argparse
import dataclasses
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from seqsel.errors import ModelInputError
from seqsel.instruments.randomness.sources import Line
from seqsel.instruments.scripts.arguments import Argument, action_for, dest_of, make_optional
from seqsel.instruments.scripts.options import Option

_MOST_INSTANCES = 16
"""How many instances of a class with a varied field are watched."""


@dataclasses.dataclass
class _Holder:
    """What has a varied attribute: the module, a class, an instance or the parsed arguments."""

    thing: Any
    name: str
    value: Any
    is_instance: bool = False
    action: argparse.Action | None = None
    """The option that has set it, if the thing is the parsed arguments."""
    loss: str = ""
    """Where and how it came by a value that is neither ours nor worked out from ours."""


class Given:
    """The compiled script calls on this in place of its assignments, and between statements."""

    def __init__(self, options: Mapping[str, Option]) -> None:
        self._options = options
        self._holders: list[_Holder] = []
        self._copies: dict[tuple[str, int], Any] = {}
        """The values that were handed out, by name and address. Holding them keeps that unique."""
        self._instances: Counter[str] = Counter()
        self._warnings: dict[str, str] = {}
        self.arguments: set[str] = set()
        """The names of the argparse options that the script has parsed."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Given, (self._options,)  # joblib sends a script's functions with their globals.

    def value(self, name: str) -> Any:
        """Return a new copy of a value, to be assigned. That mends any loss of it by the module."""
        copy = self._options[name].copy()
        self._copies[name, id(copy)] = copy
        for holder in self._holders:
            if holder.name == name and isinstance(holder.thing, ModuleType):
                holder.loss = ""
        return copy

    def field(self, name: str, declared: Any) -> Any:
        """Return what stands in a class's body in place of what is `declared` there."""
        is_mutable = type(self._options[name].value).__hash__ is None
        if isinstance(declared, dataclasses.Field) and is_mutable:
            declared.default = dataclasses.MISSING
            declared.default_factory = partial(self.value, name)
            return declared
        return self.value(name)

    def parse(self, parse: Any, parser: argparse.ArgumentParser, *args: Any, **kwargs: Any) -> Any:
        """Parse a command line as if the varied options had been typed on it."""
        self.arguments.update(action.dest for action in parser._actions)
        for name in self._options:
            make_optional(parser, name)
        parsed, rest = parse(parser, *args, **kwargs)
        for name in self._options:
            action = action_for(parser, name)
            if action is not None and self._is_due(action, parsed):
                argument = Argument(parser, action, parsed)
                argument.give(self.value(name))
                self._warnings[name] = argument.warning
                value = getattr(parsed, action.dest, None)
                self._holders.append(_Holder(parsed, action.dest, value, action=action))
        return parsed, rest

    def _is_due(self, action: argparse.Action, parsed: Any) -> bool:
        """Whether to give an option now. `parse_intermixed_args` reads one line in two passes."""
        if action.nargs == argparse.SUPPRESS:
            return False
        is_standard = type(action).__module__ == "argparse"
        if is_standard and not isinstance(action, argparse._AppendAction):
            return True  # To give such an option twice does no harm.
        return not any(
            holder.thing is parsed and holder.action is action for holder in self._holders
        )

    def watch(self, module: ModuleType, names: Iterable[str]) -> None:
        """Watch some top-level names."""
        self._holders += [_Holder(module, name, self._options[name].value) for name in names]

    def watch_class(self, kind: Any, name: str) -> None:
        """Watch a field of a class, and of its first instances."""
        self._holders.append(_Holder(kind, name, getattr(kind, name, None)))
        plain_new = kind.__new__

        def new(cls: type, /, *args: Any, **kwargs: Any) -> Any:
            instance: Any
            if plain_new is object.__new__:
                instance = plain_new(cls)  # This one refuses the arguments.
            else:
                instance = plain_new(cls, *args, **kwargs)
            if self._instances[name] < _MOST_INSTANCES:
                self._instances[name] += 1
                value = self._options[name].value
                self._holders.append(_Holder(instance, name, value, is_instance=True))
            return instance

        kind.__new__ = staticmethod(new)

    def check(self, place: str = "") -> None:
        """Note which holders have lost their value. The caller's line is blamed, or a `place`."""
        for holder in self._holders:
            now = getattr(holder.thing, holder.name, holder.value)
            if now is holder.value or holder.loss or self._is_ours(holder, now):
                continue
            line = Line.of(sys._getframe(1))
            cause = place or f"line {line.number} of {line.file}"
            holder.loss = f"by {cause}, to {now!r:.40}"

    def accept(self) -> None:
        """Go by the present values, after a statement such as `T = T * 60` or `STOCK -= 1`."""
        for holder in self._holders:
            holder.value = getattr(holder.thing, holder.name, holder.value)

    def verdict(self, name: str) -> str:
        """Refuse a finished run that has lost the value of `name`. Return any warning about it."""
        holders = [holder for holder in self._holders if holder.name == dest_of(name)]
        lost = [holder for holder in holders if holder.loss]
        if not lost:
            return self._warnings.get(name, "")
        only_instances_lost_it = all(holder.is_instance for holder in lost)
        an_instance_kept_it = any(holder.is_instance and not holder.loss for holder in holders)
        if only_instances_lost_it and an_instance_kept_it:
            return (
                f"Some instances of {type(lost[0].thing).__name__} have their own {name}, which "
                "is not varied. If they are what is measured, let them take the class's."
            )
        raise ModelInputError(
            f"The script sets {name} again {lost[0].loss}, which undoes the value that it is "
            "given. Remove that setting, or feed it from a new top-level constant and vary that "
            f"one. If an import sets it, assign {name} below the import."
        )

    def _is_ours(self, holder: _Holder, now: Any) -> bool:
        """Whether what a holder has `now` is a copy of ours, its class's, or an equal value."""
        if (holder.name, id(now)) in self._copies:
            return True
        if holder.is_instance and now is getattr(type(holder.thing), holder.name, holder):
            return True
        with suppress(Exception):
            return np.array_equal(now, holder.value)
        return False
