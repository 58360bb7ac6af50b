import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stepping import HOSTILE, every_kind_of_run, kn_margins, kn_numbers, outputs, selection

import seqsel
from seqsel.present.explanation import document_of
from seqsel.present.formulas import working


def by_hand(explanation):
    """Evaluate the line of an explanation in which the formula has its numbers filled in."""
    line = re.search(r"= (max\(0, \d.*)", str(explanation))[1]
    for sign, python in {"×": "*", "−": "-", "²": "**2", "√": "sqrt"}.items():
        line = line.replace(sign, python)
    return eval(line, {"sqrt": np.sqrt})


@pytest.mark.parametrize(("goal", "sign"), [("min", 1), ("max", -1)])
def test_an_elimination_has_the_papers_numbers_in_the_users_sign(goal, sign):
    data = outputs()
    result = selection({name: sign * x for name, x in data.items()}, goal=goal).run()
    assert len(result.eliminations) == 3
    for event in result.eliminations:
        why = result.explain(event.system)
        gap, allowance = kn_numbers(data, event.system, event.by, event.stage)
        assert (why.status, why.rival, why.stage) == ("dropped", event.by, event.stage)
        assert why.mean == pytest.approx(sign * data[event.system][: event.stage].mean())
        assert (why.gap, why.allowance) == pytest.approx((gap, allowance))
        assert why.margin < 0
        assert by_hand(why) == pytest.approx(allowance, rel=1e-5)


@given(seed=st.integers(0, 1000), steps=st.integers(1, 300))
def test_a_survivors_threat_is_the_rival_that_leaves_the_least_margin(seed, steps):
    data = outputs(seed=seed, length=400, spacing=0.03)
    run = selection(data)
    run.step(steps)
    if run.result.status != "running":
        run.back()
    result = run.result
    assert result.status == "running"
    assert len(result.survivors) > 1
    for name in result.survivors:
        margins = kn_margins(data, name, result.survivors, result.stage)
        why = run.explain(name)
        assert why.rival == min(margins, key=margins.get)
        assert why.margin == pytest.approx(min(margins.values()))
        assert why.margin >= 0


def test_before_the_first_stage_there_are_no_numbers():
    why = selection(outputs()).explain("a")
    assert str(why) == "a is in contention before the first stage. It has no mean yet."
    assert (why.mean, why.rival, why.margin) == (None, None, None)


def test_the_winner_is_set_against_the_last_to_go():
    result = selection(outputs()).run()
    last, why = result.eliminations[-1], result.explain(result.best)
    assert (why.status, why.rival) == ("selected", last.system)
    assert (why.gap, why.allowance) == pytest.approx((-last.gap, last.allowance))


def test_a_tie_is_called_one():
    same = outputs("a")["a"]
    result = selection({"a": same, "b": same.copy()}).run()
    assert "tied with b" in result.explain("a").sentence
    assert "tied" in result.explain("b").sentence


def test_an_offset_costs_none_of_the_digits_that_decide():
    result = selection(outputs(offset=1e9)).run()
    event = result.eliminations[0]
    text = str(result.explain(event.system))
    mean, rival_mean = map(float, re.findall(r"mean of \w +([\d.]+)", text))
    assert mean - rival_mean > event.allowance
    assert mean - rival_mean == pytest.approx(event.gap, abs=1e-3)


def test_a_huge_field_says_that_only_its_leaders_were_recorded():
    data = outputs(range(400), spacing=0.001, length=30)
    run = selection(data)
    run.step()
    leaders = run.result.events[0].rivals
    follower = next(name for name in run.result.survivors if name not in leaders)
    for name, rivals in ((follower, leaders), (leaders[0], run.result.survivors)):
        why = run.explain(name)
        assert why.margin == pytest.approx(min(kn_margins(data, name, rivals, 20).values()))
        assert ("leaders" in str(why)) == (name == follower)


def test_every_procedure_is_explained():
    results = dict(every_kind_of_run())
    for kind, result in results.items():
        for name, mean in result.means.items():
            why = result.explain(name)
            alive = "selected" if result.status == "selected" else "in contention"
            assert why.status == (alive if name in result.survivors else "dropped"), kind
            assert why.mean == pytest.approx(mean), kind
            assert not re.search(r"\b(None|nan)\b|\{", str(why)), kind
            if document_of(why).body[1].lines:
                assert by_hand(why) == pytest.approx(why.allowance, abs=1e-4), kind
    assert "no guarantee" in results["OCBA"].explain("a").sentence
    assert "subset of 2" in results["kept two"].explain("a").sentence
    assert "undecided" in results["budget"].explain("a").sentence
    assert results["known"].explain("a").rival_mean == -1
    assert "Its interval is" in str(results["Rinott"].explain("b"))
    # What a loser recorded about itself is not passed off as the winner's.
    assert "own_variance" in results["Rinott"].explain("b").basis
    assert "own_variance" not in results["Rinott"].explain("a").basis


def test_a_reason_takes_the_place_of_the_allowance():
    result = selection(outputs(spacing=0.3), delta=0.3, procedure=seqsel.Rinott()).run()
    for event in result.eliminations:
        why = result.explain(event.system)
        assert event.reason in why.sentence
        assert (why.allowance, why.margin, why.basis) == (None, None, event.basis)


def test_a_replay_explains_as_the_run_did(tmp_path):
    live = selection(outputs(), trace=tmp_path / "run.trace")
    live.goto(100)
    then = [str(live.explain(name)) for name in "abcd"]
    live.run()
    replay = seqsel.load(tmp_path / "run.trace")
    replay.goto(100)
    assert [str(replay.explain(name)) for name in "abcd"] == then


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(seqsel.InputError, match="Did you mean 'nurses=2'"):
        selection(outputs(["nurses=2", "beds=9"])).explain("nurse=2")
    with pytest.raises(seqsel.InputError, match="Did you mean 'beds=9'"):
        selection(outputs(["nurses=2", "beds=9"])).explain(9)


def test_names_stay_text():
    result = selection(outputs(HOSTILE)).run()
    for name in HOSTILE:
        why = result.explain(name)
        assert "\x1b" not in str(why) + repr(why)
        assert "<img" not in why._repr_html_()
        assert "&lt;img" in why._repr_html_() or HOSTILE[0] not in (name, why.rival)


def test_a_formula_from_a_trace_is_never_evaluated():
    lines = working("{delta.__class__} + {delta}", {"delta": 2}, 1).splitlines()
    assert lines[1] == "  = delta.__class__ + 2"
