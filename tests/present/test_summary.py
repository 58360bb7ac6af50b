"""A result in words, for each of the two questions."""

import dataclasses
import pickle
import re

import pytest
from stepping import outputs, selection

import seqsel
from seqsel.debugger.commands import Debugger

LIMIT = seqsel.Limit(at_least=1.5, tolerance=0.25)


def cheapest():
    """Return a selection in which a and b miss the limit, c meets it, and d costs more."""
    costs = {"a": 10, "b": 20, "c": 30, "d": 40}
    return seqsel.Selection(outputs(spacing=1), cost=costs, subject_to=[LIMIT], iid=True, seed=1)


def table_in(text):
    """Return the cells of the table whose first heading is "system"."""
    table = text[text.index("\nsystem  ") :].strip().split("\n\n")[0]
    return [re.split("  +", line) for line in table.splitlines()]


def test_the_best_mean_is_shown_with_the_gaps_of_the_others():
    result = selection(outputs()).run()
    titles, winner, *losers = table_in(str(result))
    assert titles == ["system", "observations", "outcome", "estimate (95%)"]
    assert (winner[0], winner[2], winner[3].split()[0]) == ("a", "selected", "mean")
    for row, event in zip(losers, result.eliminations[::-1], strict=True):
        gap, rival = re.match(r"(\S+) ± \S+ behind (\w)", row[3]).groups()
        assert (row[0], rival) == (event.system, event.by)
        assert float(gap) == pytest.approx(event.gap, abs=0.01)


def test_it_opens_with_the_pick_and_its_mean_and_then_one_sentence_of_promise():
    result = selection(outputs()).run()
    answer, promise, *_ = (" ".join(part.split()) for part in str(result).split("\n\n"))
    mean, half = re.fullmatch(r"Selected: a \(the \w+ mean: (\S+) ± (\S+)\)\.", answer).groups()
    ends = float(mean) - float(half), float(mean) + float(half)
    assert ends == pytest.approx(result.mean_intervals["a"], abs=0.02)
    assert re.fullmatch(r"Promised, .* 95%: .*, but .* \(proved for KN [^.]*\)\.", promise)


def test_kn_with_limits_claims_no_proof():
    costs = {"a": 10, "b": 20, "c": 30, "d": 40}
    question = {"cost": costs, "subject_to": [LIMIT], "iid": True, "seed": 1}
    result = seqsel.cheapest(outputs(spacing=1), procedure=seqsel.KN(), **question)
    assert "(measured, not proved)" in " ".join(str(result).split())


def test_a_caution_is_a_field_of_its_own_and_is_shown_after_the_promise(tmp_path):
    result = seqsel.select(outputs(spacing=9), delta=1, goal="max", seed=1, trace=tmp_path / "t")
    stop = seqsel.load(tmp_path / "t").run().events[-1]
    assert stop.promise.endswith("(measured, not proved).")
    assert stop.caution.startswith("Caution: ")
    assert result.to_dict()["promise"] == f"{stop.promise}\n{stop.caution}"
    assert f"{stop.promise} {stop.caution}" in " ".join(str(result).split())


def test_the_cheapest_is_shown_with_the_costs_of_those_that_were_simulated():
    text = str(cheapest().run())
    titles, *rows = table_in(text)
    assert titles == ["system", "cost", "observations", "outcome", str(LIMIT)]
    shown = [(row[0], row[1], row[3]) for row in rows]
    assert shown == [("c", "30", "selected"), ("b", "20", "misses"), ("a", "10", "misses")]
    assert "Not simulated: 1 of the 4 systems." in text


def test_the_debugger_lists_the_tested_from_the_dearest_down_and_then_the_rest(capsys):
    debugger = Debugger(cheapest())
    debugger.execute("continue")
    debugger.execute("table all")
    assert [row[0] for row in table_in(capsys.readouterr().out)[1:]] == list("cbad")


def test_a_copy_of_a_result_shows_its_own_fields():
    result = selection(outputs()).run()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert "Warning: Look out." in str(dataclasses.replace(result, warnings=["Look out."]))
