"""Tell from what systems can reach whether they might use the global `random` or `numpy.random`.

Those that cannot are run without touching either, which other threads may be drawing from.
"""

import dis
import inspect
import sys
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType

from seqsel.instruments.origins import names_in
from seqsel.instruments.state.reach import Node, Reach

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
_RUN_TEXT = ("seqsel.instruments.scripts", "seqsel.adapters.metric")


def are_possible(reach: Reach) -> bool:
    """Whether any system might draw from a global generator, or seed one. In doubt it might."""
    if reach.meets_global_generator or not reach.is_complete:
        return True
    names = [names_in(code) for code in reach.code]
    # What has yet to be imported has not been looked at.
    unseen = {module for each in names for module in each.imports} - reach.modules.keys()
    if any(map(_names_a_generator, reach.code)) or not all(map(_is_known, unseen)):
        return True
    modules = unseen.union(map(_module_of, reach.nodes.values()))
    return _may_draw_unseen(reach, modules, {word for each in names for word in each.everything})


def _may_draw_unseen(reach: Reach, modules: set[str], words: set[str]) -> bool:
    """Whether code with these `words` could draw by way of these `modules`, or of text."""
    packages = {module.partition(".")[0] for module in modules}
    return (
        not words.isdisjoint(_OPAQUE_NAMES)
        or any(package in packages and word in words for package, word in _SAMPLING)
        or not all(_is_known(name) or reach.is_users_module(name) for name in modules)
    )


def _is_known(module: str) -> bool:
    is_suspect = module.startswith(_RANDOM_MODULES + _OPAQUE_MODULES + _RUN_TEXT)
    return module.partition(".")[0] in _KNOWN_PACKAGES and not is_suspect


def _module_of(node: Node) -> str:
    """Return where a thing comes from. What is harmless in a random module counts as built in."""
    thing = node.thing
    if isinstance(thing, ModuleType):
        # Under its usual name, the code shows what it is used for.
        is_plain = [*node.names] == ["random"] and not node.containers
        return "builtins" if is_plain and thing.__name__ in _RANDOM_MODULES else thing.__name__
    if isinstance(thing, FunctionType):
        # A decorator's wrapper claims the module of what it wraps.
        return str(thing.__globals__.get("__name__"))
    source = thing if isinstance(thing, type) or inspect.isroutine(thing) else type(thing)
    module = str(getattr(source, "__module__", None) or "builtins")
    is_own = module.startswith(_RANDOM_MODULES) and (
        getattr(source, "__qualname__", "").partition(".")[0] in _OWN_GENERATORS
    )
    return "builtins" if is_own else module


@lru_cache(maxsize=4096)
def _names_a_generator(code: CodeType) -> bool:
    """Whether the word `random` occurs, but as in `rng.random()` or `np.random.default_rng`."""
    for op, following in pairwise(dis.get_instructions(code)):
        if isinstance(op.argval, CodeType):
            if _names_a_generator(op.argval):
                return True
        elif "random" in (op.argval if isinstance(op.argval, tuple) else (op.argval,)):
            is_method = op.opname == "LOAD_METHOD" or (
                op.opname == "LOAD_ATTR" and "self" in op.argrepr
            )
            if not is_method and following.argval not in _OWN_GENERATORS:
                return True
    return False
