"""Give a script the fresh start that `python FILE` would, but with no terminal or windows.

A new process for each run would take far longer than a small model does. So the script runs in this
one, and what scripts commonly change in a process is put back afterwards.
"""

import importlib
import io
import logging
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from seqsel.instruments.origins import home_of
from seqsel.instruments.patches import Patches
from seqsel.instruments.scripts.muting import muted

_libraries = {"__main__", "__mp_main__", "seqsel", "simpy"}
"""The names of modules that are known not to be the user's."""


@contextmanager
def fresh_start(module: ModuleType, source: str, kept: set[str]) -> Iterator[None]:
    """Make `module` the main one, and hide the user's packages but for those that are `kept`."""
    with (
        _as_main(module),
        muted(),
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
    file = vars(module)["__file__"]
    no_input = io.TextIOWrapper(io.BytesIO(), "utf-8")
    # Its neighbours come first, but one named queue.py or select.py must not shadow Python's own.
    standard = [entry for entry in sys.path if home_of(str(entry)) == "standard"]
    path = list(dict.fromkeys([*standard, os.path.dirname(file), *sys.path]))
    with (
        _replaced(sys.modules, __main__=module, __mp_main__=module),
        _replaced(vars(sys), argv=[file], stdin=no_input, path=path),
    ):
        yield


@contextmanager
def _settings_restored() -> Iterator[None]:
    """Put back the folder, the environment, the start method, and warning and error settings."""
    # To decode all the variables would take longer than a small script does.
    variables: Any = getattr(os.environ, "_data", os.environ)
    folder = os.getcwd()
    before = dict(variables)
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


class _LoggerSettings(NamedTuple):
    handlers: list[logging.Handler]
    filters: list[Any]
    level: int = logging.NOTSET
    propagate: bool = True
    disabled: bool = False

    @classmethod
    def of(cls, logger: logging.Logger) -> "_LoggerSettings":
        handlers = list(logger.handlers)
        return cls(handlers, list(logger.filters), logger.level, logger.propagate, logger.disabled)

    def apply_to(self, logger: logging.Logger) -> None:
        logger.handlers = self.handlers
        logger.filters = self.filters
        logger.level = self.level
        logger.propagate = self.propagate
        logger.disabled = self.disabled


@contextmanager
def _logging_restored() -> Iterator[None]:
    """Close the handlers that a script adds, and put each logger's settings back."""
    before = {logger: _LoggerSettings.of(logger) for logger in _loggers()}
    callers_handlers = {handler for logger in before for handler in logger.handlers}
    loaded = set(sys.modules)
    disabled = logging.root.manager.disable
    try:
        yield
    finally:
        for logger in _loggers():
            package = logger.name.partition(".")[0]
            if package in sys.modules and package not in loaded:
                continue  # A library sets its own logger up only once, as it is imported.
            added = set(logger.handlers) - callers_handlers
            before.get(logger, _LoggerSettings(handlers=[], filters=[])).apply_to(logger)
            for handler in added:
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
    users: list[str] = []
    for package, modules in packages.items():
        files = [str(file) for file in modules.values() if file]
        # Compiled code cannot be loaded twice.
        is_users = all(file.endswith(".py") and home_of(file) == "user" for file in files)
        if not is_users or package in _libraries:
            _libraries.update(modules)
        elif files and package not in kept:
            users += modules
    return users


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
            callers_figures = plt.get_fignums()
            patches.on_exit(_close_other_figures, plt, callers_figures)
            for name in ("show", "pause"):
                patches.set_attribute(plt, name, lambda *arguments, **options: None)
            if callers_figures:
                plt.figure()  # Or else the script would draw on the caller's.
        yield


def _close_other_figures(plt: Any, kept: list[int]) -> None:
    for number in plt.get_fignums():
        if number not in kept:
            plt.close(number)
