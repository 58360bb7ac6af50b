"""Signs that a model is no longer the same one past its horizon, the end of its own run.

A race may need more output than the model's author planned for. Running on is wrong if arrivals
stop at that time, or if code outside SimPy's processes was driving the model. `Signs` looks for
such causes in the model, and `look_ahead` looks for their effect on the output.
"""

import ast
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from types import CodeType, FrameType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import simpy
from simpy.events import Process

from seqsel.core import records
from seqsel.core.observations import read
from seqsel.core.records import Wanted
from seqsel.instruments.environments.simpy_internals import generator_of, scheduled, time_of
from seqsel.instruments.environments.times import written
from seqsel.instruments.syntax import definitions_of
from seqsel.support.arrays import Floats
from seqsel.support.text import number

RUN_CODE = simpy.Environment.run.__code__
COMPARED = 4096
"""The most observations on each side of the horizon that are compared."""
_LEAST_AHEAD = 128
"""The fewest observations past the horizon that are looked at."""
_BATCHES = 16
_STILL_FOR = 8
"""Output that has stopped varying is followed for so many times as long, to be sure."""
# tests/adapters/test_horizon.py holds this to a rate of false alarms on queues.
_SHIFT_THRESHOLD = 6.5
_HARMLESS_CALLS = frozenset({"run", "step", "peek", "print", "min", "max", "range"})
_Site = tuple[tuple[CodeType, int, int], ...]
"""A call, and those that led to it: the code, the line and the position of each."""


class _Life(NamedTuple):
    """A process that has ended."""

    process: Process
    kind: object
    """The code of its generator, which all processes of one function share."""
    first_seen: float
    ended: float


class ModelChanged(Exception):
    """Past its horizon the model is another one. The message is a clause that says how."""


class Signs:
    """Follows the calls that run one environment, and the processes that live long in it."""

    def __init__(self, env: simpy.Environment, after: float) -> None:
        self._env = env
        self._start = time_of(env)
        self._after = after
        """The end of the warm-up."""
        self._horizon = math.inf
        self._sites: dict[_Site, bool] = {}
        """The places that have run the environment, and whether each has done so more than once."""
        self._known: WeakValueDictionary[int, Process] = WeakValueDictionary()
        self._first_seen: dict[object, set[float]] = defaultdict(set)
        """The times at which new processes of each kind were found."""
        self._ended: list[_Life] = []

    def called_from(self, frame: FrameType | None) -> None:
        """Note that the model's own code has called `env.run` or `env.step`."""
        calls = []
        while frame is not None:
            calls.append((frame.f_code, frame.f_lineno, frame.f_lasti))
            frame = frame.f_back
        site = tuple(calls)
        is_repeated = site in self._sites
        self._sites[site] = is_repeated
        if not is_repeated:
            self.count_processes()

    def count_processes(self) -> None:
        """Have each process that waits for a scheduled event report its end."""
        events: list[Any] = [event for _, _, _, event in scheduled(self._env)]
        met = set(map(id, events))
        for event in events:  # The list grows, by whatever waits for an event that is in it.
            for callback in event.callbacks or ():
                waiter = getattr(callback, "__self__", None)
                if isinstance(waiter, simpy.Event) and id(waiter) not in met:
                    met.add(id(waiter))
                    events.append(waiter)
            if isinstance(event, Process) and event.is_alive and id(event) not in self._known:
                kind = getattr(generator_of(event), "gi_code", None)
                now = time_of(self._env)
                self._known[id(event)] = event
                self._first_seen[kind].add(now)
                event.callbacks.append(partial(self._on_end, kind, now))

    def at_horizon(self) -> str:
        """Return why the model cannot run on, if that is known by now."""
        self._horizon = time_of(self._env)
        self.count_processes()
        # One pause is the end of a warm-up. More are a routine, which stops with the model's code.
        driving = [site for site, again in self._sites.items() if again and not _only_runs(site)]
        if driving or len(self._sites) > 2:
            last_site = (driving or list(self._sites))[-1]
            code, _, _ = last_site[0]
            return f"{code.co_name}() has code of its own between its calls of env.run()"
        lives = self._ended
        self._ended = []
        for life in lives:
            loss = self._loss(life)
            if loss:
                return loss
        return ""

    def _on_end(self, kind: object, first_seen: float, process: Any) -> None:
        life = _Life(process, kind, first_seen, time_of(self._env))
        if self._horizon == math.inf:
            self._ended.append(life)  # It can be judged only once the horizon is known.
        elif process.ok and self._loss(life):
            # It is no loss after all if another of its kind has taken its place.
            self.count_processes()
            loss = self._loss(life)
            if loss:
                raise ModelChanged(loss)

    def _loss(self, life: _Life) -> str:
        """Describe the end of a process that was part of the model, or return "" for any other.

        Unlike a customer or a warm-up's timer, such a process was there in the first half of the
        run, lived for more than half of it, and had no later ones of its kind.
        """
        middle = self._start + (self._horizon - self._start) / 2
        lived_long = life.first_seen <= middle < life.ended - life.first_seen + self._start
        if lived_long and life.ended > self._after and len(self._first_seen[life.kind]) == 1:
            time = written(life.ended, self._env.now)
            return f"its long-lived process {life.process.name}() ends at time {time}"
        return ""


