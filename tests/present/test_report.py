import subprocess
import sys

import numpy as np
import pytest
from drawn import legend_of, rows_of, standings_of
from stepping import HOSTILE, every_kind_of_run, kn_numbers, outputs, selection, unsettled

import seqsel
import seqsel.models
from seqsel.present.explanation import document_of
from seqsel.present.history import History
from seqsel.support.text import label

RENEWED = seqsel.KNPlusPlus(n0=40, m0=10)


def unfolded(page):
    page.click("#race > summary")
    return page


def stage_of(page):
    return int(page.inner_text("#stage").replace(",", ""))


def sentence_of(page):
    return page.inner_text("#explanation strong")


def numbers_of(page):
    rows = [row.split("\t") for row in page.locator("#explanation tr").all_inner_texts()]
    return {what: float(value) for what, value, _ in rows}


def test_the_answer_comes_first_and_the_race_is_folded(view):
    page = view(selection(outputs()).run())
    assert page.inner_text("h1").startswith("Selected: a")
    assert page.locator("h3:visible").all_inner_texts() == ["mean"]
    assert not page.is_visible("#explanation")


def test_the_slider_and_the_choice_of_a_system_move_every_panel(view):
    data = outputs()
    result = selection(data).run()
    page = unfolded(view(result))
    assert sentence_of(page) == str(result.eliminations[-1])
    assert page.locator(".veil:visible").count() == 0

    page.locator("#slider").fill("2")
    page.select_option("#system", label="c")
    stage = stage_of(page)
    assert page.inner_text("#left") == "4 of 4 left"
    assert page.inner_text("#pairs h3:visible").startswith("c − ")
    numbers = numbers_of(page)
    [rival] = [name for name in "abd" if f"mean of {name}" in numbers]
    expected = kn_numbers(data, "c", rival, stage)
    assert (numbers["gap"], numbers["allowance W"]) == pytest.approx(expected, rel=1e-4)

    pair = page.locator("#pairs figure:visible")
    zero, tick = pair.locator("g[id^=xtick] text").all()[:2]
    left, right = (
        box["x"] + box["width"] / 2 for box in (zero.bounding_box(), tick.bounding_box())
    )
    expected = left + (right - left) * stage / float(tick.text_content().replace(",", ""))
    assert pair.locator(".veil").bounding_box()["x"] == pytest.approx(expected, abs=2)


