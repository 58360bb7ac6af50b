import random
import shutil

import matplotlib.pyplot
import numpy as np
import pytest
from drawn import faults_in, rows_of

import seqsel
from seqsel.questions.search import pictures

HOSTILE = "<img src=x onerror=alert(1)>$x^$\x1b[2J"


def service(seed, early, late, rule):
    return early + late + 2 * (rule == HOSTILE) + random.Random(seed).gauss(0, 0.1)


def search(**arguments):
    question = {"over": {"early": range(21), "late": range(11), "rule": ["plain", HOSTILE]}}
    question |= {"cost": lambda early, late: 3 * early + 2 * late, "crn": True, "seed": 1}
    limit = seqsel.Limit(at_least=16.5, tolerance=0.1)
    return seqsel.search(seqsel.replications(service), subject_to=[limit], **question | arguments)


@pytest.fixture(scope="module")
def results():
    small = {"early": range(4, 7), "late": [9, 10], "rule": [HOSTILE]}
    return search(), search(over=small), search(budget=1), search(over=small | {"late": [1]})


def test_the_page_shows_progress_options_and_steps(results, tmp_path):
    api, faults = pytest.importorskip("playwright.sync_api"), []
    with api.sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which(playwright.chromium.executable_path)
        if path is None:
            pytest.skip("No Chromium was found. Install it, or run `playwright install chromium`.")
        page = playwright.chromium.launch(executable_path=path).new_page(offline=True)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda sent: sent.url.startswith("file:") or faults.append(sent.url))
        for result, start in zip(
            results[::-1], ["No design", "No pick", *["Selected"] * 2], strict=True
        ):
            result.report(tmp_path / "report.html")
            page.goto((tmp_path / "report.html").as_uri())
            assert page.inner_text("h1").startswith(start)

        assert "early=5, late=10, rule=<img src=x" in page.inner_text("h1")
        tried = page.locator("section", has_text="Every design that was tried")
        titles = ["of each design", "by early", "by late", "by rule"]
        assert tried.locator("h3").all_inner_texts() == [f"The cost {x}" for x in titles]
        for figure in tried.locator("figure").all():
            assert figure.locator("g[clip-path] use").count() == results[0].visited
        rows = [row.split("\t") for row in page.locator("#tables tr").all_inner_texts()[1:]]
        assert [(row[0], row[1], "misses" in row[2]) for row in rows] == [
            ("early=4", "-3", True),
            ("early=6", "+3", False),
            ("late=9", "-2", True),
            ("rule=plain", "0", True),
        ]
    assert not faults


def test_the_plot_the_text_and_the_notebook_take_any_result(results):
    matplotlib.use("agg")
    for result in results:
        assert len(result.to_frame()) == result.visited
        assert max(map(len, str(result).splitlines())) < 80
        assert str(result).replace("\n", "").isprintable()
    figure = results[0].plot()
    assert faults_in(figure) == []
    assert [bar.get_width() for bar in figure.axes[1].patches] == [5 / 20, 10 / 10, 0]
    steps = {step: point for step, (_, point, _) in rows_of(figure.axes[2]).items()}
    assert steps == {"early=4": -3, "early=6": 3, "late=9": -2, "rule=plain": 0}
    assert len(results[1].plot().axes) == 3  # With a heat map, since two options vary.
    assert "rule=&lt;img src=x" in results[0]._repr_html_()
    matplotlib.pyplot.close("all")


def test_a_step_in_a_space_that_is_raced_whole_allows_for_the_noise_in_the_pick():
    def cost(seed, size):
        noise = 5 if size == 2 else 0.01
        return random.Random(seed).gauss(10 * abs(size - 2), noise)

    model = seqsel.replications(cost)
    result = seqsel.search(model, {"size": [1, 2, 3]}, goal="min", delta=1, seed=1)
    steps = result.to_dict()["steps"]
    assert len(steps) == 2
    for step in steps:
        assert abs(step["change"] - 10) <= step["half_width"] < 3


def test_the_luck_of_the_first_seeds_draws_no_cliff():
    def cost(seed, x, y):
        return abs(x - 9) + abs(y - 4) + random.Random(seed).gauss(100, 20)

    over = {"x": range(40), "y": range(40)}
    result = seqsel.search(seqsel.replications(cost), over, goal="min", delta=0.5, crn=True, seed=1)
    table = result.to_frame().reset_index(drop=True)
    truth = (table.x - 9).abs() + (table.y - 4).abs()
    [level] = table["mean"][table.outcome == "selected"]
    explored = table[table.outcome == "explored"]
    expected = level + truth[explored.index]
    assert (explored["mean"] - expected).abs().max() > 1

    matplotlib.use("agg")
    _, search_itself, tried = pictures.sections(result._account)
    _, (points, cells) = matplotlib.pyplot.subplots(2)
    tried.pictures[0].draw(points)
    drawn = dict(points.lines[0].get_xydata())
    assert [drawn[row + 1] for row in explored.index] == pytest.approx(list(expected))
    search_itself.pictures[-1].draw(cells)
    rows = np.searchsorted(np.unique(table.y), explored.y)
    columns = np.searchsorted(np.unique(table.x), explored.x)
    coloured = cells.collections[0].get_array()[rows, columns]
    assert coloured.tolist() == pytest.approx(list(expected))
    for picture in (tried.pictures[0], search_itself.pictures[-1]):
        assert "the leader plus the difference" in picture.caption
    matplotlib.pyplot.close("all")