def _only_runs(site: _Site) -> bool:
    """Whether a call repeats in a loop that does nothing but run the model, and perhaps print."""
    own, *outer = [_loops_around(code, line) for code, line, _ in site]
    if not own or any(outer):
        return False
    code, _, _ = site[0]
    return all(_is_harmless(node, code) for loop in own for node in _repeated_nodes(loop))


def _loops_around(code: CodeType, line: int) -> list[ast.For | ast.While]:
    """Return the loops that hold a line, if its text can be had."""
    loops = []
    for definition in definitions_of(code):
        for node in ast.walk(definition):
            if isinstance(node, ast.For | ast.While) and node.lineno <= line <= _last_line(node):
                loops.append(node)
    return loops


def _last_line(loop: ast.For | ast.While) -> int:
    return loop.end_lineno or loop.lineno


def _repeated_nodes(loop: ast.For | ast.While) -> Iterator[ast.AST]:
    """Yield all that a loop works out again in each turn."""
    for statement in loop.body:
        yield from ast.walk(statement)
    if isinstance(loop, ast.While):
        yield from ast.walk(loop.test)


def _is_harmless(node: ast.AST, code: CodeType) -> bool:
    """Whether a piece of a loop in `code` can change nothing that the model's processes see."""
    if isinstance(node, ast.Call):
        called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        return called in _HARMLESS_CALLS
    if isinstance(node, ast.Attribute | ast.Subscript):
        return isinstance(node.ctx, ast.Load)
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        # Only a plain local variable is out of the processes' sight.
        return node.id in code.co_varnames and node.id not in code.co_cellvars
    return True


def look_ahead(earlier: deque[Any], output: Iterator[Any], held: list[Any], wanted: Wanted) -> None:
    """Add the first `output` past the horizon to `held`, and raise `ModelChanged` if it shifts."""
    seen: Any = read(list(earlier), None, 0, wanted)[0]
    always_there = (name for name in seen.dtype.names or () if not np.isnan(seen[name]).any())
    for metric in records.spelt_out(wanted, always_there):
        _compare_metric(earlier, output, held, wanted, metric)


def _compare_metric(
    earlier: deque[Any], output: Iterator[Any], held: list[Any], wanted: Wanted, metric: str | None
) -> None:
    def values(items: list[Any]) -> Floats:
        return records.column(read(items, None, 0, wanted)[0], metric)

    def hold(count: int) -> None:
        held.extend(islice(output, max(0, count - len(held))))

    what = "its output"
    if metric is not None:
        what = f"its {metric!r}"
    before = values(list(earlier))
    size = max(1, len(before) // _BATCHES)
    whole_batches = before[len(before) % size :]
    before = whole_batches[-size * _BATCHES :]
    ahead = max(len(before), _LEAST_AHEAD)
    hold(ahead)
    if _has_gone_still(before, values(held), size):
        # A quiet spell ends, and an empty system stays empty.
        hold(_STILL_FOR * ahead)
        after = values(held)
        if _has_gone_still(before, after, size):
            raise ModelChanged(f"{what} stops varying, and stays at {number(after[-1])}")
    after = values(held[:ahead])
    if len(after) == ahead and has_shifted(before, after, size):
        means = f"{number(before.mean())} to {number(after.mean())}"
        raise ModelChanged(f"{what} shifts, from a mean of {means}")


def _has_gone_still(before: Floats, after: Floats, size: int) -> bool:
    """Whether the output settles on one value, from which it often differed before the horizon."""
    if len(after) < _LEAST_AHEAD:
        return False
    last_three_quarters = after[len(after) // 4 :]
    if np.ptp(last_three_quarters) != 0:
        return False
    batch_differs = (before.reshape(-1, size) != after[-1]).any(axis=1)
    return bool(np.count_nonzero(batch_differs) >= _BATCHES // 4)


def has_shifted(before: Floats, after: Floats, size: int) -> bool:
    """Whether batch means step to another level at the horizon, as no swing or warm-up does."""
    if len(before) < _BATCHES // 2:
        return False
    whole_batches = after[: len(after) // size * size]
    means = np.concatenate([before, whole_batches]).reshape(-1, size).mean(axis=1)
    count = len(before) // size
    ordered = np.sort(means)
    if np.ptp(means) <= 1e-9 * abs(means[0]):
        return False
    # Ranks show a step that the few long waits of a busy queue would hide.
    ranks = (ordered.searchsorted(means) + ordered.searchsorted(means, "right")) / 2
    return any(_is_step(levels[:count], levels[count:]) for levels in (means, ranks))


def _is_step(one: Floats, other: Floats) -> bool:
    """Whether the level changes at once, by a t test that allows for lag-1 correlation."""
    shift = other.mean() - one.mean()
    residuals = np.concatenate([one - one.mean(), other - other.mean()])
    squares = residuals @ residuals
    if squares == 0:
        return True
    correlation = max(0.0, residuals[1:] @ residuals[:-1] / squares)
    variance = max(one.var(ddof=1), other.var(ddof=1)) * (1 / len(one) + 1 / len(other))
    is_large = shift**2 * (1 - correlation) > _SHIFT_THRESHOLD**2 * variance * (1 + correlation)
    # The first batch past the horizon may still hold what was under way.
    shift_at_once = other[1:3].mean() - one[-2:].mean()
    return bool(is_large and shift_at_once / shift > 2 / 3)
