import subprocess
import sys

import numpy as np
import pytest
from stepping import HOSTILE, every_kind_of_run, kn_numbers, outputs, selection, unsettled

import seqsel
from seqsel.present import explanation
from seqsel.present.history import History
from seqsel.present.report import payload
from seqsel.support.text import label

RENEWED = seqsel.KNPlusPlus(n0=40, m0=10)


def stage_of(page):
    return int(page.inner_text("#stage").replace(",", ""))


def numbers_of(page):
    names = page.locator("#explanation th").all_inner_texts()
    values = page.locator("#explanation .value").all_inner_texts()
    return dict(zip(names, map(float, values), strict=True))


def test_the_slider_and_the_pair_move_every_panel(view):
    data = outputs()
    result = selection(data).run()
    page = view(result)
    assert page.inner_text("h1").startswith("Selected: a")
    assert page.inner_text("#explanation .sentence") == str(result.eliminations[-1])
    for event in result.eliminations:
        assert f"out at {event.stage:,} by {event.by}" in page.inner_text("#timeline")

    moving = ["#pair .now", "#means .now", "#timeline .past"]
    before = [page.locator(part).last.bounding_box() for part in moving[:2]]
    bar = page.locator(moving[2]).first.bounding_box()
    page.locator("#slider").fill("30")
    assert page.locator(moving[2]).first.bounding_box()["width"] < bar["width"]
    for part, box in zip(moving, before, strict=False):
        assert page.locator(part).last.bounding_box()["x"] < box["x"]

    page.select_option("#system", label="c")
    page.select_option("#rival", label="b")
    stage = stage_of(page)
    gap, allowance = kn_numbers(data, "c", "b", stage)
    caption = page.inner_text("#pair-caption")
    assert f"At stage {stage}, c {'trails' if gap > 0 else 'leads'} b by {abs(gap):.5g}" in caption
    assert f"W is {allowance:.5g}, set by the triangle." in caption
    assert page.inner_text("#left") == "4 of 4 left"
    assert page.inner_text("#timeline [aria-selected=true] span >> nth=0") == "c"
    assert numbers_of(page)["mean of c"] == pytest.approx(data["c"][:stage].mean(), rel=1e-4)


