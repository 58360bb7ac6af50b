"""Pick the best SimPy design with a stated probability, on as little simulation as it takes."""

import importlib
from typing import TYPE_CHECKING, Any

from seqsel._version import __version__

# Names are imported on first use, so that `seqsel --help` and worker processes start quickly.
if TYPE_CHECKING:
    from seqsel import analysis, constants
    from seqsel.adapters.grids import grid
    from seqsel.adapters.observe import observe
    from seqsel.adapters.replications import replications
    from seqsel.adapters.script import script
    from seqsel.adapters.windows import throughput, time_average
    from seqsel.comparison import mcb
    from seqsel.controller import Controller, Request
    from seqsel.core.events import Elimination, Event, Note, Stop, VarianceUpdate, Warmup
    from seqsel.core.limits import Limit
    from seqsel.errors import InputError, ModelError, SeqselError, TraceError
    from seqsel.evaluation import evaluate
    from seqsel.knockout.rounds import tournament
    from seqsel.present.explanation import Explanation
    from seqsel.procedures import (
        KN,
        OCBA,
        Auto,
        Bechhofer,
        ChickInoue,
        CompareWithStandard,
        GroupScreening,
        KNPlus,
        KNPlusPlus,
        NelsonMatejcik,
        Rinott,
        RinottPlus,
        SubsetRinott,
    )
    from seqsel.questions.search.question import search
    from seqsel.questions.select import cheapest, compare_with_standard, select
    from seqsel.questions.what_if.question import what_if
    from seqsel.questions.what_if.result import WhatIf
    from seqsel.result import Result
    from seqsel.selection import Selection, load, resume
    from seqsel.store.reading import read_store

__all__ = [
    "KN",
    "OCBA",
    "Auto",
    "Bechhofer",
    "ChickInoue",
    "CompareWithStandard",
    "Controller",
    "Elimination",
    "Event",
    "Explanation",
    "GroupScreening",
    "InputError",
    "KNPlus",
    "KNPlusPlus",
    "Limit",
    "ModelError",
    "NelsonMatejcik",
    "Note",
    "Request",
    "Result",
    "Rinott",
    "RinottPlus",
    "Selection",
    "SeqselError",
    "Stop",
    "SubsetRinott",
    "TraceError",
    "VarianceUpdate",
    "Warmup",
    "WhatIf",
    "__version__",
    "analysis",
    "cheapest",
    "compare_with_standard",
    "constants",
    "evaluate",
    "grid",
    "load",
    "mcb",
    "observe",
    "read_store",
    "replications",
    "resume",
    "script",
    "search",
    "select",
    "throughput",
    "time_average",
    "tournament",
    "what_if",
]

_SUBPACKAGES = ("analysis", "constants", "models")
_HOMES = {
    "comparison": "mcb",
    "controller": "Controller Request",
    "core.events": "Elimination Event Note Stop VarianceUpdate Warmup",
    "present.explanation": "Explanation",
    "core.limits": "Limit",
    "knockout.rounds": "tournament",
    "result": "Result",
    "errors": "InputError ModelError SeqselError TraceError",
    "evaluation": "evaluate",
    "procedures": "Auto Bechhofer CompareWithStandard GroupScreening KN KNPlus KNPlusPlus OCBA "
    "ChickInoue NelsonMatejcik Rinott RinottPlus SubsetRinott",
    "questions.search.question": "search",
    "selection": "Selection load resume",
    "adapters.observe": "observe",
    "adapters.grids": "grid",
    "adapters.replications": "replications",
    "adapters.script": "script",
    "adapters.windows": "throughput time_average",
    "questions.select": "cheapest compare_with_standard select",
    "questions.what_if.question": "what_if",
    "questions.what_if.result": "WhatIf",
    "store.reading": "read_store",
}


def _find(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"seqsel.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"seqsel.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'seqsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _find
