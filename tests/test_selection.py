"""What `select`, `Selection` and `Controller` promise, whatever the procedure."""

import gc
import json
import logging
import os
import pickle
import re
import signal
import time
import traceback
import weakref
from functools import partial
from itertools import count, islice, repeat
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.models import Normal, mm1_queue
from seqsel.progress import display as progress
from seqsel.runtime import local, source, watchdog

KN = seqsel.KN(n0=10)
FAMILY = [KN, seqsel.KNPlus(n0=40, m0=4), seqsel.KNPlusPlus(n0=40, m0=4)]
QUESTION = {"delta": 0.2, "goal": "max", "procedure": KN, "seed": 1}


def normal(rng, mean):
    while True:
        yield rng.normal(mean)


def three():
    return {
        name: partial(normal, mean=mean) for name, mean in zip("abc", (0, 0.2, 0.5), strict=True)
    }


def select(systems, **changes):
    return seqsel.select(systems, **QUESTION | changes)


def selection(systems, **changes):
    return seqsel.Selection(systems, **QUESTION | changes)


def decisions(result):
    return [(event.system, event.by, event.stage) for event in result.eliminations]


def test_a_stepped_generator_is_advanced_only_as_far_as_it_is_used_and_then_closed():
    drawn, closed = dict.fromkeys("abc", 0), []

    def counted(rng, name, mean):
        try:
            for value in normal(rng, mean):
                drawn[name] += 1
                yield value
        finally:
            closed.append(name)

    run = selection({n: partial(counted, name=n, **s.keywords) for n, s in three().items()})
    assert drawn == dict.fromkeys("abc", 0)
    run.next_elimination()
    assert closed == [event.system for event in run.result.eliminations]
    assert drawn == run.result.observations
    result = run.run()
    assert sum(result.observations.values()) + result.surplus == sum(drawn.values())
    assert sorted(closed) == list("abc")


def test_an_eliminated_system_is_released():
    run = selection(seqsel.grid(mm1_queue, arrival_rate=[0.1, 0.11, 0.7]), goal="min", delta=0.05)
    run.step()
    environment = weakref.ref(run.environment("arrival_rate=0.7"))
    assert environment().now > 0
    run.until(lambda result: "arrival_rate=0.7" not in result.survivors)
    gc.collect()
    assert environment() is None
    with pytest.raises(seqsel.InputError, match="no paused environment"):
        run.environment("arrival_rate=0.7")


def test_a_stream_depends_on_the_seed_and_the_name_alone():
    def first_means(names, **changes):
        run = selection({name: Normal() for name in names}, **changes)
        run.step()
        return run.result.means

    assert first_means("abc")["b"] == first_means("bz")["b"] != first_means("abc", seed=2)["b"]
    assert len(set(first_means("abc").values())) == 3
    assert len(set(first_means("abc", crn=True).values())) == 1


def test_a_drawn_seed_is_recorded():
    result = select(three(), seed=None)
    assert select(three(), seed=result.seed) == result


@given(st.integers(0, 1000), st.sampled_from(FAMILY))
def test_offset_and_sign_change_no_decision(seed, procedure):
    rng = np.random.default_rng(seed)
    # On this grid, adding 1e9 loses no digit.
    data = np.round(rng.normal([[0], [0.3], [0.6]], size=(3, 9000)) * 2**20) / 2**20
    settings = {"procedure": procedure, "delta": 0.4}
    plain = select(list(data), **settings)
    assert decisions(select(list(data + 1e9), **settings)) == decisions(plain)
    mirrored = select(list(-data), goal="min", **settings)
    assert decisions(mirrored) == decisions(plain)
    assert mirrored.means == pytest.approx({name: -mean for name, mean in plain.means.items()})


def test_warmup_is_dropped_from_means_but_counted_as_used():
    data = np.random.default_rng(1).normal([[0], [0.3]], size=(2, 5000))
    spoilt = np.hstack([[[100.0] * 7, [-100.0] * 7], data])
    result, plain = select(list(spoilt), warmup=7), select(list(data))
    assert decisions(result) == decisions(plain)
    assert result.means[1] == pytest.approx(data[1, : result.stage].mean())
    assert result.observations[1] == plain.observations[1] + 7


@pytest.mark.parametrize("procedure", FAMILY)
@pytest.mark.parametrize("value", [0.0, 0.1, 1e9 + 0.1])
def test_constant_systems_end_in_a_tie(procedure, value):
    result = select([repeat(value), repeat(value), repeat(value - 1)], procedure=procedure)
    assert (result.status, result.best, result.tie) == ("selected", 0, True)
    assert result.stage == procedure.n0
    assert "tie" in str(result)


