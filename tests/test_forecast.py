"""The forecast of what a run will still ask for, against what it then asks for."""

import math
import random

import pytest

import seqsel
from seqsel.core.events import LEAST_RUN
from seqsel.core.requests import LeastRun
from seqsel.progress import display, forecast, shortcuts


def day(seed, mean):
    return random.Random(f"{seed} {mean}").gauss(mean, 1)


def metrics(seed, mean):
    rng = random.Random(f"{seed} {mean}")
    return {"stay": rng.gauss(mean, 1), "wait": rng.gauss(mean, 8)}


def designs(model, *means):
    return seqsel.grid(seqsel.replications(model), mean=means)


QUESTIONS = {
    "select": lambda **more: seqsel.select(designs(day, 0, 0.3, 1), goal="min", delta=0.2, **more),
    "select with a limit": lambda **more: seqsel.select(
        designs(day, 0, 0.5, 1.2),
        goal="max",
        delta=0.2,
        subject_to=[seqsel.Limit(at_most=1, tolerance=0.15)],
        **more,
    ),
    "cheapest": lambda **more: seqsel.cheapest(
        designs(day, 3, 1.2, 0.7, 0),
        cost=lambda mean: -mean,
        subject_to=[seqsel.Limit(at_most=1, tolerance=0.15)],
        **more,
    ),
    "what_if": lambda **more: seqsel.what_if(
        designs(day, 0, 1, 2), baseline="mean=0", precision=0.2, **more
    ),
}


@pytest.fixture
def at_each_look(monkeypatch):
    """Have a function called with the engine whenever the display would be renewed."""

    def call(function):
        monkeypatch.setattr(display.Progress, "refresh", lambda self: function(self._engine))

    return call


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_first_range_holds_the_truth_and_waits_for_ground(question, at_each_look):
    trials = 12
    ranges = []

    def note_the_first_range(engine):
        outlook = None if ranges else forecast.observations_to_come(engine)
        if outlook is not None and outlook.most < math.inf:
            ranges.append((engine.ledger.total, engine.ledger.counts.max(), outlook))

    at_each_look(note_the_first_range)
    held = 0
    for seed in range(trials):
        ranges.clear()
        total = sum(QUESTIONS[question](seed=seed, crn=False).observations.values())
        [(then, longest, outlook)] = ranges
        assert longest >= 24
        assert then + outlook.most < 20 * total
        held += outlook.least <= total - then <= outlook.most
    assert held / trials >= 0.9 - 2 * math.sqrt(0.9 * 0.1 / trials)


@pytest.mark.parametrize(
    ("precision", "idle_cores", "advice"),
    [
        (0.5, 1, "It is wait that holds it up"),
        ({"stay": 0.06, "wait": 0.5}, 1, "A precision twice as wide would make it about"),
        ({"stay": 0.06, "wait": 0.5}, 7, "workers=8 would make it up to 8 times as fast"),
    ],
)
def test_the_change_that_gains_most_is_named(precision, idle_cores, advice, at_each_look):
    said = []

    def advise(engine):
        if engine.ledger.stage > 50 and not said:
            said.append(shortcuts.best_of(engine, 3600, idle_cores))
            engine.budget = engine.ledger.total

    at_each_look(advise)
    seqsel.what_if(designs(metrics, 0, 1), precision=precision, seed=1)
    assert said[0].startswith(advice)


@pytest.mark.parametrize(("later", "kept"), [(390, 400), (200, 200)])
def test_a_least_run_that_was_announced_is_kept_to_or_taken_back(later, kept, monkeypatch):
    answers = iter([400])

    def least_run(*_):
        return LeastRun(observations=next(answers, later), reason="a breakdown")

    monkeypatch.setattr("seqsel.runtime.reports.Reports.least_run", least_run)
    result = seqsel.select(designs(day, 0, 1), goal="min", delta=0.5, seed=1)
    notes = [event for event in result.events if isinstance(event, seqsel.Note)]
    said = [note.basis[LEAST_RUN] for note in notes if LEAST_RUN in note.basis]
    assert result.stage == said[-1] == kept
