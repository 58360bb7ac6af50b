"""The pictures of a `what_if`, and those that it shares with the other questions."""

import itertools

import pytest
from stepping import HOSTILE, outputs

import seqsel
from seqsel.support.text import label, shortened

LIMIT = seqsel.Limit("wait", at_most=2.58, tolerance=0.03)


def visits(rng, nurses, doctors):
    while True:
        yield {"wait": rng.normal(2 / nurses + 6 / doctors, 0.2), "seen": rng.normal(doctors, 0.2)}


STAFF = seqsel.grid(visits, nurses=[1, 2, 3], doctors=[2, 3, 4])


def wages(nurses, doctors):
    return 40 * nurses + 30 * doctors


def what_if(**question):
    return seqsel.what_if(STAFF, iid=True, seed=1, **question)


def dots(figure):
    return {x.text_content().rpartition(": ")[0]: x for x in figure.locator("circle").all()}


def figure_in(page, section):
    return page.locator(".figures", has_text=section).locator("figure").first


def test_differences_fall_on_their_side_of_zero(view, pyplot):
    table = what_if(baseline="nurses=2, doctors=3")
    page = view(table)
    forest = figure_in(page, "Changes from nurses=2, doctors=3")
    zero = float(forest.locator(".rule").get_attribute("points").partition(",")[0])
    sides = {name: float(dot.get_attribute("cx")) > zero for name, dot in dots(forest).items()}
    assert sides == {name: x["wait"] == "higher" for name, x in table.verdicts.items()}
    curves = figure_in(page, "Means, with")
    assert curves.locator(".band").count() == 3
    assert sorted(curves.locator(".label").all_text_contents()) == [f"doctors={n}" for n in "234"]

    axes = table.plot().axes
    bars = [tuple(line.get_xdata()) for line in axes[0].lines[1::2]][::-1]
    assert len(axes) == 6
    for bar, found in zip(bars, table.differences.values(), strict=True):
        assert bar == pytest.approx(found["wait"])


def test_the_designs_that_nothing_cheaper_beats_stand_out(view):
    figure = figure_in(view(what_if(cost=wages)), "against cost")
    front = [name for name, x in dots(figure).items() if x.get_attribute("fill") == "#0072b2"]
    expected = [(1, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4)]
    assert sorted(front) == [f"nurses={n}, doctors={d}" for n, d in expected]
    assert len(figure.locator(".label").all()) == 9


@pytest.mark.parametrize("width", [360, 1300])
def test_the_page_fits_and_no_labels_overlap(view, width):
    page = view(what_if(baseline="nurses=2, doctors=3", cost=wages, subject_to=[LIMIT]))
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == width
    boxes = [x.bounding_box() for x in figure_in(page, "against cost").locator(".label").all()]
    for a, b in itertools.combinations(boxes, 2):
        assert abs(a["y"] - b["y"]) > 9 or abs(a["x"] - b["x"]) >= a["width"]


@pytest.mark.parametrize("question", ["select", "what_if"])
def test_a_grid_of_two_options_gets_a_heat_map(view, question):
    result = what_if()
    if question == "select":
        result = seqsel.select(STAFF, metric="wait", goal="min", delta=0.1, iid=True, seed=1)
    cells = view(result).locator("figure:has(.cell)").first.locator(".cell").all()
    by_shade = sorted(cells, key=lambda cell: cell.get_attribute("fill"))
    names = [cell.text_content().rpartition(": ")[0] for cell in by_shade]
    assert (len(names), names[0], names[-1]) == (9, "nurses=1, doctors=2", "nurses=3, doctors=4")


def test_a_search_over_two_options_gets_a_heat_map(view):
    def bowl(seed, x, y):
        return (x - 3) ** 2 + (y - 5) ** 2 + seed % 10 / 100

    over = {"x": range(6), "y": range(8)}
    result = seqsel.search(seqsel.replications(bowl), over=over, goal="min", delta=0.5, seed=1)
    cells = view(result).locator(".cell").all()
    palest = max(cells, key=lambda cell: cell.get_attribute("fill"))
    assert (len(cells), palest.text_content()[:8]) == (result.visited, "x=3, y=5")


def test_cheapest_labels_its_points_and_tells_a_note_once(view, pyplot):
    result = seqsel.cheapest(STAFF, cost=wages, subject_to=[LIMIT], seed=1)
    page = view(result)
    figure = page.locator(".figures figure").first
    assert dots(figure)[result.best].get_attribute("fill") == "#d55e00"
    assert "2, 4" in figure.locator(".label").all_text_contents()
    [note] = [x for x in page.locator("#notes p").all_inner_texts() if "The first stage of" in x]
    assert "The like holds for nurses=" in note
    assert "2, 4" in [text.get_text() for ax in result.plot().axes for text in ax.texts]


def test_a_long_name_keeps_its_values(view):
    page = view(seqsel.select(outputs(), delta=1, goal="min"))
    for most, short in [(19, "nurses=2, doctors=4"), (12, "nur=2, doc=4"), (8, "n=2, d=4")]:
        assert shortened("nurses=2, doctors=4", most) == short
        assert page.evaluate(f"shortened('nurses=2, doctors=4', {most})") == short


def test_names_stay_text(view, pyplot):
    def rows(rng):
        while True:
            yield {name: rng.normal(50) for name in HOSTILE}

    costs = dict(zip(HOSTILE, range(4), strict=True))
    systems = dict.fromkeys(HOSTILE, rows)
    table = seqsel.what_if(systems, baseline=HOSTILE[0], cost=costs, iid=True, crn=False, seed=1)
    page = view(table)
    assert page.locator("h3").all_text_contents()[:4] == list(map(label, HOSTILE))
    assert page.locator("img, script").count() == 0
    table.plot().canvas.draw()


def test_a_negative_cost_reads_as_a_value():
    systems = seqsel.grid(visits, nurses=[2], doctors=[2, 3, 4])
    limit = seqsel.Limit("seen", at_most=3.5, tolerance=0.1)
    result = seqsel.cheapest(systems, cost=lambda doctors: -doctors, subject_to=[limit], seed=1)
    said = " ".join(str(result).split())
    assert "doctors=3, the largest that meets the limits (value 3)." in said
    assert "system value observations" in said
    assert "it is worth less than" in result.eliminations[-1].why
