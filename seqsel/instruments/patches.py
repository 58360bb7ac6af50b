"""The one owner of every change that seqsel makes to modules and classes that are not its own.

An instrument says what it replaces, and `Patches` puts the originals back, however the run ends.
If the model has meanwhile put a replacement of its own in the same place, that one stays.
"""

import operator
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Self


class Patches:
    """A context whose replacements are undone as it is left, the latest first.

    It is entered for every matched replication, for which an `ExitStack` is too slow.
    """

    def __init__(self) -> None:
        self._undoing: list[Callable[[], object]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            while self._undoing:
                self._undoing.pop()()
        finally:
            # One step that fails, as at Ctrl-C, must not leave the others undone.
            if self._undoing:
                self.__exit__()

    def set_attribute(self, owner: Any, name: str, replacement: Any) -> None:
        """Replace an attribute that a class or a module itself defines."""
        original = vars(owner)[name]

        def undo() -> None:
            if vars(owner).get(name) is replacement:
                setattr(owner, name, original)

        self._undoing.append(undo)
        setattr(owner, name, replacement)

    def swap_names(
        self,
        namespace: dict[str, Any],
        originals: Mapping[str, Any],
        replacements: Mapping[str, Any],
    ) -> None:
        """Replace the entries of a namespace, such as a module's globals, that are `originals`."""
        self._undoing.append(partial(_swap, namespace, replacements, originals))
        _swap(namespace, originals, replacements)

    def enter(self, context: AbstractContextManager[object]) -> None:
        """Enter a context that makes some change, and leave it in its turn."""
        context.__enter__()
        self.on_exit(context.__exit__, None, None, None)

    def on_exit(self, undo: Callable[..., object], *arguments: Any) -> None:
        """Have some other change undone by a call of `undo`."""
        self._undoing.append(partial(undo, *arguments))


def _swap(namespace: dict[str, Any], old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Give each name its `new` value, if it still has its `old` one."""
    # Usually all do, which is quicker to find out and to act on at once.
    if all(map(operator.is_, map(namespace.get, old), old.values())):
        namespace.update(new)
        return
    for name, value in old.items():
        if namespace.get(name) is value:
            namespace[name] = new[name]
