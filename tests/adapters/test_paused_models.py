"""A paused model behaves as it does alone, and its records are read as they are meant."""

import contextlib
import contextvars
import decimal
import io
import sys
import warnings
from functools import partial
from itertools import islice
from types import SimpleNamespace

import greenlet
import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import seqsel

QUESTION = {"delta": 0.01, "goal": "min", "procedure": seqsel.KN(n0=10), "seed": 1}
CALLERS_LOG = []
SHIFT = contextvars.ContextVar("shift", default=0)


def ticking(action, env=None):
    env = env or simpy.Environment()

    def process():
        while True:
            yield env.timeout(1)
            action(env)

    env.process(process())
    return env


@contextlib.contextmanager
def shifted():
    token = SHIFT.set(1)
    yield
    SHIFT.reset(token)


@contextlib.contextmanager
def few_digits():
    decimal.getcontext().prec = 3
    yield


def reaches_the_caller():
    """Whether a warning that passed the filters would go where the test's own would."""
    shown = warnings.WarningMessage(UserWarning("seen?"), UserWarning, "", 0)
    warnings._showwarnmsg(shown)
    return shown in CALLERS_LOG


@pytest.fixture(autouse=True)
def callers_log(monkeypatch):
    monkeypatch.setattr(warnings, "showwarning", warnings._showwarning_orig)
    monkeypatch.setattr(warnings, "_showwarnmsg_impl", CALLERS_LOG.append)