@pytest.mark.parametrize(
    ("goal", "procedure"), [("min", RENEWED), ("max", RENEWED), ("min", seqsel.Auto())]
)
def test_the_page_explains_each_stage_as_the_run_did_then(view, goal, procedure):
    run = selection(outputs(), goal=goal, procedure=procedure, iid=True)
    page = unfolded(view(run.run()))
    last = int(page.get_attribute("#slider", "max"))
    for frame in (last // 5, last // 2, last - 1):
        page.locator("#slider").fill(str(frame))
        run.goto(stage_of(page))
        for name in "abcd":
            page.select_option("#system", label=name)
            why = run.explain(name)
            comparison, _, basis = document_of(why).body
            assert sentence_of(page) == why.sentence
            expected = {what: float(value) for what, value, _ in [*comparison.rows, *basis.rows]}
            assert numbers_of(page) == pytest.approx(expected)


def test_the_keyboard_reaches_every_decision(view):
    result = selection(outputs()).run()
    page = unfolded(view(result))
    for event in result.eliminations[-2::-1]:
        page.keyboard.press("Shift+ArrowLeft")
        assert sentence_of(page) == str(event)
    page.keyboard.press("ArrowLeft")
    assert "is in contention" in sentence_of(page)
    page.keyboard.press("ArrowRight")
    assert stage_of(page) == result.eliminations[0].stage


def test_names_stay_text_on_the_page(view):
    page = unfolded(view(selection(outputs(HOSTILE)).run()))
    assert sorted(page.locator("#system option").all_text_contents()) == sorted(map(label, HOSTILE))
    assert HOSTILE[0] in sentence_of(page)
    assert page.locator("img").count() == 0
    assert page.title().startswith(f"Selected: {HOSTILE[0]}")


def test_every_procedure_is_drawn(view):
    for kind, result in every_kind_of_run():
        page = unfolded(view(result))
        name = History(result._snapshot).order[:2][-1]
        assert sentence_of(page) == result.explain(name).sentence, kind
        page.keyboard.press("Shift+ArrowLeft")
        assert not {"nan", "inf", "undefined"} & {*page.inner_text("body").split()}, kind
        assert page.locator("svg:visible").count() == 2 + min(2, len(result.means)), kind
        if kind == "Auto":
            assert "warm-up" in " ".join(page.locator("#notes table").all_text_contents())


def test_a_run_that_has_not_started_has_a_page_but_no_plot(view):
    result = selection(outputs()).result
    assert "No winner" in view(result).inner_text("h1")
    with pytest.raises(seqsel.InputError, match="nothing to plot"):
        result.plot()


def test_a_large_field_says_what_is_left_out_and_keeps_each_decision_exact(view, tmp_path):
    result = selection(outputs(range(300), spacing=0.02, length=4000), delta=0.2).run()
    page = unfolded(view(result))
    assert (tmp_path / "report.html").stat().st_size < 3e6
    assert "Of 300 systems, the 30 that lasted longest" in page.inner_text("#race")
    assert page.inner_text("h3 >> nth=0") == "mean (60 of 300)"
    page.select_option("#system", index=29)
    assert sentence_of(page) in map(str, result.eliminations)
    assert "use plot_pair()" in page.inner_text("#pairs")


def test_cheapest_tells_a_note_once(view):
    costs = {f"beds={beds}": beds for beds in range(4)}
    limit = seqsel.Limit(at_least=0.27, tolerance=0.02)
    page = unfolded(view(seqsel.cheapest(outputs(costs), cost=costs, subject_to=[limit], seed=1)))
    [note] = [x for x in page.locator("#notes p").all_inner_texts() if "The first stage of" in x]
    assert "The like holds for" in note
    assert not page.is_visible("#slider")


def test_a_tournaments_page_draws_its_final(view):
    systems = {f"mean={mean}": seqsel.models.Normal(mean=mean) for mean in range(6)}
    result = seqsel.tournament(systems, delta=1, goal="max", group_size=3, seed=1)
    page = view(result)
    assert page.inner_text("h1") in result._repr_html_()
    assert "selected" in page.locator("svg text").all_text_contents()


def test_running_means_leave_out_the_warm_up():
    data = unsettled()
    result = selection(data, procedure=seqsel.Auto()).run()
    warmup = [event for event in result.events if isinstance(event, seqsel.Warmup)][-1].dropped
    stages, [means] = History(result._snapshot).means(["a"])
    assert means == pytest.approx(np.cumsum(data["a"][warmup:])[stages - 1] / stages)


def test_the_command_writes_a_page_and_spares_the_trace(tmp_path):
    trace = tmp_path / "run.trace"
    selection(outputs(), trace=trace).run()
    recorded = trace.read_bytes()

    def report(*options):
        command = [sys.executable, "-m", "seqsel", "report", str(trace), *options]
        return subprocess.run(command, capture_output=True, timeout=120).returncode

    assert report() == 0
    assert "<h1>Selected: a" in (tmp_path / "run.html").read_text(encoding="utf-8")
    assert report("-o", str(trace)) == 2
    assert trace.read_bytes() == recorded


def test_plots_hold_the_runs_numbers(pyplot):
    data = outputs()
    result = selection(data).run()
    fall = result.eliminations[0]
    path, _, edge, *_ = result.plot_pair(fall.system).lines
    stages = path.get_xdata()
    assert stages[-1] == fall.stage
    assert path.get_ydata() == pytest.approx(
        np.cumsum(data[fall.system] - data[fall.by])[stages - 1]
    )
    for stage, height in edge.get_xydata():
        _, allowance = kn_numbers(data, fall.system, fall.by, int(stage))
        assert height == pytest.approx(stage * allowance)

    _, ax = pyplot.subplots()
    assert result.plot_means(ax=ax) is ax
    stages, means = ax.lines[0].get_data()
    assert means == pytest.approx(np.cumsum(data[result.best])[stages - 1] / stages)
    ends = [bar.get_width() for bar in result.plot_timeline().patches]
    assert ends == [result.stage, *(event.stage for event in result.eliminations[::-1])]


def test_names_stay_text_in_plots(pyplot):
    figure = selection(outputs(HOSTILE)).run().plot(HOSTILE[2])
    # Read as mathematics, one of the names would not parse.
    figure.canvas.draw()
    assert label(HOSTILE[3]) in legend_of(figure.axes[2])


@pytest.mark.parametrize("cost", [None, dict(zip(HOSTILE, (4, 3, 2, 1), strict=True))])
def test_each_system_is_drawn_on_its_side_of_a_limit(pyplot, cost):
    limit = seqsel.Limit(at_most=1.5, tolerance=0.2)
    question = {"goal": "min" if cost else "max", "subject_to": [limit], "iid": True, "seed": 1}
    result = seqsel.Selection(outputs(HOSTILE, spacing=1), cost=cost, **question).run()
    assert result.best == HOSTILE[1]
    ax = result.plot_limits()
    rows, standings = rows_of(ax), standings_of(ax)
    names = list(map(label, HOSTILE[1:]))
    assert [rows[name][1] > 1.5 for name in names] == [False, True, True]
    assert [standings[name] for name in names] == ["selected", "misses", "misses"]
    assert list(ax.lines[-1].get_xdata()) == [1.5, 1.5]