@pytest.mark.parametrize("goal", ["min", "max"])
def test_the_page_explains_each_stage_as_python_does(view, goal):
    run = selection(outputs(), goal=goal, procedure=RENEWED)
    page = view(run.run())
    last = int(page.get_attribute("#slider", "max"))
    for frame in (0, last // 5, last - 1):
        page.locator("#slider").fill(str(frame))
        run.goto(stage_of(page))
        for name in "abcd":
            page.select_option("#system", label=name)
            layout = explanation.layout(run.explain(name))
            assert page.inner_text("#explanation .sentence") == layout.sentence
            assert page.inner_text("#explanation pre") == layout.working
            expected = {what: float(value) for what, value, _ in layout.comparison + layout.basis}
            assert numbers_of(page) == pytest.approx(expected)


def test_the_path_leaves_the_drawn_region_at_the_elimination(view):
    page = view(selection(outputs("ab"), procedure=RENEWED).run())
    points = page.get_attribute("#pair .past", "points").split()
    path = np.array([point.split(",") for point in points], dtype=float)
    points = page.get_attribute("#pair .edge >> nth=0", "points").split()
    edge = np.array([point.split(",") for point in points], dtype=float)
    # Pixels count downwards, and are rounded to a tenth.
    assert (path[:-1, 1] >= np.interp(path[:-1, 0], *edge.T) - 0.2).all()
    assert path[-1, 0] == edge[-1, 0]
    assert edge[-1, 1] - 10 < path[-1, 1] <= edge[-1, 1]


def test_the_keyboard_reaches_every_decision(view):
    result = selection(outputs()).run()
    page = view(result)
    for event in result.eliminations[-2::-1]:
        page.keyboard.press("Shift+ArrowLeft")
        assert page.inner_text("#explanation .sentence") == str(event)
    page.keyboard.press("ArrowLeft")
    assert "is in contention" in page.inner_text("#explanation")
    page.keyboard.press("ArrowRight")
    assert stage_of(page) == result.eliminations[0].stage
    page.focus("#timeline")
    page.keyboard.press("ArrowUp")
    assert page.input_value("#system") == "2"


def test_names_stay_text_on_the_page(view):
    page = view(selection(outputs(HOSTILE)).run())
    assert sorted(page.locator("#system option").all_text_contents()) == sorted(map(label, HOSTILE))
    assert page.locator("img").count() == 0
    assert page.title().startswith(f"Selected: {HOSTILE[0]}")


def test_every_procedure_is_drawn(view, pyplot):
    for kind, result in every_kind_of_run():
        page = view(result)
        name = History(result._snapshot).order[:2][-1]
        assert page.inner_text("#explanation .sentence") == result.explain(name).sentence, kind
        page.locator("#slider").fill("0")
        assert "NaN" not in page.inner_html("main"), kind
        assert "undefined" not in page.inner_html("main"), kind
        assert len(result.plot().axes) == (3 if len(result.means) > 1 else 2), kind
        if kind == "Auto":
            assert "warm-up" in " ".join(page.locator("#notes table").all_text_contents())


def test_a_run_that_has_not_started_has_a_page_but_no_plot(view):
    result = selection(outputs()).result
    assert "No winner" in view(result).inner_text("#summary")
    with pytest.raises(seqsel.InputError, match="nothing to plot"):
        result.plot()


def test_a_thinned_page_keeps_each_decision_exact(view, monkeypatch):
    monkeypatch.setattr(payload, "_MOST_MEANS", 2000)
    monkeypatch.setattr(payload, "_MOST_NUMBERS", 4000)
    data = outputs(range(300), spacing=0.02, length=4000)
    result = selection(data, delta=0.2).run()
    page = view(result)
    assert "Of 300 systems, the 256" in page.inner_text("#timeline-caption")
    assert page.evaluate("run.columns") < 20
    shown = page.evaluate(
        """systems.slice(1).map(({name, rival, last}, i) =>
               [name, last, compare(i + 1, rival, frameOf(last))])"""
    )
    falls = {str(event.system): event for event in result.eliminations}
    for name, stage, pair in shown:
        gap, allowance = kn_numbers(data, int(name), falls[name].by, stage, delta=0.2)
        assert stage == falls[name].stage
        assert pair["gap"] == pytest.approx(gap, rel=1e-9)
        if falls[name].by in result.events[0].rivals:
            assert pair["allowance"] == pytest.approx(allowance, rel=1e-9)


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
    legend = [text.get_text() for text in figure.axes[1].get_legend().get_texts()]
    assert label(HOSTILE[3]) in legend


def test_the_page_takes_the_curve_from_the_run(view):
    data = outputs("ab", spacing=0.15)
    result = selection(data, delta=0.003, iid=True, procedure=seqsel.Auto()).run()
    page = view(result)
    page.keyboard.press("ArrowLeft")
    run = selection(data, delta=0.003, iid=True, procedure=seqsel.Auto())
    run.goto(stage_of(page))
    assert numbers_of(page)["allowance W"] == pytest.approx(run.explain("b").allowance, rel=1e-4)
    assert "set by the curve" in page.inner_text("#pair-caption")
    assert "W = max(0, z × √(S² / r) − δ)" in page.inner_text("#explanation")


@pytest.mark.parametrize("cost", [None, dict(zip(HOSTILE, (4, 3, 2, 1), strict=True))])
def test_each_system_is_drawn_on_its_side_of_a_limit(view, pyplot, cost):
    limit = seqsel.Limit(at_most=1.5, tolerance=0.2)
    question = {"goal": "min" if cost else "max", "subject_to": [limit], "iid": True, "seed": 1}
    result = seqsel.Selection(outputs(HOSTILE, spacing=1), cost=cost, **question).run()
    assert result.best == HOSTILE[1]
    page = view(result)
    for panel in page.locator("#limits section").all():
        line = float(panel.locator(".limit").get_attribute("x1"))
        marks = {
            mark.locator("title").text_content().rpartition(": ")[0]: mark.locator("circle")
            for mark in panel.locator(".mark").all()
        }
        sides = [float(marks[label(name)].get_attribute("cx")) > line for name in HOSTILE[1:]]
        assert sides == [False, True, True]
    assert page.locator("#limits section").count() == (1 if cost else 2)
    if cost:
        line = float(page.get_attribute(".figures .rule", "points").rpartition(",")[2])
        heights = {
            dot.text_content().rpartition(": ")[0]: float(dot.get_attribute("cy"))
            for dot in page.locator(".figures circle").all()
        }
        assert [heights[label(name)] < line for name in HOSTILE[1:]] == [False, True, True]
    assert len(result.plot().axes) >= 2
