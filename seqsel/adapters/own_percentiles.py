"""Notice a metric that is each run's own percentile, whose mean is seldom what is wanted."""

import ast
import re
from collections.abc import Iterable, Iterator

from seqsel.adapters.metric import Expression
from seqsel.adapters.replications import Replications
from seqsel.adapters.script import Script
from seqsel.core.records import UNNAMED
from seqsel.core.study import VALUE
from seqsel.instruments import nodes_of
from seqsel.support.text import listing

_FUNCTION = re.compile(r"(nan)?(percentile|quantiles?|median)")
_NAME = re.compile(r"percentile|quantile|median|(?<![a-z])[pq]_?(50|75|9\d)(?!\d)|9\dth", re.I)


def remark(system: object, metrics: Iterable[str]) -> str:
    """Say which of the `metrics` of a system look like that, by their names or by its code."""
    if not isinstance(system, Replications):
        return ""
    by_code = set(_by_code(system))
    suspects = [name for name in metrics if name in by_code or _NAME.search(name)]
    if not suspects:
        return ""
    names = sorted(map(_quoted, suspects))
    return (
        f"For {listing(names)}: this looks like the mean of each run's own percentile, which can "
        "be far from the percentile of all customers. For that, give the list of customers as the "
        "metric, and ask for percentiles=[95], or --percentile 95."
    )


def _quoted(metric: str) -> str:
    if metric == UNNAMED:
        return repr(VALUE)
    return repr(metric)


def _by_code(system: Replications) -> Iterator[str]:
    """Yield the metrics whose code calls a function such as `percentile` or `median`."""
    measures: object = system.metric or system.function
    if isinstance(system.function, Script):
        measures = system.function.metric
    if not isinstance(measures, dict):
        measures = {UNNAMED: measures}
    for name, measure in measures.items():
        for result in _results_of(measure):
            if isinstance(result, ast.Dict):
                yield from _keys_of_percentiles(result)
            elif _takes_a_percentile(result):
                yield name


def _results_of(measure: object) -> Iterator[ast.expr]:
    """Yield the expressions that a function returns."""
    expression = getattr(measure, "__self__", None)
    if isinstance(expression, Expression):
        yield ast.parse(expression.text.strip(), mode="eval").body
    elif hasattr(measure, "__code__"):
        nodes = nodes_of(measure.__code__)
        if nodes and isinstance(nodes[0], ast.Lambda):
            yield nodes[0].body
        for node in nodes:
            if isinstance(node, ast.Return) and node.value is not None:
                yield node.value


def _keys_of_percentiles(record: ast.Dict) -> Iterator[str]:
    for key, value in zip(record.keys, record.values, strict=True):
        if isinstance(key, ast.Constant) and _takes_a_percentile(value):
            yield str(key.value)


def _takes_a_percentile(expression: ast.expr) -> bool:
    for node in ast.walk(expression):
        if isinstance(node, ast.Call):
            function_name = ast.unparse(node.func).rpartition(".")[2]
            if _FUNCTION.fullmatch(function_name):
                return True
    return False
