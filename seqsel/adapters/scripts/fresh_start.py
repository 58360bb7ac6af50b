"""What a script finds around it: a fresh start as `python FILE`, with no terminal or windows."""

import importlib
import importlib.util
import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from seqsel.isolation.origins import home_of

_running: ContextVar[bool] = ContextVar("running", default=False)
_libraries = {"__main__", "__mp_main__", "seqsel", "simpy"}
"""The names of modules that are known not to be the user's."""


@contextmanager
def fresh_start(module: ModuleType, source: str, options: Iterable[object]) -> Iterator[None]:
    """Make `module` the main one, for a run that is given `options`."""
    with _as_main(module), _own_modules_afresh(options), _muted(), _without_plots(source):
        yield


@contextmanager
def _as_main(module: ModuleType) -> Iterator[None]:
    before, folder = (sys.modules["__main__"], sys.argv, sys.path, sys.stdin), os.getcwd()
    file = vars(module)["__file__"]
    sys.modules["__main__"], sys.argv, sys.stdin = module, [file], io.StringIO()
    # Its neighbours come first, but one named queue.py or select.py must not shadow Python's own.
    standard = [entry for entry in sys.path if home_of(str(entry)) == "standard"]
    sys.path = list(dict.fromkeys([*standard, os.path.dirname(file), *sys.path]))
    try:
        yield
    finally:
        sys.modules["__main__"], sys.argv, sys.path, sys.stdin = before
        os.chdir(folder)


@contextmanager
def _own_modules_afresh(options: Iterable[object]) -> Iterator[None]:
    """Hide the user's modules that are loaded, and afterwards forget those that were imported."""
    # An option such as Rule.FIFO would not be that of a second copy of its module.
    items = (x for each in options for x in (each if isinstance(each, list | tuple) else [each]))
    kept = {str(getattr(item, "__module__", "")).partition(".")[0] for item in items}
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
        return len(text) if _running.get() else self._stream.write(text)

    def writelines(self, lines: list[str]) -> None:
        self.write("".join(lines))

    def close(self, **settings: object) -> None:
        """Leave the caller's stream as it is."""

    reconfigure = close

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _muted() -> Iterator[None]:
    token = _running.set(True)
    try:
        with redirect_stdout(_Muted(sys.stdout)), redirect_stderr(_Muted(sys.stderr)):
            yield
    finally:
        _running.reset(token)


@contextmanager
def _without_plots(source: str) -> Iterator[None]:
    """Make `plt.show()` return at once, and close the figures that a script opens."""
    if "matplotlib" in source and "matplotlib.pyplot" not in sys.modules:
        with suppress(ImportError):
            importlib.import_module("matplotlib.pyplot")
    plt: Any = sys.modules.get("matplotlib.pyplot")
    with ExitStack() as stack:
        if plt is None:
            # Should a module of the script's bring it in, it starts without windows.
            chosen, os.environ["MPLBACKEND"] = os.environ.get("MPLBACKEND"), "agg"
            if chosen is None:
                stack.callback(os.environ.pop, "MPLBACKEND", None)
            else:
                stack.callback(os.environ.update, MPLBACKEND=chosen)
        else:
            callers = plt.get_fignums()
            stack.callback(lambda: [plt.close(n) for n in plt.get_fignums() if n not in callers])
            stack.callback(vars(plt).update, show=plt.show, pause=plt.pause)
            plt.show = plt.pause = lambda *arguments, **options: None
            if callers:
                plt.figure()
        yield