def test_a_tie_that_varies_ends_at_the_papers_bound():
    result = select([[1, 0] * 5 + [0] * 999, [0, 1] * 5 + [0] * 999], delta=0.5)
    h2 = 9 * (0.1 ** (-2 / 9) - 1)
    assert result.tie
    assert result.stage == int(h2 * (10 / 9) / 0.5**2) + 1


def test_a_subset_names_no_single_winner():
    result = select(three(), subset=2)
    assert (result.status, result.best, len(result.survivors)) == ("selected", None, 2)
    assert result.stage < select(three()).stage


@pytest.mark.parametrize("budget", [1, 17, 30, 100])
def test_a_spent_budget_gives_no_winner_and_can_be_raised(budget):
    run = selection(three(), budget=budget)
    result = run.run()
    assert (result.status, result.best) == ("budget", None)
    assert budget - 3 < sum(result.observations.values()) <= budget
    assert "No winner" in str(result)
    run.budget = None
    assert run.run() == select(three())


@pytest.mark.parametrize("length", [0, 4, 15])
@pytest.mark.parametrize("form", [list, iter, np.array])
def test_output_that_ends_gives_no_winner(length, form):
    short = form(np.random.default_rng(1).normal(size=length).tolist())
    result = select({"long": Normal(), "short": short}, delta=0.01)
    assert (result.status, result.best, result.survivors) == ("exhausted", None, ["long", "short"])
    assert result.observations["short"] == length
    assert f"short ended after {length} observations" in str(result)


@pytest.mark.parametrize("bad", [np.nan, np.inf, "3", None, {"wait": 1, "cost": 2}, 1j, 10**400])
@pytest.mark.parametrize("position", [1, 6, 25])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_bad_observation_is_named(bad, position, in_blocks):
    values = np.random.default_rng(1).normal(size=100).tolist()
    values[position - 1] = bad
    run = selection({"good": Normal(), "bad": iter([values] if in_blocks else values)}, delta=0.01)
    with pytest.raises(
        seqsel.ModelError, match=f"Observation {position} of system 'bad'"
    ) as caught:
        run.run()
    assert run.result.observations["bad"] == position - 1
    assert caught.value.result.survivors == ["good", "bad"]


def test_a_bad_value_that_no_decision_needs_is_harmless():
    data = np.random.default_rng(1).normal([[0], [9]], size=(2, 50))
    data[0, 30] = np.nan
    assert select(list(data), delta=1).best == 1


