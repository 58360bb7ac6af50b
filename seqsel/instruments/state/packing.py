"""Pack systems for another process, with the user's code and its state as they are now.

Importing the user's modules over there would lose what a script has since set in them, and a
cluster may not have the files at all. So cloudpickle sends them by value, with these additions:
a module and its functions keep one namespace, closures keep sharing their variables, the global
random generators stay the global ones, and a generator that has not started is made anew.
"""

import ast
import functools
import inspect
import io
import itertools
import marshal
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, GeneratorType, ModuleType
from typing import Any, NoReturn

import cloudpickle

from seqsel.errors import ModelError
from seqsel.instruments.randomness.passing import GlobalGenerator
from seqsel.instruments.state.containers import CACHED_FUNCTION
from seqsel.instruments.state.reach import GLOBAL_GENERATORS, Reach, function_of
from seqsel.instruments.state.sets import has_unordered_sets

NOT_COPIED = "cannot be copied to another process"
_LARGE_ARRAY_BYTES = 1 << 20
# `from random import gauss` and SciPy's distributions hold on to the global generators.
_GLOBAL_POSITIONS = {id(generator): index for index, generator in enumerate(GLOBAL_GENERATORS)}
_MODULE_BASICS = ("__name__", "__package__", "__path__", "__file__")


@dataclass(frozen=True)
class Parcel:
    """Packed systems. Large arrays are not copied until the parcel itself is pickled."""

    data: bytes
    arrays: list[Any]
    has_unordered_sets: bool

    def unpack(self) -> Any:
        """Return a copy of what was packed."""
        return pickle.loads(self.data, buffers=self.arrays)


def pack(things: object, reach: Reach) -> Parcel:
    """Pack `things`, of which `reach` is the walk."""
    stream = io.BytesIO()
    arrays = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE_ARRAY_BYTES:
            return True
        arrays.append(buffer)
        return False

    with _by_value(reach.module_names), warnings.catch_warnings(action="ignore"):
        _Packer(stream, reach, is_small).dump(things)
    return Parcel(stream.getvalue(), arrays, has_unordered_sets(reach))


