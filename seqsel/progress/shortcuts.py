"""Name the one change that would most shorten a long run."""

from typing import NamedTuple

from seqsel.core.engine import Engine
from seqsel.core.records import UNNAMED
from seqsel.progress import forecast
from seqsel.support.text import label, number

_LEAST_GAIN = 1.3
_QUICK_SECONDS = 180.0
_WIDENINGS = [factor * 10**power for power in range(6) for factor in (2, 5, 10)]


class _Shortcut(NamedTuple):
    gain: float
    """How many times as fast the rest of the run would be, after a modest change."""
    advice: str


def best_of(engine: Engine, seconds: float, idle_cores: int) -> str:
    """Return a sentence on how to shorten a run that has `seconds` to go, or nothing."""
    outlook = forecast.observations_to_come(engine)
    if outlook is None or not outlook.likely:
        return ""
    shortcuts = [_with_workers(engine, idle_cores)]
    if engine.ledger.settings.study is None:
        shortcuts.append(_with_wider_delta(engine, outlook.likely, seconds))
    else:
        shortcuts.append(_with_wider_precision(engine, outlook.likely))
        shortcuts.append(_without_one_metric(engine, outlook.likely))
    # Of two that gain alike, the first gives up less.
    best = max(shortcuts, key=lambda shortcut: shortcut.gain)
    if best.gain < _LEAST_GAIN:
        return ""
    return best.advice


def _with_workers(engine: Engine, idle_cores: int) -> _Shortcut:
    ledger = engine.ledger
    workers = 1 + idle_cores
    if not ledger.settings.iid:
        # One long run stays on one worker.
        workers = min(workers, int((ledger.alive & (ledger.counts > 0)).sum()))
    return _Shortcut(workers, f"workers={workers} would make it up to {workers} times as fast.")


def _with_wider_delta(engine: Engine, count: float, seconds: float) -> _Shortcut:
    """The gain is that of twice the delta. The advice names one that makes the run quick."""
    ledger = engine.ledger
    delta = ledger.settings.delta
    if delta is None:
        return _Shortcut(1.0, "")
    gain = count / _count(engine, 2)
    for widening in _WIDENINGS:
        shorter = _count(engine, widening)
        is_quick = seconds * shorter / count < _QUICK_SECONDS
        if is_quick or _count(engine, 2 * widening) * _LEAST_GAIN > shorter:
            break
    return _Shortcut(
        gain,
        f"Delta is small for this much noise: delta={number(widening * delta)} in place of "
        f"{number(delta)} would make it {_faster(count / shorter)}.",
    )


def _with_wider_precision(engine: Engine, count: float) -> _Shortcut:
    gain = count / _count(engine, 2)
    return _Shortcut(gain, f"A precision twice as wide would make it {_faster(gain)}.")


def _without_one_metric(engine: Engine, count: float) -> _Shortcut:
    look = forecast.latest_look(engine.ledger)
    if look is None or len(look.metrics) < 2:
        return _Shortcut(1.0, "")
    column = int(look.cells["need"].max(axis=0).argmax())
    others = forecast.to_precision(look, engine.ledger, without=column)
    assert others is not None
    gain = count / max(others.likely, 1)
    metric = label(look.metrics[column])
    if look.metrics[column] == UNNAMED:
        metric = "the value"
    return _Shortcut(
        gain,
        f"It is {metric} that holds it up: with a wider precision or tolerance for that, it would "
        f"be {_faster(gain)}.",
    )


def _count(engine: Engine, widening: float) -> float:
    outlook = forecast.observations_to_come(engine, widening)
    assert outlook is not None
    return max(outlook.likely, 1)


def _faster(gain: float) -> str:
    """A ratio can be told long before a time can, since the doubt in both terms is the same."""
    return f"about {float(f'{gain:.2g}'):,g} times as fast"
