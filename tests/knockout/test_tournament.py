"""Knockout rounds: their confidence, their sameness on any workers, and their file."""

import json
import math
import os
import random
import signal
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.knockout.entrants import Entrants
from seqsel.knockout.matches import Rules
from seqsel.models import Normal, configure
from seqsel.procedures.auto import cautions

QUESTION = {"delta": 0.5, "goal": "max", "procedure": seqsel.KN(n0=5), "group_size": 4, "seed": 1}
FIXTURES = Path(__file__).parents[1] / "fixtures"
tournament = partial(seqsel.tournament, **QUESTION)


def normal(rng, mean):
    while True:
        yield rng.normal(mean, 1, 32)


FIELD = seqsel.grid(normal, mean=range(30))


def watched(action):
    """Return FIELD, with `action(mean)` called as each system starts a match."""

    def system(rng, mean):
        action(mean)
        return normal(rng, mean)

    return seqsel.grid(system, mean=range(30))


def test_the_result_says_who_won_and_what_is_promised(capsys):
    result = tournament(FIELD, progress=True)
    assert (result.status, result.best, result.options) == ("selected", "mean=29", {"mean": 29})
    assert [(row["systems"], row["matches"]) for row in result.rounds] == [(30, 8), (8, 2), (2, 1)]
    assert "at least 95%" in " ".join(str(result).split())
    assert json.loads(json.dumps(result.to_dict()))["options"] == {"mean": 29}
    assert "11/11" in capsys.readouterr().err
    assert tournament(list(FIELD.values()), goal="min", procedure=None).best == 0


@given(k=st.integers(2, 300), size=st.integers(2, 40))
def test_each_plays_once_a_round_and_the_errors_add_up_to_alpha(k, size):
    rules = Rules(Entrants([normal] * k), size, 0.9, 1, {})
    field, errors, seeds = list(range(k)), [], []
    while len(field) > 1:
        matches = rules.draw(len(errors) + 1, field)
        assert sorted(i for match in matches for i in match.group) == sorted(field)
        assert all(2 <= len(match.group) <= max(size, 3) for match in matches)
        errors.append(max(1 - match.confidence for match in matches))
        seeds += [match.seed for match in matches]
        field = [match.group[0] for match in matches]
    assert sum(errors) == pytest.approx(0.1)
    assert len(set(seeds)) == len(seeds)


def test_confidence_under_slippage_is_that_of_the_best_winning_each_round():
    # Bechhofer's procedure is exact here but for rounding n up, so the product is known.
    problem, trials, delta = configure(Normal(), k=4, delta=0.1, goal="max"), 200, 0.1
    question = {"procedure": seqsel.Bechhofer(variance=1), "group_size": 2, "confidence": 0.6}
    picks = [
        tournament(problem.systems, delta=delta, seed=s, **question).best for s in range(trials)
    ]
    exact = 0.8 * 0.8
    assert picks.count(0) / trials == pytest.approx(exact, abs=3 * math.sqrt(0.64 * 0.36 / trials))


def test_explain_replays_the_match_that_a_system_lost():
    result = tournament(FIELD)
    explanation, match = result.explain("mean=3"), result.match("mean=3")
    assert (explanation.status, match.best != "mean=3") == ("dropped", True)
    assert "of round" in str(explanation)
    assert explanation.mean == pytest.approx(match.means["mean=3"])
    assert result.explain("mean=29").status == "selected"
    with pytest.raises(seqsel.InputError, match="Did you mean"):
        result.explain("mean=290")


def test_a_replay_of_a_changed_model_is_refused():
    shift = 0
    result = tournament([lambda rng, mean=mean: normal(rng, mean + shift) for mean in range(2)])
    shift = 1
    with pytest.raises(seqsel.ModelError, match="went otherwise"):
        result.explain(0)


def test_a_share_is_of_each_matchs_own_leader():
    def day(seed, mean):
        return {"wait": random.gauss(mean, 1), "late": 0.0}

    # 2% of an overloaded design's wait is far more than the gap between the two good ones.
    systems = seqsel.grid(seqsel.replications(day), mean=[10, 10.5, *range(500, 2300, 100)])
    result = tournament(systems, delta="2%", goal="min", metric="wait")
    assert result.options == {"mean": 10}
    # The mean of a first stage of five, to within three standard errors.
    assert result.delta == pytest.approx(0.02 * 10, abs=0.02 * 3 / math.sqrt(5))
    assert max(result.match(name).settings.delta for name in systems) > 0.02 * 400