@contextmanager
def _by_value(module_names: set[str]) -> Iterator[None]:
    """Have cloudpickle send the code of these modules, and not just their names, for a while."""
    modules = []
    for name in module_names - cloudpickle.list_registry_pickle_by_value():
        module = sys.modules.get(name)
        if getattr(module, "__name__", None) == name:
            modules.append(module)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO, reach: Reach, is_small: Any) -> None:
        super().__init__(stream, protocol=5, buffer_callback=is_small)
        self._modules = reach.modules
        self._namespaces: dict[int, object] = {
            id(vars(module)): _NamespaceOf(module) for module in reach.modules.values()
        }

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is FunctionType:
            return self._reduce_function(thing)
        if isinstance(thing, type):
            return super().reducer_override(thing)
        if kind in _REDUCERS:
            return _REDUCERS[kind](thing)
        if kind is GlobalGenerator:
            return _global_generator, (_GLOBAL_POSITIONS[id(thing.generator)],)
        if id(thing) in _GLOBAL_POSITIONS:
            return _global_generator, (_GLOBAL_POSITIONS[id(thing)],)
        if kind is ModuleType and thing in self._modules.values():
            return _reduce_module(thing)
        if kind is CACHED_FUNCTION and _goes_by_value(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return self._reduce_or_defer(thing)

    def _reduce_function(self, function: FunctionType) -> Any:
        """Reduce as cloudpickle does, but give all functions of a module one namespace."""
        reduced = super().reducer_override(function)
        variables = function.__globals__
        if reduced is NotImplemented:
            return reduced
        basics = {key: variables[key] for key in _MODULE_BASICS if key in variables}
        namespace = self._namespaces.setdefault(id(variables), basics)
        _, _, *state_and_setter = reduced
        return _function, (function.__code__, namespace, function.__closure__), *state_and_setter

    def _reduce_or_defer(self, thing: Any) -> Any:
        """Reduce a thing, or leave a stand-in that fails if it is used, which it may never be."""
        reducer = self.dispatch_table.get(type(thing))
        try:
            if reducer is not None:
                return reducer(thing)
            return thing.__reduce_ex__(5)
        except Exception:
            return _Unpackable, (f"a {type(thing).__name__} object",)


@dataclass(frozen=True)
class _NamespaceOf:
    """Unpickles as the very dict of a module, and not as a copy of that."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


class _Unpackable:
    """Takes the place of what could not be packed, and raises an error at any use."""

    def __init__(self, what: str) -> None:
        self._what = what

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise ModelError(
            f"It uses {self._what}, which {NOT_COPIED}. "
            "Make it inside the system's function, so that each system has its own."
        )

    __call__ = __iter__ = __next__ = __enter__ = __exit__ = __getitem__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._refuse


def _goes_by_value(module: str) -> bool:
    registered = cloudpickle.list_registry_pickle_by_value()
    return module == "__main__" or module in registered or module not in sys.modules


def _reduce_module(module: ModuleType) -> tuple[Any, ...]:
    contents = {
        name: value
        for name, value in vars(module).items()
        if name in _MODULE_BASICS or not name.startswith("__")
    }
    # It is filled after it is made, since its functions refer back to it.
    return _module, (module.__name__,), contents, None, None, _fill_module


def _reduce_cell(cell: CellType) -> tuple[Any, ...]:
    with suppress(ValueError):
        return _cell, (), (cell.cell_contents,), None, None, _fill_cell
    return _cell, ()


def _reduce_generator(generator: Any) -> tuple[Any, ...]:
    """Reduce a generator that has not started to the call that made it."""
    function = function_of(generator)
    if function is None:
        return iter, ((),)
    if inspect.getgeneratorstate(generator) != inspect.GEN_CREATED:
        return _Unpackable, (f"the generator {generator.__name__}(), after it has started",)
    code = generator.gi_code
    values = generator.gi_frame.f_locals
    # The parameters come in this order: positional, keyword-only, *arguments and **options.
    names = iter(code.co_varnames)
    arguments = [values[name] for name in itertools.islice(names, code.co_argcount)]
    options = {name: values[name] for name in itertools.islice(names, code.co_kwonlyargcount)}
    if code.co_flags & inspect.CO_VARARGS:
        arguments += values[next(names)]
    if code.co_flags & inspect.CO_VARKEYWORDS:
        options |= values[next(names)]
    return functools.partial(function, *arguments, **options), ()


_REDUCERS: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    # cloudpickle leaves out the file's name, which tracebacks and notes show.
    CodeType: lambda code: (marshal.loads, (marshal.dumps(code),)),
    CellType: _reduce_cell,
    GeneratorType: _reduce_generator,
    itertools.count: lambda count: (_count, (repr(count),)),
    type(threading.Lock()): lambda lock: (_lock, ("Lock",)),
    type(threading.RLock()): lambda lock: (_lock, ("RLock",)),
}


def _function(code: CodeType, namespace: dict[str, Any], cells: Any) -> FunctionType:
    namespace["__builtins__"] = __builtins__
    return FunctionType(code, namespace, closure=cells)


def _global_generator(position: int) -> Any:
    return GLOBAL_GENERATORS[position]


def _cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _module(name: str) -> ModuleType:
    module = ModuleType(name)
    sys.modules[name] = module
    return module


def _fill_module(module: ModuleType, contents: dict[str, Any]) -> None:
    vars(module).update(contents)


def _count(text: str) -> Iterator[float]:
    # Its repr is the only way to see where a count stands.
    arguments = text.removeprefix("count(").removesuffix(")")
    return itertools.count(*ast.literal_eval(f"[{arguments}]"))


def _lock(kind: str) -> Any:
    return getattr(threading, kind)()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
