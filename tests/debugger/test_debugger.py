import io
import os
import re
import signal
import subprocess
import sys
from copy import deepcopy
from itertools import islice

import numpy as np
import pytest
from stepping import HOSTILE, kn_margins, outputs, selection, unsettled

import seqsel
from seqsel.core.ledger import Ledger
from seqsel.debugger import views
from seqsel.debugger.commands import Debugger
from seqsel.models import agile


def command_line(*arguments, typed=""):
    command = [sys.executable, "-m", "seqsel", *map(str, arguments)]
    return subprocess.run(command, input=typed, capture_output=True, encoding="utf-8", timeout=120)


@pytest.fixture
def ask(capsys):
    """Return a function that gives a debugger some lines, and returns its last answer."""

    def answer(debugger, *lines):
        for line in lines:
            capsys.readouterr()
            debugger.execute(line)
        return capsys.readouterr().out

    return answer


def printed(answer):
    """Return the numbers in the tables of an explanation, by the name of their row."""
    rows = re.findall(r"^  (\S.*?)  +(-?[\d.]+(?:e-\d+)?)(?:  |$)", answer, re.MULTILINE)
    return {name: float(value) for name, value in rows}


def kn_plus_plus(system, rival, stage, updated_at, costs, m=500, k=7, delta=0.15):
    """Work out an explanation literally, from Goldsman, Kim, Marshall and Nelson (2002)."""
    differences = costs[system] - costs[rival]
    seen, n = differences[:updated_at], updated_at
    batch_means = np.array([seen[i : i + m].mean() for i in range(n - m + 1)])
    variance = n * m / ((n - m + 1) * (n - m)) * ((batch_means - seen.mean()) ** 2).sum()
    df = 3 * (n // m - 1) // 2
    eta = ((2 * 0.05 / (k - 1)) ** (-2 / df) - 1) / 2
    allowance = max(0, delta / (2 * stage) * (2 * eta * df * variance / delta**2 - stage))
    gap = differences[:stage].mean()
    return {
        f"mean of {system}": costs[system][:stage].mean(),
        f"mean of {rival}": costs[rival][:stage].mean(),
        "gap": gap,
        "allowance W": allowance,
        "margin": allowance - gap,
        "r": stage,
        "S²": variance,
        "m": m,
        "b": n - m + 1,
        "d": df,
        "eta": eta,
        "h²": 2 * eta * df,
        "delta": delta,
    }


def test_the_agile_example_forwards_and_back():
    script = ["next", "why FIFO", "break FIFO", "continue", "why FIFO", "back", "why FIFO"]
    script += ["goto 2500", "why FIFO", "continue", "why FIFO", "quit"]
    done = command_line("debug", "agile", "--procedure", "KN++", typed="\n".join(script))
    assert done.returncode == 0
    whys = [part for part in done.stdout.split("(seqsel) ") if part.startswith("why")]

    # Under common random numbers every system gets a generator in this state.
    generators = []

    def spy(rng):
        generators.append(np.random.default_rng(deepcopy(rng.bit_generator.seed_seq)))
        return range(20)

    selection({"a": spy, "b": spy}, crn=True, seed=1).step()
    costs = {
        name: np.array(list(islice(agile.steady_state()[name](rng), 4000)))
        for name, rng in zip(("FIFO", "PREEMPT2"), generators, strict=True)
    }
    stops = [(2000, 2000), (4000, 4000), (3999, 2000), (2500, 2000), (4000, 4000)]
    for why, (stage, updated_at) in zip(whys, stops, strict=True):
        expected = kn_plus_plus("FIFO", "PREEMPT2", stage, updated_at, costs)
        assert printed(why) == pytest.approx(expected, rel=1e-4)
        assert ("was dropped" in why) == (expected["margin"] < 0) == (stage == 4000)


def test_a_trace_is_debugged_without_its_model(tmp_path):
    trace = tmp_path / "run.trace"
    result = selection(outputs(), trace=trace).run()
    done = command_line("debug", trace, typed="next\n\nwhy\nenv a\n")
    assert done.returncode == 0
    assert str(result.explain(result.eliminations[1].system)) in done.stdout
    assert "needs the model" in done.stdout
    for arguments, message in (([trace, "--min"], "no options"), ([tmp_path / "x"], "Cannot read")):
        refused = command_line("debug", *arguments)
        assert (refused.returncode, message in refused.stderr) == (2, True)


def test_a_model_neither_prints_into_the_session_nor_ends_it(tmp_path):
    model = tmp_path / "model.py"
    model.write_text(
        "def noisy(rng):\n"
        "    for hour in range(30):\n"
        "        print('tick')\n"
        "        yield rng.normal()\n"
        "    raise KeyError('ward')\n"
        "systems = {'a': noisy, 'b': noisy}\n"
    )
    options = ["--delta", 0.01, "--min", "--procedure", "KN", "--seed", 1]
    done = command_line("debug", model, *options, typed="continue\nback 2\nwhy a\n")
    assert done.returncode == 0
    assert "tick" in done.stderr
    assert "tick" not in done.stdout
    assert "KeyError" in done.stdout
    assert 'model.py", line 5' in done.stdout
    assert "a is in contention at stage 28" in done.stdout


def test_breakpoints_stop_where_they_say_and_change_nothing(ask):
    procedure = seqsel.KNPlusPlus(n0=40, m0=10)
    whole = selection(outputs(), procedure=procedure).run()
    updates = [e.stage for e in whole.events if isinstance(e, seqsel.VarianceUpdate)]
    fall = whole.eliminations[1]
    run = selection(outputs(), procedure=procedure)
    debugger = Debugger(run)
    # The second pass is over the record of the first.
    for _ in range(2):
        ask(debugger, "goto 0", "clear", "break 77", f"break {fall.system}", "break update")
        stops = []
        while run.result.status == "running":
            ask(debugger, "continue")
            stops.append(run.result.stage)
        assert stops == sorted({77, fall.stage, whole.stage, *updates})
        assert run.result == whole


def test_breakpoints_leave_the_blocks_whole(ask, tmp_path, monkeypatch):
    result = selection(outputs("ab", 0.01), delta=0.02, trace=tmp_path / "run.trace").run()
    widths, add = [], Ledger.add_stages

    def counted(ledger, systems, block):
        widths.append(block.shape[1])
        add(ledger, systems, block)

    monkeypatch.setattr(Ledger, "add_stages", counted)
    debugger = Debugger(seqsel.load(tmp_path / "run.trace"))
    ask(debugger, "step", "break a", "break update", "break stage 1,000,000", "continue")
    assert sum(widths) == result.stage - 20
    assert len(widths) < result.stage / 100


@pytest.mark.parametrize("whose", ["", "b"])
def test_a_margin_breakpoint_stops_at_the_first_stage_below(ask, whose):
    data = outputs(spacing=0.02)
    run = selection(data)
    answer = ask(Debugger(run), f"break margin 0.2 {whose}", "continue")

    def least(stage):
        return min(min(kn_margins(data, name, data, stage).values()) for name in whose or data)

    assert "Stopped at breakpoint 1" in answer
    assert run.result.stage == next(stage for stage in range(20, 9999) if least(stage) < 0.2)


def test_the_table_has_each_margin_and_threat(ask):
    data = outputs()
    rows = ask(Debugger(selection(data)), "goto 50", "table").splitlines()[2:]
    assert len(rows) == 4
    for name, mean, _, margin, threat in map(str.split, rows):
        margins = kn_margins(data, name, data, 50)
        assert float(mean) == pytest.approx(data[name][:50].mean(), rel=1e-4)
        assert threat == min(margins, key=margins.get)
        assert float(margin) == pytest.approx(margins[threat], rel=1e-4)


def test_a_pair_is_shown_at_the_last_stage_that_both_took_part_in(ask):
    data = outputs(["nurses=2, beds=1", "nurses=2, beds=2", "it's third", "fourth"])
    run = selection(data)
    debugger = Debugger(run)
    ask(debugger, "continue")
    stage = min(e.stage for e in run.result.eliminations if e.system in list(data)[1:3])
    margin = kn_margins(data, "nurses=2, beds=2", ["it's third"], stage)["it's third"]
    for line in ("pair nurses=2, beds=2 it's third", 'pair "nurses=2, beds=2" "it\'s third"'):
        assert printed(ask(debugger, line))["margin"] == pytest.approx(margin, rel=1e-4)


def test_the_choices_of_auto_come_with_their_numbers(ask):
    run = selection(unsettled(), procedure=seqsel.Auto())
    answer = ask(Debugger(run), "continue", "notes")
    warmup = [event for event in run.result.events if isinstance(event, seqsel.Warmup)][-1]
    assert printed(answer)["warm-up"] == warmup.dropped


def test_enter_repeats_a_move_and_nothing_else(ask):
    run = selection(outputs())
    debugger = Debugger(run)
    ask(debugger, "step", "s 5", "", "")
    assert run.result.stage == 35
    assert ask(debugger, "break a", "") == ""


def test_a_spent_budget_can_be_raised(ask):
    run = selection(outputs(), budget=200)
    debugger = Debugger(run)
    assert "budget of 200" in ask(debugger, "continue")
    ask(debugger, "budget 100,000", "continue")
    assert run.result.eliminations == selection(outputs()).run().eliminations


def test_env_shows_the_clock_of_a_paused_model(ask):
    debugger = Debugger(selection(agile.steady_state()))
    now = float(re.search(r"time ([\d.]+);", ask(debugger, "step", "env FIFO"))[1])
    assert now == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("contineu", "Did you mean 'continue'?"),
        ("why FIF0", "Did you mean 'FIFO'?"),
        ("break stag 5", "Did you mean 'stage'?"),
        ("break margin soon", "positive number"),
        ("break margin nan", "positive number"),
        ("step -1", "whole number"),
        ("step 1,5", "whole number"),
        ("goto", "whole number"),
        ("clear 3", "no breakpoint 3"),
        ("pair FIFO FIFO", "two different"),
        ("next 2", "takes no argument"),
        ("report /no/such/folder/x.html", "Cannot write"),
        ("why 'FIFO", "Did you mean"),
    ],
)
def test_a_mistake_gets_advice(ask, line, advice):
    assert advice in ask(Debugger(selection(outputs(["FIFO", "LIFE"]))), line)


