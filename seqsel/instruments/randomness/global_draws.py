"""Tell from what systems can reach whether they might use the global `random` or `numpy.random`.

Those that cannot are run without touching either, which other threads may be drawing from.
"""

import ast
import inspect
import sys
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType

from seqsel.instruments.state.reach import Node, Reach
from seqsel.instruments.syntax import names_in, nodes_of

_RANDOM_MODULES = ("random", "numpy.random")
_OWN_GENERATORS = frozenset(
    {"Random", "SystemRandom", "default_rng", "Generator", "RandomState", "SeedSequence"}
    | {"MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"}
)
# These draw only from a generator that they are given, but for the methods that follow.
_KNOWN_PACKAGES = sys.stdlib_module_names | {"numpy", "pandas", "seqsel", "simpy"}
_SAMPLING = (("pandas", "sample"), ("statistics", "samples"))
# Ways to code that cannot be seen from here.
_OPAQUE_NAMES = frozenset(
    {"eval", "exec", "globals", "__import__", "import_module", "modules", "script"}
)
_OPAQUE_MODULES = ("importlib", "runpy", "pickle", "_pickle", "numpy.matlib")
_RUN_TEXT = ("seqsel.adapters.script", "seqsel.adapters.metric")


def are_possible(reach: Reach) -> bool:
    """Whether any system might draw from a global generator, or seed one. In doubt it might."""
    if reach.meets_global_generator or not reach.is_complete:
        return True
    if any(map(_may_name_a_generator, reach.code)):
        return True
    imported = {module for code in reach.code for module in _imports(code)}
    # What has yet to be imported has not been looked at.
    unseen = imported - reach.modules.keys()
    if not all(map(_is_known, unseen)):
        return True
    modules = unseen.union(map(_module_of, reach.nodes.values()))
    words = {word for code in reach.code for word in names_in(code).everything}
    return _may_draw_unseen(reach, modules, words)


def _may_draw_unseen(reach: Reach, modules: set[str], words: set[str]) -> bool:
    """Whether code with these `words` could draw by way of these `modules`, or of text."""
    packages = {module.partition(".")[0] for module in modules}
    return (
        not words.isdisjoint(_OPAQUE_NAMES)
        or any(package in packages and word in words for package, word in _SAMPLING)
        or not all(_is_known(name) or reach.is_users_module(name) for name in modules)
    )


def _is_known(module: str) -> bool:
    """Whether a module is known not to use the global generators."""
    is_suspect = module.startswith(_RANDOM_MODULES + _OPAQUE_MODULES + _RUN_TEXT)
    return module.partition(".")[0] in _KNOWN_PACKAGES and not is_suspect


def _module_of(node: Node) -> str:
    """Return where a thing comes from. What is harmless in a random module counts as built in."""
    thing = node.thing
    if isinstance(thing, ModuleType):
        # Under its usual name, the code shows what it is used for.
        has_usual_name = list(node.names) == ["random"] and not node.containers
        if has_usual_name and thing.__name__ in _RANDOM_MODULES:
            return "builtins"
        return thing.__name__
    if isinstance(thing, FunctionType):
        # A decorator's wrapper claims the module of what it wraps.
        return str(thing.__globals__.get("__name__"))
    definition = thing
    if not (isinstance(thing, type) or inspect.isroutine(thing)):
        definition = type(thing)
    module = str(getattr(definition, "__module__", None) or "builtins")
    if module.startswith(_RANDOM_MODULES):
        class_name = getattr(definition, "__qualname__", "").partition(".")[0]
        if class_name in _OWN_GENERATORS:
            return "builtins"
    return module


@lru_cache(maxsize=4096)
def _imports(code: CodeType) -> frozenset[str]:
    """Return the modules that a function imports as it runs."""
    modules: set[str] = set()
    for node in nodes_of(code):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module or "")
    return frozenset(modules)


@lru_cache(maxsize=4096)
def _may_name_a_generator(code: CodeType) -> bool:
    """Whether the word `random` occurs, but as in `rng.random()` or `np.random.default_rng`."""
    nodes = nodes_of(code)
    if not nodes:
        return True
    harmless: set[ast.AST] = set()
    for node in nodes:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            harmless.add(node.func)
        elif isinstance(node, ast.Attribute) and node.attr in _OWN_GENERATORS:
            harmless.add(node.value)
    return any(_word(node) == "random" for node in nodes if node not in harmless)


def _word(node: ast.AST) -> object:
    match node:
        case ast.Name(word) | ast.Attribute(_, word) | ast.alias(word):
            return word
        case ast.Constant(value):
            return value
    return None
