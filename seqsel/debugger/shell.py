"""A prompt with the habits of pdb: lines, shortcuts, help, history and completion."""

import inspect
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import ClassVar

from seqsel.debugger import views
from seqsel.errors import InputError, SeqselError
from seqsel.support import checks
from seqsel.support.text import encodable, label, table


class Shell:
    """Runs the `do_` methods of a subclass. A docstring's first line is "USAGE: summary"."""

    prompt = "(seqsel) "
    shortcuts: ClassVar[dict[str, str]] = {}
    repeatable: ClassVar[tuple[str, ...]] = ()
    """The commands that an empty line repeats."""
    _last = ""

    @property
    def commands(self) -> list[str]:
        """The commands, in the order in which they are defined."""
        own = [name.removeprefix("do_") for name in vars(type(self)) if name.startswith("do_")]
        return [*own, "help", "quit"]

    def choices(self, command: str) -> Iterable[str]:
        """Return what a command's arguments can be completed to."""
        if command == "help":
            return self.commands
        return ()

    def say(self, *texts: object) -> None:
        """Print those of `texts` that are not empty."""
        for text in texts:
            if text:
                print(encodable(str(text)), flush=True)

    def interact(self) -> None:
        """Read and execute commands until `quit`, or the end of the input."""
        typed = sys.stdin.isatty()
        if typed:
            self._enable_editing()
        while True:
            try:
                line = input(self.prompt)
                if not typed:
                    # The echo makes the output of a script read like a conversation.
                    print(label(line.strip()), flush=True)
                if self.execute(line):
                    return
            except EOFError:
                print()
                return
            except KeyboardInterrupt:
                self.say("\nInterrupted. `quit` or Ctrl-D leaves.")

    def execute(self, line: str) -> bool:
        """Execute one line; return whether to leave."""
        line = line.strip() or self._last
        if not line or line.startswith("#"):
            return False
        word, *argument = line.split(maxsplit=1)
        self._last = ""
        try:
            command = self._command(word)
            leaves = self._call(command, "".join(argument))
        except SeqselError as error:
            self.say(views.failure(error))
            return False
        if command in self.repeatable:
            self._last = line
        return leaves

    def do_help(self, arg: str) -> None:
        """help [COMMAND]: list the commands, or describe one"""
        if arg:
            self.say(self._help(self._command(arg)))
            return
        letters = {command: word for word, command in self.shortcuts.items() if len(word) == 1}
        rows = []
        for command in self.commands:
            usage_and_summary = self._help(command).splitlines()[0].split(": ", 1)
            rows.append([letters.get(command, ""), *usage_and_summary])
        self.say(table(rows, "<<<"))
        self.say("Enter repeats a move, Tab completes a name, and Ctrl-C pauses the run.")

    def do_quit(self, arg: str) -> bool:
        """quit: leave"""
        return True

    def completions(self, line: str) -> list[str]:
        """Return the ways to finish the last word of `line`."""
        word, space, argument = line.lstrip().partition(" ")
        if not space:
            return [command for command in self.commands if command.startswith(word)]
        choices = list(self.choices(self.shortcuts.get(word, word)))
        starts = [0, *(i + 1 for i, char in enumerate(argument) if char == " ")]
        # A name may hold spaces, so it may have begun several words ago.
        for start in starts:
            matches = [choice for choice in choices if choice.startswith(argument[start:])]
            if matches:
                already_typed = starts[-1] - start
                return [choice[already_typed:] for choice in matches]
        return []

    def _command(self, word: str) -> str:
        word = word.lower()
        return checks.look_up("command", self.shortcuts.get(word, word), self.commands)

    def _call(self, command: str, argument: str) -> bool:
        method = getattr(self, f"do_{command}")
        if inspect.signature(method).parameters:
            return bool(method(argument))
        if argument:
            raise InputError(f"`{command}` takes no argument. See `help {command}`.")
        return bool(method())

    def _help(self, command: str) -> str:
        return inspect.getdoc(getattr(self, f"do_{command}")) or f"{command}: "

    def _enable_editing(self) -> None:
        # Windows has no readline; its console brings a history of its own.
        if sys.platform == "win32":
            return
        with suppress(ImportError):
            import readline

            matches: list[str] = []

            def complete(text: str, state: int) -> str | None:
                if not state:
                    line = readline.get_line_buffer()[: readline.get_endidx()]
                    matches[:] = self.completions(line)
                if state < len(matches):
                    return matches[state]
                return None

            readline.set_completer(complete)
            readline.set_completer_delims(" ")
            if "libedit" in (readline.__doc__ or ""):
                readline.parse_and_bind("bind ^I rl_complete")
            else:
                readline.parse_and_bind("tab: complete")
