"""Inspect each model of a question once, however many designs it has."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from seqsel.adapters.replications import Replications
from seqsel.core.settings import Name
from seqsel.errors import ModelError
from seqsel.inspection.findings import NOT_INSPECTED, Findings

# A design may return a fixed penalty. So others are tried, and many before a model is accused.
_MOST_TRIED = 8
_MOST_TRIED_TO_ACCUSE = 256

Inspect = Callable[[int], Findings | None]


def designs_by_model(systems: Mapping[int, object]) -> list[list[int]]:
    """Return the systems of replications, in a list for each model."""
    designs: dict[object, list[int]] = defaultdict(list)
    for number, system in systems.items():
        if isinstance(system, Replications):
            designs[system.model].append(number)
    return list(designs.values())


def inspect_models(
    systems: Mapping[int, object], names: Sequence[Name], inspect: Inspect
) -> dict[int, Findings]:
    """Return the findings by system, or refuse a model whose seed reaches nothing."""
    by_system: dict[int, Findings] = {}
    constant: list[int] = []
    for designs in designs_by_model(systems):
        findings = _on_one_model(designs, inspect)
        if findings.refusal and findings.fixes_a_seed:
            raise _refusal(names[designs[0]], findings)
        if findings.refusal:
            constant += designs
        by_system |= dict.fromkeys(designs, findings)
    # With no generator in sight, a constant result is a fault only if no rival varies either.
    if len(constant) == len(systems):
        raise _refusal(names[constant[0]], by_system[constant[0]])
    return by_system


def _on_one_model(designs: list[int], inspect: Inspect) -> Findings:
    """Return the findings on the first design that is not constant, or else on the first."""
    first = inspect(designs[0]) or NOT_INSPECTED
    if not _is_constant(first):
        return first
    most = _MOST_TRIED
    if first.refusal:
        most = _MOST_TRIED_TO_ACCUSE
    step = 1 + len(designs) // most
    for design in designs[1::step]:
        findings = inspect(design) or NOT_INSPECTED
        if not _is_constant(findings):
            return findings
    return first


def _is_constant(findings: Findings) -> bool:
    return findings.can_run_again and not findings.varies


def _refusal(name: Name, findings: Findings) -> ModelError:
    return ModelError(f"System {name!r} cannot be compared. {findings.refusal}", name)