def test_a_models_exception_keeps_its_traceback():
    def broken(rng):
        yield from rng.normal(size=14).tolist()
        yield 1 / 0

    with pytest.raises(seqsel.ModelError, match="'b' failed at observation 15") as caught:
        select({"a": Normal(), "b": broken}, delta=0.01)
    assert caught.value.system == "b"
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert "yield 1 / 0" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delta": 0}, "delta must be a positive"),
        ({"delta": np.nan}, "delta must be a positive"),
        ({"delta": None}, "delta is missing"),
        ({"goal": "minimise"}, "goal must be one of"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"confidence": 0.05}, "which a guess"),
        ({"subset": 2}, "subset must be less"),
        ({"budget": 0}, "budget must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"seed": "one"}, "seed must be"),
        ({"procedure": seqsel.KN}, "procedure object"),
        ({"workers": 0}, "workers must be"),
        ({"workers": "all"}, "workers must be"),
        ({"isolate": "yes"}, "isolate must be"),
        ({"trace": 3}, "path of a file"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_runs(changes, message):
    with pytest.raises(seqsel.InputError, match=message):
        select([lambda rng: pytest.fail("It was simulated")] * 2, **changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n0": 1}, "n0 must be"),
        ({"n0": 10, "m0": 6}, "two batches"),
        ({"estimator": "spectral"}, "estimator must be"),
        ({"batching": "linear"}, "batching must be"),
    ],
)
def test_bad_options_of_a_procedure_are_refused(options, message):
    with pytest.raises(seqsel.InputError, match=message):
        seqsel.KNPlusPlus(**options)


def test_the_usual_mistakes_with_systems_are_named():
    generator = normal(np.random.default_rng(1), 0)
    with pytest.raises(seqsel.InputError, match="one and the same iterator"):
        select([generator, generator])
    select([generator, Normal(mean=1)])
    with pytest.raises(seqsel.InputError, match="used up or closed"):
        select([generator, Normal(mean=1)])
    with pytest.raises(seqsel.InputError, match="two systems or more"):
        select([Normal()])
    with pytest.raises(seqsel.InputError, match="random generator as its first argument"):
        select([lambda: [1], Normal()])
    with pytest.raises(seqsel.ModelError, match="returned None, but must yield"):
        select([lambda rng: None, Normal()])
    with pytest.raises(seqsel.ModelError, match="lack a `return`"):
        select([seqsel.replications(lambda seed: None), Normal()])
    with pytest.raises(seqsel.ModelError, match="Write `yield from`"):
        select([lambda rng: [normal(rng, 0)], Normal()])
    late_bound = {mean: lambda rng: normal(rng, mean) for mean in (0, 1)}  # noqa: B023
    assert "loop's last values" in select(late_bound).warnings[0]


def test_kn_warns_of_correlated_output():
    queues = seqsel.grid(mm1_queue, arrival_rate=[0.8, 0.9])
    result = select(queues, procedure=seqsel.KN(n0=100), delta=2)
    assert "promise does not hold" in result.warnings[0]
    assert not select(three(), procedure=seqsel.KN(n0=100)).warnings


def interrupting(at, action):
    """Return the three systems, of which "b" calls `action` at one observation, the first time."""
    pending = [action]

    def system(rng):
        for number, value in enumerate(normal(rng, 0.2)):
            if number == at and pending:
                pending.pop()()
            yield value

    return three() | {"b": system}


def ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def ctrl_c_and_hang():
    ctrl_c()
    time.sleep(60)


def raise_interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("at", [3, 20])
@pytest.mark.parametrize("action", [ctrl_c, ctrl_c_and_hang, raise_interrupt])
def test_ctrl_c_gives_no_winner_and_the_run_can_go_on(monkeypatch, at, action):
    monkeypatch.setattr(watchdog, "_GRACE_SECONDS", 0.1)
    run = selection(interrupting(at, action))
    result = run.run()
    assert (result.status, result.best) == ("interrupted", None)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert run.run() == select(three())


def test_a_silent_model_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "QUIET_SECONDS", 0.1)

    def wait_to_be_reported():
        for _ in range(300):
            if not caplog.text:
                time.sleep(0.1)

    select(interrupting(0, wait_to_be_reported), isolate=False)
    assert "System 'b' has run for" in caplog.text


def test_many_quick_systems_are_not_taken_for_a_silent_one(monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "QUIET_SECONDS", 0.45)

    def quick(rng):
        yield from rng.normal(size=2).tolist()
        while True:
            time.sleep(0.005)
            yield rng.normal()

    run = selection([quick] * 240, procedure=seqsel.KN(n0=2), delta=1e-4)
    run.step(2)
    assert sum(run.result.observations.values()) > 700
    assert caplog.text == ""


