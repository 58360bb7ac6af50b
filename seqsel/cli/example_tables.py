"""The counterparts of Tables 6 to 8 of Nelson and Goldsman (2001)."""

from collections.abc import Iterable, Mapping
from itertools import islice
from statistics import variance
from typing import Any

from seqsel.result import Result
from seqsel.runtime.streams import Stream
from seqsel.support.text import percent, table


def tables(result: Result, systems: Mapping[str, Any], n0: int) -> str:
    """Return the tables for a finished comparison with the first of `systems`."""
    first_stage = _first_stage(result, systems, n0)
    return "\n\n".join(
        [
            f"Table 6. Sample variances of the differences, from the first {n0} replications",
            _differences(first_stage),
            f"Table 7. Marginal sample variances, from the first {n0} replications",
            _laid_out([["", *systems], _row("variance", map(variance, first_stage.values()))]),
            _sample_size(result, n0),
            f"Table 8. Overall sample means, with {percent(result.settings.confidence)} bounds",
            _means(result, list(systems)),
        ]
    )


def _first_stage(result: Result, systems: Mapping[str, Any], n0: int) -> dict[str, list[float]]:
    """Simulate the first stage again from its seeds, since a result keeps no observations."""
    start = result.settings.warmup or 0
    return {
        name: list(islice(system(Stream.of(name, result.settings).generator()), start, start + n0))
        for name, system in systems.items()
    }


def _differences(data: Mapping[str, list[float]]) -> str:
    names = list(data)
    rows = [["", *names[1:]]]
    for place, name in enumerate(names[:-1]):
        cells = [""] * place  # Only the upper triangle is filled.
        for other in names[place + 1 :]:
            differences = [a - b for a, b in zip(data[name], data[other], strict=True)]
            cells.append(f"{variance(differences):.2f}")
        rows.append([name, *cells])
    return _laid_out(rows)


def _sample_size(result: Result, n0: int) -> str:
    basis = result.to_dict()["basis"]
    g = basis["g"]
    delta = basis["delta"]
    constants = f"h = {basis['h']:.3f}, g = {g:.3f}, c = δh/g = {basis['c']:.3f}"
    if "variance" not in basis:
        return f"Case B: {constants}; each policy has its own N."
    size = f"max({n0}, ⌈{g:.3f}² × {basis['variance']:.3f} / {delta:g}²⌉)"
    return f"Case D: {constants}; N = {size} = {result.stage:,}."


def _means(result: Result, names: list[str]) -> str:
    means = result.means
    standard = names[0]
    rows = [["", *names], _row("mean", means.values())]
    if result.best == standard:
        rows.append(_row(f"less {standard}", (means[name] - means[standard] for name in names)))
    else:
        rows.append(_row("less best other", [_less_best_other(result, name) for name in names]))
    intervals = [result.intervals.get(name, (0, 0)) for name in names]
    rows.append(_row("upper bound", [upper for _, upper in intervals]))
    rows.append(_row("lower bound", [lower for lower, _ in intervals]))
    return _laid_out(rows)


def _less_best_other(result: Result, name: str) -> float:
    others = [mean for other, mean in result.means.items() if other != name]
    if result.settings.goal == "min":
        return result.means[name] - min(others)
    return result.means[name] - max(others)


def _row(title: str, values: Iterable[float]) -> list[str]:
    return [title, *(f"{value:.2f}" for value in values)]


def _laid_out(rows: list[list[str]]) -> str:
    return table(rows, "<" + ">" * (len(rows[0]) - 1))
