"""Unfinished traces go on, whatever has changed since in Auto's rules or in any message."""

from pathlib import Path

import pytest
import unfinished

import seqsel
from seqsel.core.events import LimitMet
from seqsel.models import MM1
from seqsel.procedures.auto.rule import AutoRule
from seqsel.procedures.sequential import kn, limited
from seqsel.trace.frames import RecordFile

FIXTURES = Path(__file__).parents[1] / "fixtures"
RUNS = [f"{ask}-{how}" for ask in ("select", "cheapest") for how in ("replications", "one-run")]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.trace"


@pytest.fixture
def other_rules(monkeypatch):
    return lambda: monkeypatch.setattr(AutoRule, "curve_share", 0.6)


def decisions(result):
    return [e for e in result.events if isinstance(e, seqsel.Elimination | LimitMet)]


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("share", [0.3, 0.6, 1])
def test_auto_with_limits_goes_on_from_a_trace_of_the_last_release(path, other_rules, name, share):
    recorded = (FIXTURES / f"version-2-unfinished-{name}.trace").read_bytes()
    path.write_bytes(recorded[: int(share * len(recorded))])
    before, systems = seqsel.load(path).run(), unfinished.systems("replications" in name)
    other_rules()
    result = seqsel.resume(path, systems, budget=10**6).run()
    assert result.best == "right"
    assert decisions(result)[: len(decisions(before))] == decisions(before)
    met = [e.system for e in result.events if isinstance(e, LimitMet)]
    assert len(met) == len(set(met))
    assert result.means["right"] == pytest.approx(4.3 if "cheapest" in name else 11, abs=0.5)
    assert seqsel.load(path).run() == result == seqsel.resume(path, systems).run()


@pytest.mark.parametrize("share", [0.02, 0.3, 0.9, 1])
def test_a_what_if_goes_on_though_its_variances_are_now_estimated_otherwise(path, share):
    recorded = (FIXTURES / "version-3-unfinished-what-if-one-run.trace").read_bytes()
    path.write_bytes(recorded[: int(share * len(recorded))])
    systems = {
        "today": MM1(arrival_rate=0.6, first_wait=150),
        "faster": MM1(arrival_rate=0.6, service_rate=1.1, first_wait=150),
        "fastest": MM1(arrival_rate=0.6, service_rate=3, first_wait=0),
    }
    before = seqsel.load(path).run()
    result = seqsel.resume(path, systems, budget=10**6).run()
    assert result.status == "done"
    for name, queue in systems.items():
        low, high = result.intervals[name]["value"]
        assert high - low <= 2 * 0.12
        assert result.means[name]["value"] == pytest.approx(queue.mean, abs=0.18)
        assert result.observations[name] >= before.observations[name]
    assert seqsel.load(path).run() == result == seqsel.resume(path, systems).run()


def test_the_nearest_miss_may_be_one_that_the_earlier_rules_found(path, other_rules):
    systems = {name: unfinished.systems(iid=True)[name] for name in ("near", "fails")}
    question = {"cost": {"near": 1, "fails": 2}, "subject_to": [unfinished.LIMIT], "seed": 1}
    with seqsel.Selection(systems, trace=path, **question) as run:
        while not run.result.eliminations or run.result.eliminations[-1].system != "near":
            run.next_elimination()
    other_rules()
    result = seqsel.resume(path, systems).run()
    assert result.status == "infeasible"
    assert result.to_dict()["message"].startswith("near came nearest")


def test_a_delta_that_was_taken_from_an_infeasible_leader_stands(path):
    path.write_bytes((FIXTURES / "version-2-unfinished-kn-share.trace").read_bytes())
    result = seqsel.resume(path, unfinished.systems(iid=True), budget=10**6).run()
    assert (result.best, result.settings.delta) == ("right", 0.0866)
    assert seqsel.load(path).run() == result


@pytest.mark.parametrize(("then", "now"), [(["a"], ["b"]), ([], ["a", "b"]), (["a", "b"], [])])
def test_notes_may_be_reworded_added_and_left_out(path, monkeypatch, then, now):
    def saying(texts):
        notes = [seqsel.Note(stage=20, text=text, warning=True) for text in texts]
        monkeypatch.setattr(kn, "warn_if_correlated", lambda *_, **__: iter(notes))

    saying(then)
    whole = unfinished.select(iid=True, procedure=seqsel.KN())
    unfinished.select(iid=True, procedure=seqsel.KN(), budget=300, trace=path)
    saying(now)
    result = seqsel.resume(path, unfinished.systems(iid=True), budget=10**6).run()
    assert result == whole


def test_a_finished_run_keeps_the_promise_that_it_recorded(path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(limited, "claim_with_limits", lambda settings: "earlier words")
        unfinished.select(iid=True, procedure=seqsel.KN(), trace=path)
    result = seqsel.resume(path, unfinished.systems(iid=True)).run()
    assert "earlier words" in result.to_dict()["promise"]


def test_the_last_release_told_a_change_of_budget_by_its_text(path):
    path.write_bytes((FIXTURES / "version-2-unfinished-select-replications.trace").read_bytes())
    old = b'{"event":"Note","stage":0,"text":"The budget was changed.","basis":{"budget":5000}}'
    RecordFile.open(path).append([(b"O", old)])
    replay = seqsel.load(path)
    replay.run()
    assert replay.budget == 5000
