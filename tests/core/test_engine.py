"""Requests and events that a new procedure may well make, though the released ones do not."""

from dataclasses import dataclass

import numpy as np
import pytest
from stepping import outputs

import seqsel
from seqsel.core.requests import Stages, Take
from seqsel.procedures import BY_NAME
from seqsel.procedures.base import Procedure

DATA = outputs("abc", offset=100, length=9000)


class NeverStops:
    def scan(self, block):
        return block.shape[1]


def stages(systems, count):
    while count:
        count -= (yield Stages(systems, count, NeverStops())).shape[1]


def selection(steps, **arguments):
    @dataclass(frozen=True)
    class Scripted(Procedure):
        def _steps(self, settings, budget):
            yield from steps()
            return seqsel.Stop(stage=0, status="selected", best="a")

    return seqsel.Selection(DATA, delta=1, goal="min", procedure=Scripted(), **arguments)


def test_a_list_of_systems_can_be_reused(tmp_path):
    def steps():
        systems = [0, 1, 2]
        yield from stages(systems, 5)
        systems.pop()
        yield from stages(systems, 4)

    result = selection(steps, trace=tmp_path / "t").run()
    assert result.observations == {"a": 9, "b": 9, "c": 5}
    assert seqsel.load(tmp_path / "t").run() == result


def test_plotted_means_count_each_systems_own_observations():
    def steps():
        yield Take({0: 10, 1: 3})
        yield from stages([0, 1], 6)

    at, means = selection(steps).run()._snapshot.paths.table()
    assert at.tolist() == list(range(10, 17))
    assert means[1] == pytest.approx([DATA["b"][:n].mean() for n in range(3, 10)])


def test_stages_as_the_first_request_come_after_the_warmup(tmp_path):
    result = selection(lambda: stages([0, 1, 2], 7), warmup=20, trace=tmp_path / "t").run()
    assert result.observations == dict.fromkeys("abc", 27)
    assert result.means == pytest.approx({name: x[20:27].mean() for name, x in DATA.items()})
    assert seqsel.load(tmp_path / "t").run() == result


def test_many_small_stages_keep_few_means():
    def steps():
        for _ in range(5000):
            yield Take({0: 1})

    at, means = selection(steps).run()._snapshot.paths.table()
    assert 500 < len(at) <= 1026
    assert at[-1] == 5000
    assert means[0] == pytest.approx((np.cumsum(DATA["a"]) / np.arange(1, 9001))[at - 1])


def test_an_event_of_the_users_own_is_kept_as_a_note(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Hunch(seqsel.Event):
        system: str

        def __str__(self):
            return f"{self.system} looks good."

    def steps():
        yield Take({0: 2})
        yield Hunch(stage=2, system="a")

    assert selection(steps, trace=tmp_path / "t").run().events[0] == Hunch(stage=2, system="a")
    resumed = seqsel.resume(tmp_path / "t", DATA)
    resumed.goto(0)
    assert str(resumed.step()[0]) == "a looks good."


def test_a_users_class_does_not_replace_one_of_ours(tmp_path):
    @dataclass(frozen=True)
    class KN(seqsel.Rinott):
        pass

    assert BY_NAME["KN"] is seqsel.KN
    for name, procedure in {"ours": seqsel.KN(), "theirs": KN()}.items():
        question = {"delta": 0.2, "goal": "min", "procedure": procedure, "seed": 1}
        seqsel.select(DATA, trace=tmp_path / name, budget=70, **question)
        resumed = seqsel.resume(tmp_path / name, DATA, budget=10**6).run()
        assert resumed == seqsel.select(DATA, **question)