def test_workers_change_nothing_and_a_lost_one_costs_only_its_match(tmp_path):
    def note_and_die_once(mean):
        with (tmp_path / "starts").open("a") as file:
            file.write(f"{mean}\n")
        if mean == 7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)

    result = tournament(watched(note_and_die_once), workers=2)
    assert result == tournament(FIELD)
    # One job is lost, of at most two of these quick matches.
    assert 40 < len((tmp_path / "starts").read_text().split()) <= 40 + 8


def test_a_stopped_run_goes_on_from_its_file(tmp_path):
    path, starts = tmp_path / "matches", []

    def press_ctrl_c(mean):
        starts.append(mean)
        if len(starts) == 14:
            signal.raise_signal(signal.SIGINT)

    stopped = tournament(watched(press_ctrl_c), trace=path, isolate=False)
    assert (stopped.status, stopped.best, stopped.rounds[0]["matches"]) == ("interrupted", None, 3)
    assert "goes on" in " ".join(str(stopped).split())
    assert str(stopped).startswith("No winner: stopped (interrupted).\n\n")
    path.write_bytes(path.read_bytes() + b'[123, 1, 4, "sel')
    starts = []
    resumed = tournament(watched(starts.append), trace=path, seed=None, isolate=False)
    assert (resumed, len(starts)) == (tournament(FIELD), 40 - 12 + 4)
    # Of the saved matches, only one is played again.
    assert tournament(watched(starts.append), trace=path, isolate=False) == resumed
    assert len(starts) <= 40 - 12 + 4 + 4


@pytest.mark.parametrize("delta", [0.5, "2%"])
def test_saved_matches_of_another_model_are_warned_of(delta, tmp_path):
    question = {"trace": tmp_path / "matches", "delta": delta, "procedure": None, "iid": True}
    assert not tournament(FIELD, **question).warnings
    assert not tournament(FIELD, workers=2, **question).warnings
    edited = seqsel.grid(lambda rng, mean: normal(rng, 50 - mean), mean=range(30))
    assert "may be of another model" in tournament(edited, **question).warnings[0]


def test_a_run_leaves_its_file_to_a_second_that_writes_to_it(tmp_path):
    path, starts = tmp_path / "matches", []

    def start_another(mean):
        starts.append(mean)
        if len(starts) == 14:
            tournament(FIELD, trace=path)

    first = tournament(watched(start_another), trace=path, isolate=False)
    assert "another run is writing to it" in first.warnings[0]
    assert tournament(FIELD, trace=path) == tournament(FIELD)
    assert len(path.read_bytes().splitlines()) == 1 + 8 + 2 + 1


def test_another_file_is_never_used_or_changed(tmp_path):
    path = tmp_path / "matches"
    tournament(FIELD, trace=path)
    good = path.read_text()
    for text, changes, message in [
        (good, {"delta": 0.4}, "delta=0.5, not 0.4"),
        (good, {"systems": FIELD | {"more": Normal()}}, "other systems"),
        (good.replace('"version": 1', '"version": 2'), {}, "newer seqsel"),
        (good.replace(", 1, 2, ", ", 1, 3, "), {}, "damaged at line 3"),
        ("my notes", {}, "not the file of a tournament"),
    ]:
        path.write_text(text)
        with pytest.raises(seqsel.TraceError, match=message):
            tournament(**{"systems": FIELD, "trace": path} | changes)
        assert path.read_text() == text


def test_a_match_without_a_winner_ends_the_tournament():
    result = tournament(FIELD | {"short": lambda rng: [1.0, 2.0]})
    assert (result.status, result.best) == ("exhausted", None)
    with pytest.raises(seqsel.ModelError, match=r"(?s)'bad' failed.*of round 1") as caught:
        tournament(FIELD | {"bad": lambda rng: 1 / 0})
    assert caught.value.result.status == "running"


def test_a_lazy_grid_plays_as_its_dict_does(monkeypatch):
    monkeypatch.setattr("seqsel.adapters.grids._MADE_AT_ONCE", 0)
    lazy = seqsel.grid(normal, mean=range(30)) | {"mean=4": Normal(mean=40), "new": Normal()}
    del lazy["mean=9"]
    result = tournament(lazy)
    assert len(lazy.made) == 1
    assert (result, result.best) == (tournament(dict(lazy)), "mean=4")
    assert result.explain("new").status == result.explain("mean=5").status == "dropped"