def forecast(monkeypatch, caplog, seconds_each, setup=0, cores=1, **changes):
    """Return what is said early in a run whose clock only the systems move, and the time left."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(source, "_MAX_CHUNK", 4)
    monkeypatch.setattr(local, "SLICE_SECONDS", 0)
    monkeypatch.setattr("seqsel.selection.cores", lambda: cores)

    def timed(rng, mean):
        clock.now += setup
        for value in normal(rng, mean):
            clock.now += seconds_each
            yield value

    with caplog.at_level(logging.WARNING):
        select(seqsel.grid(timed, mean=[0, 1]), isolate=False, **changes)
    return (caplog.records[0].getMessage() if caplog.records else ""), clock.now


def test_a_long_run_says_how_long_and_what_delta_would_do(monkeypatch, caplog):
    said, seconds = forecast(monkeypatch, caplog, 1, delta=0.01, procedure=seqsel.KN(n0=30))
    least = int(re.search(r"may take long: (?:at least )?(\d+)", said)[1])
    assert seconds / 10 < 60 * least < seconds
    assert re.search(r"delta=0\.\d+ in place of 0.01 would make it about", said)


def test_a_long_first_stage_is_not_blamed_on_delta(monkeypatch, caplog):
    said, _ = forecast(monkeypatch, caplog, 1, procedure=seqsel.KN(n0=400))
    assert "at least 7 minutes in all" in said
    assert "delta" not in said


def test_workers_are_named_where_they_would_gain_most(monkeypatch, caplog):
    said, _ = forecast(monkeypatch, caplog, 1, cores=8, procedure=seqsel.KN(n0=400))
    assert "workers=2 would make it up to 2 times as fast" in said


@pytest.mark.parametrize(("setup", "delta"), [(300, 0.1), (0, 0.01)])
def test_neither_set_up_nor_a_distant_bound_makes_a_run_long(monkeypatch, caplog, setup, delta):
    changes = {"delta": delta, "procedure": seqsel.KN(n0=100)}
    assert forecast(monkeypatch, caplog, 0.05, setup, **changes)[0] == ""


def test_a_selection_cannot_be_pickled_and_says_what_to_do():
    run = selection(three())
    with pytest.raises(seqsel.InputError, match=r"trace=.*resume"):
        pickle.dumps(run)
    assert pickle.loads(pickle.dumps(run.run())) == run.result


def test_progress_in_a_pipe_is_plain_lines_and_only_on_request(capsys):
    select(three())
    assert capsys.readouterr() == ("", "")
    result = select(three(), progress=True)
    assert capsys.readouterr() == ("", "".join(f"{event}\n" for event in result.eliminations))


MOVES = st.one_of(
    st.tuples(st.sampled_from(["step", "back"]), st.integers(1, 60)),
    st.tuples(st.just("goto"), st.integers(0, 300)),
    st.tuples(st.sampled_from(["next_elimination", "next_update", "run"])),
)


@given(st.lists(MOVES, max_size=8))
def test_moves_never_change_the_outcome_or_what_a_stage_looks_like(moves):
    run = selection(three(), procedure=FAMILY[2])
    for name, *arguments in moves:
        getattr(run, name)(*arguments)
    straight = selection(three(), procedure=FAMILY[2])
    straight.goto(run.result.stage)
    assert run.result == straight.result
    assert run.run() == select(three(), procedure=FAMILY[2])


def test_each_move_lands_where_it_says():
    whole = select(three(), procedure=FAMILY[2])
    run = selection(three(), procedure=FAMILY[2])
    assert (run.result.status, run.result.stage, run.result.leader) == ("running", 0, None)
    assert [type(event) for event in run.step()] == [seqsel.VarianceUpdate]
    assert run.step() == []
    assert run.result.stage == 41
    assert run.next_update()[0].stage == run.result.stage == 49
    assert whole.eliminations[0] in run.next_elimination()
    run.back()
    assert (run.result.stage, run.result.eliminations) == (whole.eliminations[0].stage - 1, [])
    run.goto(0)
    run.until(lambda result: result.observations["a"] > 44)
    assert run.result.stage == 45
    run.goto(0)
    assert list(run) == whole.events
    assert (list(run), run.step()) == ([], [])


def test_iteration_yields_events_as_they_happen():
    run = selection(three())
    stages = [(event.stage, run.result.stage) for event in islice(run, 2)]
    assert all(happened == now for happened, now in stages)
    assert list(run) == select(three()).events[2:]


def test_the_controller_asks_for_one_at_a_time_and_survives_a_bad_answer():
    controller = seqsel.Controller(["a", "b"], delta=0.3, goal="min", procedure=KN)
    with pytest.raises(seqsel.InputError, match="call ask"):
        controller.tell([1.0])
    rng, counts, told = np.random.default_rng(1), [], {"a": [], "b": []}
    for turn in count():
        if (request := controller.ask()) is None:
            break
        if turn in (0, 5):
            with pytest.raises(seqsel.InputError, match="was asked for"):
                controller.tell([1.0] * (request.count + 1))
            with pytest.raises(seqsel.ModelError, match="NaN"):
                controller.tell([np.nan] * request.count)
            assert controller.ask() == request
        counts.append(request.count)
        values = rng.normal(size=request.count).tolist()
        told[request.system] += values
        controller.tell(values)
    assert counts[:2] == [10, 10]
    assert set(counts[2:]) == {1}
    assert controller.result.best == min(told, key=lambda name: np.mean(told[name]))
    assert sum(controller.result.observations.values()) == sum(counts)


def test_a_result_is_plain_data_and_plain_words():
    systems = dict(zip([np.int64(2), (1, "x"), "<b>\x1b[31m"], three().values(), strict=True))
    result = select(systems)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["best"] == result.best
    assert data["eliminations"][0]["basis"]["h2"] > 0
    json.dumps(selection(systems).result.to_dict(), allow_nan=False)
    text = " ".join(str(result).split())
    assert all(words in text for words in ("Promised,", "may be missed", "behind"))
    assert "\x1b" not in text
    assert "<b>" not in result._repr_html_()
