"""What a script finds around it: a fresh start as `python FILE`, with no terminal or windows."""

import importlib
import io
import logging
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import ModuleType
from typing import Any

import numpy as np

from seqsel.instruments.origins import home_of
from seqsel.instruments.patches import Patches

_running: ContextVar[dict[int, int] | None] = ContextVar("running", default=None)
"""While a script runs: a duplicate of each file descriptor that it has asked for."""
_libraries = {"__main__", "__mp_main__", "seqsel", "simpy"}
"""The names of modules that are known not to be the user's."""


@contextmanager
def fresh_start(module: ModuleType, source: str, kept: set[str]) -> Iterator[None]:
    """Make `module` the main one, and hide the user's packages but for those that are `kept`."""
    with (
        _as_main(module),
        _muted(),
        _settings_restored(),
        _logging_restored(),
        _own_modules_afresh(kept),
        _without_plots(source),
    ):
        yield


@contextmanager
def _replaced(names: dict[str, Any], **values: Any) -> Iterator[None]:
    """Give some of `names` other values for a while, whatever the script makes of them."""
    with Patches() as patches:
        patches.on_exit(names.update, {name: names[name] for name in values})
        names.update(values)
        yield


@contextmanager
def _as_main(module: ModuleType) -> Iterator[None]:
    file, nothing = vars(module)["__file__"], io.TextIOWrapper(io.BytesIO(), "utf-8")
    # Its neighbours come first, but one named queue.py or select.py must not shadow Python's own.
    standard = [entry for entry in sys.path if home_of(str(entry)) == "standard"]
    path = list(dict.fromkeys([*standard, os.path.dirname(file), *sys.path]))
    with (
        _replaced(sys.modules, __main__=module, __mp_main__=module),
        _replaced(vars(sys), argv=[file], stdin=nothing, path=path),
    ):
        yield


@contextmanager
def _settings_restored() -> Iterator[None]:
    # To decode all the variables would take longer than a small script does.
    variables: Any = getattr(os.environ, "_data", os.environ)
    folder, before = os.getcwd(), dict(variables)
    start_method = multiprocessing.get_start_method(allow_none=True)
    try:
        with warnings.catch_warnings(), np.errstate(**np.geterr()):
            yield
    finally:
        os.chdir(folder)
        multiprocessing.set_start_method(start_method, force=True)
        for name in variables.keys() - before:
            del os.environ[os.fsdecode(name)]
        for name, value in before.items() - variables.items():
            os.environ[os.fsdecode(name)] = os.fsdecode(value)


@contextmanager
def _logging_restored() -> Iterator[None]:
    """Close the handlers that a script adds, and put each logger's settings back."""
    before = {
        x: (x.handlers[:], x.filters[:], x.level, x.propagate, x.disabled) for x in _loggers()
    }
    callers = {handler for logger in before for handler in logger.handlers}
    loaded, disabled = set(sys.modules), logging.root.manager.disable
    try:
        yield
    finally:
        for logger in _loggers():
            # A library sets its own logger up only once, as it is imported.
            if (package := logger.name.partition(".")[0]) in loaded or package not in sys.modules:
                added, old = logger.handlers, before.get(logger, ([], [], 0, True, False))
                logger.handlers, logger.filters, logger.level, logger.propagate = old[:4]
                logger.disabled = old[4]
                for handler in {*added} - callers:
                    handler.close()
        logging.disable(disabled)  # This also clears what the loggers have cached of their levels.


def _loggers() -> list[logging.Logger]:
    known = [logging.root, *logging.root.manager.loggerDict.values()]
    return [logger for logger in known if isinstance(logger, logging.Logger)]


@contextmanager
def _own_modules_afresh(kept: set[str]) -> Iterator[None]:
    """Hide the user's modules that are loaded, and afterwards forget those that were imported."""
    hidden = {name: sys.modules.pop(name) for name in _users_modules(kept)}
    try:
        yield
    finally:
        for name in _users_modules(kept):
            del sys.modules[name]
        sys.modules.update(hidden)


def _users_modules(kept: set[str]) -> list[str]:
    """Return the loaded modules of the user's own packages, but for those that are `kept`."""
    packages: dict[str, dict[str, str | None]] = {}
    for name in sys.modules.keys() - _libraries:
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        packages.setdefault(name.partition(".")[0], {})[name] = file
    found: list[str] = []
    for package, modules in packages.items():
        files = [str(file) for file in modules.values() if file]
        # Compiled code cannot be loaded twice.
        is_users = all(file.endswith(".py") and home_of(file) == "user" for file in files)
        if not is_users or package in _libraries:
            _libraries.update(modules)
        elif files and package not in kept:
            found += modules
    return found


class _Muted:
    """A stream that is silent for scripts alone. A log handler may keep it, and serve others."""

    def __init__(self, stream: Any) -> None:
        # Under pythonw there is none.
        self._stream = io.StringIO() if stream is None else stream

    def write(self, text: str) -> int:
        return self._stream.write(text) if _running.get() is None else len(text)

    def writelines(self, lines: list[str]) -> None:
        self.write("".join(lines))

    def close(self, **settings: object) -> None:
        """Leave the caller's stream as it is."""

    reconfigure = close

    def detach(self) -> Any:
        """A wrapper closes its buffer as it is collected, so each gets one of its own."""
        return self._stream.buffer if _running.get() is None else io.BytesIO()

    buffer = property(detach)

    def fileno(self) -> int:
        number: int = self._stream.fileno()
        if (duplicates := _running.get()) is not None and number not in duplicates:
            duplicates[number] = os.dup(number)
        return number

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _muted() -> Iterator[None]:
    names = ("stdout", "stderr", "__stdout__", "__stderr__")
    duplicates: dict[int, int] = {}
    token = _running.set(duplicates)
    try:
        with _replaced(vars(sys), **{name: _Muted(getattr(sys, name)) for name in names}):
            yield
    finally:
        _running.reset(token)
        # A stream that the script opened on one of these has closed it by now.
        for number, duplicate in duplicates.items():
            os.dup2(duplicate, number)
            os.close(duplicate)


@contextmanager
def _without_plots(source: str) -> Iterator[None]:
    """Make `plt.show()` return at once, and close the figures that a script opens."""
    if "matplotlib" in source and "matplotlib.pyplot" not in sys.modules:
        with suppress(ImportError):
            importlib.import_module("matplotlib.pyplot")
    plt: Any = sys.modules.get("matplotlib.pyplot")
    with Patches() as patches:
        if plt is None:
            # Should a module of the script's bring it in, it starts without windows.
            os.environ["MPLBACKEND"] = "agg"
        else:
            callers = plt.get_fignums()
            patches.on_exit(lambda: [plt.close(n) for n in plt.get_fignums() if n not in callers])
            for name in ("show", "pause"):
                patches.set_attribute(plt, name, lambda *arguments, **options: None)
            if callers:
                plt.figure()
        yield
