"""Find which names a model reads. What it only writes to, such as a log, cannot affect it.

This goes by the text of the model's functions, and by names alone. A value that is only passed on,
to a variable or a parameter, counts as read if that name is. In doubt a name counts as read, since
keeping designs apart for no reason costs only time.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from types import CodeType

from seqsel.instruments.state.reach import LIBRARY
from seqsel.instruments.syntax import definitions_of, names_in

_WRITES = {"add", "append", "appendleft", "clear", "extend", "insert", "update"}
_LOOKS_INSIDE = {"get", "setdefault"}
_CONSUMES = {"pop", "popitem", "popleft"}
_READS_BY_ANY_NAME = {
    *("getattr", "vars", "globals", "eval", "exec", "__dict__"),
    *("asdict", "astuple", "replace", "copy", "deepcopy"),
}


@dataclass(frozen=True)
class Usage:
    """How a model uses the names of variables and attributes. Things of one name count as one."""

    read: frozenset[str]
    advanced: frozenset[str]
    """Read, and also counted up or used up, as with `run += 1` or `seeds.pop()`."""
    filled: frozenset[str]
    """Added to or counted up, whether or not they are read."""

    def reads_variable(self, name: str) -> bool:
        """Whether the model may read the variable or attribute `name`."""
        return name in self.read or not self.read.isdisjoint(_READS_BY_ANY_NAME)


def analyse(functions: Iterable[CodeType]) -> Usage:
    """Return how these functions use names. Without source text, a function reads all its names."""
    functions = list(functions)
    survey = _Survey(functions)
    for code in functions:
        mentioned: set[str] = set()
        for tree in definitions_of(code):
            mentioned |= survey.add(tree)
        survey.read |= names_in(code).everything - mentioned

    read = list(survey.read)
    for name in read:  # The list grows, by the names that were assigned to those in it.
        read += survey.aliased.pop(name, ())
    advanced = survey.advanced.intersection(read)
    return Usage(frozenset(read), frozenset(advanced), frozenset(survey.filled | survey.advanced))


def _name(node: ast.AST) -> str | None:
    """Return the name of a variable or an attribute, or None for any other node."""
    return getattr(node, "id", None) or getattr(node, "attr", None)


def _root_name(node: ast.AST) -> str | None:
    """Return the name in front of any brackets, as `waits` is in `waits[day][0]`."""
    while isinstance(node, ast.Subscript):
        node = node.value
    return _name(node)


def _advances(parent: ast.AST, node: ast.AST) -> bool:
    """Whether `node` is counted up or used up, as in `node += 1` or `node.pop()`."""
    if isinstance(parent, ast.AugAssign):
        return parent.target is node
    return isinstance(parent, ast.Attribute) and parent.attr in _CONSUMES


def _assigned_to(statement: ast.AST) -> list[str]:
    """Return the name in `name = value` or `self.name = value`, if the statement is one."""
    match statement:
        case ast.Assign([ast.Name(name) | ast.Attribute(ast.Name("self"), name)]):
            return [name]
    return []


def _by_position(
    node: ast.AST, given: list[ast.expr], signatures: list[tuple[str, ...]]
) -> list[str]:
    """Return the parameter that an argument goes to, for each function that may be called."""
    if node not in given or any(isinstance(argument, ast.Starred) for argument in given):
        return []
    position = given.index(node)
    parameters = []
    for signature in signatures:
        if position < len(signature):
            parameters.append(signature[position])
        else:
            parameters.append(LIBRARY)
    return parameters


def _by_keyword(keyword: ast.keyword, signatures: list[tuple[str, ...]]) -> list[str]:
    """Return the parameter that a keyword goes to, for each function that may be called."""
    parameters = []
    for signature in signatures:
        if keyword.arg in signature:
            parameters.append(str(keyword.arg))
        else:
            parameters.append(LIBRARY)
    return parameters


def _called_as(code: CodeType) -> str:
    """Return the name by which a function is called. For `__init__`, that is its class's."""
    *outer, name = code.co_qualname.split(".")
    if name == "__init__" and outer:
        return outer[-1]
    return name


