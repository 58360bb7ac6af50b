"""Load the systems that a command line names, and keep what they print out of the result."""

import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import seqsel
from seqsel.errors import InputError, ModelError
from seqsel.support import checks

_TO_VARY = "Say which constant to vary, and what counts: --vary NURSES=2,3,4 --metric EXPRESSION."


def load_systems(target: str) -> Any:
    """Return the systems of "FILE[:NAME]" or "MODULE[:NAME]", where NAME may be a function."""
    place, colon, name = target.rpartition(":")
    if not colon or not name.isidentifier():
        place = target
        name = "systems"
    module = _import(place)
    if not hasattr(module, name):
        advice = (
            f"{place} defines no {name!r}. Add a line such as "
            f"`{name} = seqsel.grid(model, nurses=[2, 3, 4])`, outside `if __name__ == ...`, "
            f"or name the variable that holds the systems: {place}:NAME. Or is it a plain script? "
            f"{_TO_VARY}"
        )
        if name == "systems":
            raise InputError(advice)
        public = [defined for defined in vars(module) if not defined.startswith("_")]
        checks.look_up(f"name in {place} like", name, public)
    systems = getattr(module, name)
    if inspect.isfunction(systems) and _takes_nothing(systems):
        with _as_model_error(f"{target} failed"):
            return systems()
    return systems


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Send all that is printed to standard error, from C code and child processes too."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _takes_nothing(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


@contextmanager
def _as_model_error(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(f"{what}: {type(error).__name__}: {error}") from error


def _import(place: str) -> ModuleType:
    path = Path(place)
    if path.suffix == ".ipynb":
        raise InputError(f"{place} is a notebook, which runs as a plain script does. {_TO_VARY}")
    if path.is_file():
        return _import_file(path.absolute())
    if path.suffix != ".py" and all(part.isidentifier() for part in place.split(".")):
        sys.path.append(os.getcwd())
        with _as_model_error(f"Importing {place} failed"):
            try:
                return importlib.import_module(place)
            except ModuleNotFoundError as error:
                if not f"{place}.".startswith(f"{error.name}."):
                    raise
    raise InputError(f"There is no Python file or module {place}")


def _import_file(path: Path) -> ModuleType:
    """Import a file as Python would run it, but without its `if __name__ == "__main__"` part."""
    with path.open("rb") as file:
        if path.suffix != ".py" and (b"\0" in file.read(4096) or path.suffix in (".csv", ".tsv")):
            raise InputError(
                f"{path.name} is not a Python file. For recorded output use `seqsel compare`, "
                "and for a trace `seqsel debug` or `seqsel report`."
            )
    taken = path.stem in sys.modules or path.stem in sys.stdlib_module_names
    name = path.stem
    if taken or not name.isidentifier():
        name = "__model__"
    loader = importlib.machinery.SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # At the end of the path, a neighbour named queue.py or select.py cannot shadow Python's own.
    sys.path.append(str(path.parent))
    arguments = sys.argv
    sys.argv = [str(path)]
    try:
        with _as_model_error(f"Loading {path.name} failed"):
            loader.exec_module(module)
    finally:
        sys.argv = arguments
    if any(type(value) is seqsel.Result for value in vars(module).values()):
        print(
            f"{path.name} ran a selection of its own as it was loaded, and any result above is "
            'from that. Put it under `if __name__ == "__main__":` to skip it.',
            file=sys.stderr,
        )
    return module