def test_every_command_has_help_and_works_before_the_first_stage(ask):
    commands = Debugger(selection(outputs())).commands
    for command in commands:
        debugger = Debugger(selection(outputs()))
        assert ask(debugger, f"help {command}").startswith(command)
        assert ask(debugger, command) or command == "quit"


def test_names_with_spaces_are_completed():
    complete = Debugger(selection(outputs(["two nurses", "two beds", "FIFO"]))).completions
    assert complete("co") == ["continue"]
    assert complete("why F") == ["FIFO"]
    assert complete("why two n") == ["nurses"]
    assert complete("pair FIFO tw") == ["two nurses", "two beds"]
    assert complete("b margin 0.1 F") == ["FIFO"]


def test_names_stay_text(capsys, monkeypatch):
    script = f"c\ntable\nevents\nresult\nwhy {HOSTILE[3]}\nwhy _a\\x1b[2J{{b}}\nwhy [red]\n"
    monkeypatch.setattr(sys, "stdin", io.StringIO(script))
    monkeypatch.setattr(views, "failure", lambda error: pytest.fail(str(error)))
    Debugger(selection(outputs(HOSTILE))).interact()
    said = capsys.readouterr().out
    assert "\x1b" not in said
    assert "mean of [red]" in said


def test_ctrl_c_returns_to_the_prompt_and_loses_nothing(ask):
    data = outputs()

    def interrupting(rng):
        for count, value in enumerate(data["a"]):
            if count == 60:
                signal.raise_signal(signal.SIGINT)
            yield value

    run = selection(data | {"a": interrupting})
    debugger = Debugger(run)
    assert "Ctrl-C" in ask(debugger, "continue")
    ask(debugger, "continue")
    assert run.result.eliminations == selection(data).run().eliminations