def test_bad_input_is_named():
    settings = {}

    def day(seed):
        return random.gauss(settings["mean"], 1)

    made_in_a_loop = [seqsel.replications(day) for settings["mean"] in range(3)]
    for changes, message in [
        ({"systems": made_in_a_loop}, "made in a loop"),
        ({"systems": [[1.0], [2.0]]}, "afresh"),
        ({"systems": [normal]}, "two systems or more"),
        ({"systems": normal}, "must map names"),
        ({"systems": {1: normal, "1": normal}}, "both named"),
        ({"group_size": 1}, "group_size"),
        ({"delta": None}, "delta is missing"),
        ({"confidence": 95}, "confidence"),
        ({"procedure": seqsel.OCBA()}, "no promise"),
        ({"procedure": seqsel.ChickInoue()}, "no promise"),
        ({"workers": 0}, "workers"),
    ]:
        with pytest.raises(seqsel.InputError, match=message):
            tournament(**{"systems": FIELD} | changes)
    with pytest.raises(seqsel.InputError, match=r"1,000,000 systems .*tournament"):
        seqsel.select(seqsel.grid(normal, mean=range(1_000_000)), goal="max")


def test_a_file_of_format_1_is_taken_up_where_it_ends(tmp_path):
    saved = (FIXTURES / "tournament-1.jsonl").read_bytes()
    (path := tmp_path / "matches.jsonl").write_bytes(saved)
    resumed = seqsel.tournament(FIELD, trace=path, **QUESTION)
    assert resumed.to_dict() == seqsel.tournament(FIELD, **QUESTION).to_dict()
    assert path.read_bytes().startswith(saved)
    assert len(path.read_bytes().splitlines()) == 1 + 8 + 2 + 1


def close_field():
    """Return systems so close that other rules would pick other winners, at another cost."""
    return seqsel.grid(normal, mean=[i / 100 for i in range(30)])


@pytest.mark.parametrize(
    ("name", "procedure", "rules_change"),
    [("kn", seqsel.KN(n0=5), False), ("auto", None, False), ("auto", None, True)],
)
def test_the_matches_that_release_0_2_0_saved_stand(
    name, procedure, rules_change, tmp_path, monkeypatch
):
    def other_rules(systems, **arguments):
        return seqsel.select(systems, **arguments | {"procedure": seqsel.KN(n0=7)})

    if rules_change:
        monkeypatch.setattr("seqsel.knockout.matches.select", other_rules)
    # Each file holds the first round's eight matches, and one of the second's two.
    saved = (FIXTURES / f"tournament-1-{name}-unfinished.jsonl").read_bytes()
    (path := tmp_path / "matches.jsonl").write_bytes(saved)
    resumed = tournament(close_field(), trace=path, procedure=procedure, iid=True)

    assert (resumed.status, path.read_bytes().startswith(saved)) == ("selected", True)
    entries = [json.loads(line)[1:] for line in path.read_text().splitlines()[1:]]
    assert [entry[:2] for entry in entries[8:]] == [[2, 1], [2, 2], [3, 1]]
    played = [[*match[:2], *summary] for match, summary in resumed._played]
    assert played == entries
    assert resumed.observations == sum(entry[5] for entry in entries)
    assert (resumed.warnings, resumed.match(resumed.best).settings.crn) == ([], False)
    if procedure is not None:
        assert resumed == tournament(close_field(), procedure=procedure, iid=True)
    elif rules_change:
        assert "won by an earlier release's rules" in resumed.explain("mean=0.0").sentence


def test_another_model_is_noticed_whatever_rules_played_the_saved_matches(tmp_path):
    path = tmp_path / "matches.jsonl"
    path.write_bytes((FIXTURES / "tournament-1-auto-unfinished.jsonl").read_bytes())
    means = [i / 100 for i in range(30)]
    edited = seqsel.grid(lambda rng, mean: normal(rng, mean + 0.001), mean=means)
    resumed = tournament(edited, trace=path, procedure=None, iid=True)
    assert "may be of another model" in resumed.warnings[0]
    with pytest.raises(seqsel.ModelError, match="went otherwise"):
        resumed.explain("mean=0.0")


def test_auto_plays_its_matches_with_matched_numbers():
    result = tournament(FIELD, procedure=None, iid=True)
    assert (result.best, result.match(result.best).settings.crn) == ("mean=29", "matched")


def test_the_finals_caution_is_shown_however_it_is_worded(monkeypatch):
    monkeypatch.setattr(cautions, "_caution", lambda *arguments: "Mind the rare events.")
    assert "Mind the rare events." in str(tournament(FIELD, procedure=None, iid=True))
    # A procedure that adds nothing to its promise leaves no remark.
    assert {summary.remark for _, summary in tournament(FIELD)._played} == {""}