def _parameters_of(code: CodeType) -> tuple[str, ...]:
    """Return the parameters that a call's arguments go to, which `self` and `cls` are not."""
    parameters = code.co_varnames[: code.co_argcount]
    if parameters and parameters[0] in ("self", "cls"):
        return parameters[1:]
    return parameters


class _Survey:
    """Goes through the text of one function after another, and sorts the names in it by use."""

    def __init__(self, functions: list[CodeType]) -> None:
        self.read = {LIBRARY}
        self.advanced: set[str] = set()
        self.filled: set[str] = set()
        self.aliased: dict[str, set[str]] = defaultdict(set)
        """For each name, those that are read if it is, because they were assigned to it."""
        self._parents: dict[ast.AST, ast.AST] = {}
        self._signatures: dict[str | None, list[tuple[str, ...]]] = defaultdict(list)
        for code in functions:
            self._signatures[_called_as(code)].append(_parameters_of(code))

    def add(self, tree: ast.AST) -> set[str]:
        """Take account of one function; return all the names in it."""
        nodes = list(ast.walk(tree))
        self._parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
        for node in nodes:
            if isinstance(node, ast.Name | ast.Attribute):
                self._classify(node, str(_name(node)))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                self.read.add(node.value)
        names = set()
        for node in nodes:
            name = _name(node) or getattr(node, "arg", None)
            if name:
                names.add(name)
        return names

    def _classify(self, node: ast.AST, name: str) -> None:
        """Note what is done with `node`, which is the thing called `name` or an item of it."""
        parent = self._parents[node]
        if _advances(parent, node):
            self.advanced.add(name)
        method = self._method_called(parent)
        is_loaded = isinstance(getattr(node, "ctx", ast.Load()), ast.Load)
        if method in _WRITES or (isinstance(node, ast.Subscript) and not is_loaded):
            self.filled.add(name)
        if not is_loaded:
            return
        if isinstance(parent, ast.Subscript) and parent.value is node:
            self._classify(parent, name)
        elif method in _LOOKS_INSIDE:
            self._classify(self._parents[parent], name)
        elif method not in _WRITES and not isinstance(parent, ast.Expr):
            self._use(node, name)

    def _method_called(self, node: ast.AST) -> str | None:
        is_called = getattr(self._parents.get(node), "func", None) is node
        if is_called and isinstance(node, ast.Attribute):
            return node.attr
        return None

    def _use(self, node: ast.AST, name: str) -> None:
        """Count a value as read, unless it is merely passed on to other names or goes nowhere."""
        parent = self._parents[node]
        aliases = _assigned_to(parent) or self._passed_as(node, parent)
        for alias in aliases:
            self.aliased[alias].add(name)
        if not aliases and not self._goes_nowhere(node, name):
            self.read.add(name)

    def _passed_as(self, node: ast.AST, parent: ast.AST) -> list[str]:
        """Return the parameters of the user's functions that a value may be the argument of."""
        call = parent
        if isinstance(parent, ast.keyword):
            call = self._parents[parent]
        # A method that has the name of one of the user's functions may still be a library's.
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            return []
        signatures = self._signatures.get(call.func.id, [])
        if isinstance(parent, ast.keyword):
            return _by_keyword(parent, signatures)
        return _by_position(node, call.args, signatures)

    def _goes_nowhere(self, node: ast.AST, name: str) -> bool:
        """Whether a value is only printed, or goes back where it came from, as in `n = n + 1`."""
        while node in self._parents and not isinstance(node, ast.stmt | ast.Yield | ast.Lambda):
            node = self._parents[node]
            if isinstance(node, ast.Call) and _name(node.func) not in ("len", "max", "min"):
                return _name(node.func) == "print"
        if isinstance(node, ast.Assign) and [*map(_root_name, node.targets)] == [name]:
            self.advanced.add(name)
            return True
        return False