def test_ctrl_c_in_the_middle_of_a_replayed_stage_loses_nothing(ask, tmp_path, monkeypatch):
    whole = selection(outputs(), trace=tmp_path / "run.trace").run()
    replay, add = seqsel.load(tmp_path / "run.trace"), Ledger.add_stages

    def cut_off(ledger, systems, block):
        monkeypatch.undo()
        add(ledger, systems, block)
        raise KeyboardInterrupt

    monkeypatch.setattr(Ledger, "add_stages", cut_off)
    debugger = Debugger(replay)
    assert "Interrupted" in ask(debugger, "continue")
    ask(debugger, "continue")
    assert replay.result == whole


def test_a_terminal_has_completion_and_history(tmp_path):
    pty = pytest.importorskip("pty")
    pytest.importorskip("readline")
    trace = tmp_path / "run.trace"
    selection(outputs(["FIFO", "other"]), trace=trace).run()
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "seqsel", "debug", str(trace)]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        try:
            said = b""
            # Tab, then the up arrow.
            for prompts, keys in enumerate([b"why FI\t\n", b"\x1b[A\n", b"quit\n"], start=1):
                while said.count(b"(seqsel) ") < prompts:
                    said += os.read(ours, 4096)
                os.write(ours, keys)
            assert process.wait(timeout=60) == 0
        finally:
            process.kill()
            os.close(ours)
    assert said.count(b"FIFO is in contention") == 2


def test_the_value_of_a_grids_one_option_names_its_system(ask):
    debugger = Debugger(selection(outputs(["nurses=14", "nurses=4", "beds=9", "cots=9"])))
    assert ask(debugger, "continue", "why 4") == ask(debugger, "why nurses=4")
    assert "There is no system '9'" in ask(debugger, "why 9")
