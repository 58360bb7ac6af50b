"""The one owner of every change that seqsel makes to modules and classes that are not its own.

An instrument says what it replaces, and `Patches` puts the originals back, however the run ends.
If the model has meanwhile put a replacement of its own in the same place, that one stays.
"""

from collections.abc import Callable, Mapping, MutableMapping
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Self


class Patches:
    """A context whose replacements are undone as it is left, the latest first."""

    def __init__(self) -> None:
        self._undoing = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._undoing.close()

    def set_attribute(self, owner: Any, name: str, replacement: Any) -> None:
        """Replace an attribute that a class or a module itself defines."""
        original = vars(owner)[name]

        def undo() -> None:
            if vars(owner).get(name) is replacement:
                setattr(owner, name, original)

        self._undoing.callback(undo)
        setattr(owner, name, replacement)

    def set_names(
        self, namespace: MutableMapping[str, Any], replacements: Mapping[str, Any]
    ) -> None:
        """Replace some entries of a namespace, such as a module's globals."""
        originals = {name: namespace[name] for name in replacements}

        def undo() -> None:
            for name, replacement in replacements.items():
                if namespace.get(name) is replacement:
                    namespace[name] = originals[name]

        self._undoing.callback(undo)
        namespace.update(replacements)

    def enter(self, context: AbstractContextManager[object]) -> None:
        """Enter a context that makes some change, and leave it in its turn."""
        self._undoing.enter_context(context)

    def on_exit(self, undo: Callable[..., object], *arguments: Any, **options: Any) -> None:
        """Have some other change undone by a call of `undo`."""
        self._undoing.callback(undo, *arguments, **options)