SETTINGS = {
    "variable": (shifted, SHIFT.get),
    "decimal": (partial(decimal.localcontext, prec=3), lambda: decimal.getcontext().prec == 3),
    "decimal, in place": (few_digits, lambda: decimal.getcontext().prec == 3),
    "numpy": (partial(np.errstate, over="raise"), lambda: np.geterr()["over"] == "raise"),
    "warnings": (
        partial(warnings.catch_warnings, action="error", category=BytesWarning),
        lambda: warnings.filters[0][:3] == ("error", None, BytesWarning),
    ),
    "recorded warnings": (
        partial(warnings.catch_warnings, record=True),
        lambda: not reaches_the_caller(),
    ),
    "stdout": (
        lambda: contextlib.redirect_stdout(io.StringIO()),
        lambda: type(sys.stdout) is io.StringIO,
    ),
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("in_a_context", [False, True])
def test_what_a_model_sets_applies_to_its_events_and_to_nobody_else(setting, in_a_context):
    setter, is_set = SETTINGS[setting]

    def observed(block):
        items = []

        def run():
            with block():
                ticking(lambda env: items.append(float(is_set()))).run(4)

        model = (lambda: contextvars.copy_context().run(run)) if in_a_context else run
        return seqsel.observe(model, items, extend=True)

    first, second, other = observed(setter), observed(setter), observed(contextlib.nullcontext)
    assert (next(first), next(second), next(other), is_set()) == (1, 1, 0, False)
    first.close()
    assert [(next(second), next(other), is_set()) for _ in range(5)] == [(1, 0, False)] * 5


@pytest.mark.parametrize("means", [(1, 3), (3, 1), (3, 1, 2)])
def test_the_callers_warnings_show_after_models_that_recorded_theirs(means, monkeypatch):
    def system(rng, mean):
        items = []

        def run():
            with warnings.catch_warnings(record=True):
                ticking(lambda env: items.append(rng.normal(mean))).run()

        return seqsel.observe(run, items)

    shown = []
    monkeypatch.setattr(warnings, "showwarning", lambda message, *_: shown.append(str(message)))
    seqsel.select(seqsel.grid(system, mean=means), **QUESTION | {"delta": 1})
    warnings.warn("the caller's own", stacklevel=1)
    assert shown == ["the caller's own"]


class Traced(simpy.Environment):
    def step(self):
        self.log.append(self.peek())
        super().step()


def trace(env):
    step = env.step
    env.step = lambda: (env.log.append(env.peek()), step())
    return env


@pytest.mark.parametrize("how", ["beforehand", "in the run", "by a subclass"])
def test_a_wrapped_step_sees_every_event(how):
    items = []
    env = ticking(lambda env: items.append(env.now), Traced() if how == "by a subclass" else None)
    env.log = []
    run = partial(trace(env).run, 4) if how == "beforehand" else partial(env.run, 4)
    model = (lambda: trace(env).run(4)) if how == "in the run" else run
    observed = seqsel.observe(model, items, extend=True)
    assert (next(observed), env.now) == (1, 1)
    assert list(islice(observed, 5)) == [2, 3, 4, 5, 6]
    assert sorted(set(env.log))[:7] == [0, 1, 2, 3, 4, 5, 6]


def test_a_simulation_inside_an_event_is_part_of_that_event():
    items = []
    env = ticking(lambda env: (ticking(id).run(50), items.append(0.0)))
    env.log = []
    assert list(seqsel.throughput(partial(trace(env).run, 7), items.__len__, every=2)) == [1, 2, 2]


def test_another_simulator_is_pointed_to_replications():
    scheduler = greenlet.getcurrent()
    for model in (list, lambda: scheduler.switch()):
        with pytest.raises(seqsel.ModelError, match=r"salabim.*replications"):
            next(seqsel.observe(model, []))


RECORDS = {
    "floats": (lambda: 0.0, {}),
    "dicts": (lambda: {"wait": 0.0}, {"metric": "wait"}),
    "objects": (lambda: SimpleNamespace(wait=0.0), {"metric": lambda record: record.wait}),
    "left out": (lambda: {"wait": 0.0}, {"metric": "wait", "where": lambda r: not r["wait"]}),
}


@pytest.mark.parametrize("kind", RECORDS)
@given(position=st.integers(2, 1500), delay=st.integers(1, 400))
def test_one_record_that_changes_late_is_noticed(kind, position, delay):
    record, options = RECORDS[kind]
    items = []

    def arrive(env):
        items.append(record())
        if len(items) == position + 1 + delay and kind == "floats":
            items[position] = 1.0
        elif len(items) == position + 1 + delay:
            getattr(items[position], "__dict__", items[position])["wait"] = 1.0

    observed = seqsel.observe(ticking(arrive), items, **options)
    with pytest.raises(seqsel.ModelError, match=rf"Item {position + 1} .* changed.*ready="):
        list(islice(observed, 2 * (position + delay) + 40))


def test_other_fields_of_a_record_may_change():
    items = []

    def arrive(env):
        items.append({"wait": float(env.now)})
        items[len(items) // 2]["left"] = env.now

    observed = seqsel.observe(ticking(arrive), items, metric="wait")
    assert list(islice(observed, 2000)) == list(range(1, 2001))


def test_where_passes_over_complete_records():
    calls = []

    def ring(env):
        calls.append({"at": env.now, "over": False, "wait": None})
        for call in calls[-3:-2]:
            call.update(over=True, wait=call["at"] if call["at"] % 3 else None)

    def answered(**options):
        calls.clear()
        options = {"metric": "wait", "ready": lambda call: call["over"]} | options
        return list(islice(seqsel.observe(ticking(ring), calls, patience=99, **options), 5))

    assert answered(where=lambda call: call["wait"] is not None) == [1, 2, 4, 5, 7]
    with pytest.raises(seqsel.ModelError, match="where= held for none"):
        answered(where=lambda call: False)
    with pytest.raises(seqsel.ModelError, match=r"never became ready=.*where="):
        answered(ready=lambda call: call["wait"] is not None)


@pytest.mark.parametrize(
    ("tidy", "warns"),
    [
        (lambda items: items.pop(0), False),
        (lambda items: items.pop(), False),
        (lambda items: items.sort(), False),
        (lambda items: items.__delitem__(slice(19)), False),
        (lambda items: items.__delitem__(slice(60)), True),
    ],
)
def test_tidying_gets_a_warning_only_if_it_cuts_what_was_used(tidy, warns):
    def system(rng):
        items = []
        env = ticking(lambda env: items.append(rng.normal()))
        return seqsel.observe(lambda: (env.run(100), tidy(items)), items, after=20, extend=True)

    result = seqsel.select([system, system], budget=600, **QUESTION)
    assert (result.status, any("after=" in text for text in result.warnings)) == ("budget", warns)
