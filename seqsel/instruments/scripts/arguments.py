"""Give an argparse option the value that typing it on the command line would give.

The value is written as text and handed to the script's own parser, so that the option's `type`,
`nargs`, `choices` and `action` all apply. That is done just after the parser has read its real
command line, since a positional argument or a subcommand leaves no sure place in that line for it.

Some values have no text that would give them, such as a function, or a number for an option that
has no `type`. Those are handed over as they are.
"""

import argparse
from enum import Enum
from typing import Any

import numpy as np

from seqsel.errors import ModelInputError
from seqsel.support import checks

_ONE_WORD = (None, argparse.OPTIONAL)
"""The values of `nargs` with which an option takes a single word, and not a list."""
_STORING = (argparse._StoreAction, argparse._AppendAction, argparse._ExtendAction)
_SWITCHES = (
    argparse._StoreTrueAction,
    argparse._StoreFalseAction,
    argparse._CountAction,
    argparse.BooleanOptionalAction,
)


def dest_of(name: str) -> str:
    """Return what argparse calls an option such as --wait-limit."""
    return name.replace("-", "_")


def action_for(parser: argparse.ArgumentParser, name: str) -> argparse.Action | None:
    """Return the option that sets `name`. Of several, that is the one called so, or the last."""
    chosen = None
    for action in parser._actions:
        if action.dest != dest_of(name):
            continue
        chosen = action
        if f"__{action.dest}" in map(dest_of, action.option_strings):
            break
    return chosen


def make_optional(parser: argparse.ArgumentParser, name: str) -> None:
    """Let a command line leave out a varied option, since that is given afterwards."""
    actions = [action for action in parser._actions if action.dest == dest_of(name)]
    for action in actions:
        action.required = False
    for group in parser._mutually_exclusive_groups:
        if any(action in group._group_actions for action in actions):
            group.required = False


class Argument:
    """One option of a parser, and the parsed arguments in which it is to be set."""

    def __init__(self, parser: argparse.ArgumentParser, action: argparse.Action, parsed: Any):
        self._parser = parser
        self._action = action
        self._parsed = parsed
        self.warning = ""
        """What to tell the user, if the script may have got something that it does not expect."""

    def give(self, value: Any) -> None:
        """Set the option as typing `value` would, or refuse a value that the parser does."""
        try:
            if self._action.nargs == 0:
                self._give_to_flag(value)
            else:
                self._give_as_words(value)
        except argparse.ArgumentError as error:
            raise ModelInputError(
                f"The script's parser refuses {self._action.dest}={value!r}: {error.message}"
            ) from None

    def _give_to_flag(self, value: Any) -> None:
        """A switch takes the value itself. Any other flag is typed for True, and not for False."""
        is_switch = type(self._action) in _SWITCHES or isinstance(self._action.const, bool)
        if is_switch or not isinstance(value, bool | np.bool_):
            self._set_directly(value)
        elif value:
            self._call_action([])

    def _give_as_words(self, value: Any) -> None:
        uses = self._uses_of_the_option(value)
        if not uses or not all(map(_can_be_typed, uses)):
            self._set_directly(value)
            return
        for items in uses:
            self._check_count(items)
            self._call_action(self._converted(items))

    def _uses_of_the_option(self, value: Any) -> list[list[Any]]:
        """Return the items that follow the option, for each time that it would be typed."""
        if not _is_list(value):
            return [[value]]
        appends = type(self._action) is argparse._AppendAction
        if self._action.nargs in _ONE_WORD:
            if appends:
                return [[item] for item in value]
            return []
        if appends and all(map(_is_list, value)):
            return [list(items) for items in value]
        return [list(value)]

    def _check_count(self, items: list[Any]) -> None:
        # In the patterns that argparse matches, each "A" stands for one word.
        taken = self._parser._match_argument(self._action, "A" * len(items))
        if taken < len(items):
            raise argparse.ArgumentError(self._action, f"expected {taken} of them")

    def _converted(self, items: list[Any]) -> Any:
        """Return what the parser makes of the items' text, as its action is to be given it."""
        action = self._action
        if not self._keeps_its_values(items):
            words = [_word_for(item, action.type) for item in items]
            return self._parser._get_values(action, words)
        if action.choices:
            items = [checks.look_up(action.dest, item, action.choices) for item in items]
        if action.nargs in _ONE_WORD:
            return items[0]
        return items

    def _keeps_its_values(self, items: list[Any]) -> bool:
        """Whether the option merely stores its words, and has no way to read these from text."""
        action = self._action
        if type(action) not in _STORING:
            return False
        if action.type is bool:
            return True  # bool("False") is True.
        if action.type is not None:
            return False
        if action.choices:
            return True
        if _is_text(action.default) or _is_text(items):
            return False
        if action.default is None:
            self.warning = (
                f"The script's option {action.dest} has no type and no default, so it was given "
                "each value as it is, where typing would give text. Add a type, such as type=int, "
                "or type=str if the script expects text."
            )
        return True

    def _call_action(self, values: Any) -> None:
        action = self._action
        option_string = None
        if action.option_strings:
            option_string = max(action.option_strings, key=len)
        action(self._parser, self._parsed, values, option_string)

    def _set_directly(self, value: Any) -> None:
        setattr(self._parsed, self._action.dest, value)
        has_own_action = type(self._action).__module__ != "argparse"
        if has_own_action and value is not None:
            self.warning = (
                f"A value of {self._action.dest} cannot be typed on a command line, so the script "
                f"was given it as it is, and {type(self._action).__name__} was not called."
            )


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range)


def _is_text(value: Any) -> bool:
    """Whether a value is text, or a list of nothing but text."""
    if _is_list(value):
        return len(value) > 0 and all(isinstance(item, str) for item in value)
    return isinstance(value, str)


def _can_be_typed(items: list[Any]) -> bool:
    for item in items:
        is_plain = isinstance(item, str | int | float | np.number | np.bool_)
        if not is_plain or isinstance(item, Enum):
            return False
    return bool(items)


def _word_for(item: Any, reader: object) -> str:
    """Write an item for the `type` that will read it. `int` can read neither "2.0" nor "True"."""
    if reader is float and isinstance(item, bool | np.bool_):
        return str(int(item))
    if reader is int and not isinstance(item, str) and float(item).is_integer():
        return str(int(item))
    return str(item)
