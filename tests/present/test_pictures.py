"""Each picture holds its result's figures, and its labels can be read."""

import subprocess
import sys

import numpy as np
import pytest
from drawn import faults_in, legend_of, rows_of, standings_of
from scipy import stats
from stepping import HOSTILE, outputs

import seqsel
from seqsel.support.text import label

LIMIT = seqsel.Limit("wait", at_most=2.58, tolerance=0.03)
LONG = ["number_of_nurses", "number_of_doctors", "number_of_cubicles"]


def visits(rng, nurses, doctors):
    while True:
        yield {"wait": rng.normal(2 / nurses + 6 / doctors, 0.2), "seen": rng.normal(doctors, 0.2)}


STAFF = seqsel.grid(visits, nurses=[1, 2, 3], doctors=[2, 3, 4])


def wages(nurses, doctors):
    return 40 * nurses + 30 * doctors


def what_if(**question):
    return seqsel.what_if(STAFF, iid=True, seed=1, **question)


def values_in(name):
    return ", ".join(option.partition("=")[2] for option in name.split(", "))


def test_changes_are_drawn_on_the_users_axes(pyplot):
    table = what_if(baseline="nurses=2, doctors=3")
    _, ax = pyplot.subplots()
    assert table.plot_changes("wait", ax=ax) is ax
    assert len(pyplot.get_fignums()) == 1
    rows, standings = rows_of(ax), standings_of(ax)
    assert len(rows) == 8
    for name, found in table.differences.items():
        assert rows[values_in(name)][::2] == pytest.approx(found["wait"])
        assert standings[values_in(name)] == table.verdicts[name]["wait"]


def test_means_have_a_line_for_each_value_of_a_second_option(pyplot):
    table = what_if()
    ax = table.plot_means("wait")
    assert (ax.get_xlabel(), ax.get_legend().get_title().get_text()) == ("nurses", "doctors")
    assert legend_of(ax) == ["2", "3", "4"]
    names = [f"nurses={n}, doctors=2" for n in (1, 2, 3)]
    assert ax.lines[0].get_ydata() == pytest.approx([table.means[x]["wait"] for x in names])
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert ends == pytest.approx(np.array([table.intervals[x]["wait"] for x in names]))


def test_the_designs_that_nothing_cheaper_beats_are_named(pyplot):
    ax = what_if(cost=wages).plot_means("wait")
    assert legend_of(ax) == ["1, 2", "1, 3", "1, 4", "2, 3", "2, 4", "3, 4"]


def test_the_spread_shows_the_tail_the_mean_and_the_target(pyplot):
    def day(seed, mean):
        return {"wait": list(np.random.default_rng(seed).exponential(mean, 200))}

    limit = seqsel.Limit("wait", at_most=25, share=0.9, tolerance=0.05)
    days = seqsel.grid(seqsel.replications(day), mean=[5, 10])
    table = seqsel.what_if(days, subject_to=[limit], seed=1)
    ax = table.plot_spread("wait")
    *whiskers, _, target = ax.lines
    assert list(target.get_xdata()) == [25, 25]
    for mean, whisker, shape in zip([5, 10], whiskers, ax.patches, strict=True):
        name = f"mean={mean}"
        assert rows_of(ax)[str(mean)][::2] == pytest.approx(table.intervals[name]["wait"])
        error = mean * np.sqrt(0.95 / 0.05 / (200 * table.observations[name]))
        assert whisker.get_xdata()[1] == pytest.approx(mean * np.log(20), abs=4 * error)
        tops, edges, floor = shape.get_data()
        drawn = np.cumsum(floor - tops) / np.sum(floor - tops)
        assert drawn == pytest.approx(stats.expon.cdf(edges[1:], scale=mean), abs=0.03)
    with pytest.raises(seqsel.InputError, match="A limit or a percentile has none"):
        table.plot_spread(str(limit))


def test_what_cannot_be_drawn_is_refused_by_name():
    table = what_if()
    with pytest.raises(seqsel.InputError, match="without a baseline"):
        table.plot_changes("wait")
    with pytest.raises(seqsel.InputError, match="Did you mean 'wait'"):
        table.plot_means("waits")
    with pytest.raises(seqsel.InputError, match="Name the metric"):
        table.plot_spread()
    with pytest.raises(seqsel.InputError, match="no limits"):
        seqsel.select(outputs(), delta=1, goal="min").plot_limits()


def test_each_design_has_both_ends_of_a_lopsided_interval(pyplot):
    rng = np.random.default_rng(1)
    data = {name: rng.lognormal(mean, 1, 5000) for mean, name in enumerate("abc")}
    result = seqsel.select(data, delta=0.5, goal="min", iid=True, seed=1)
    rows = rows_of(result.plot_designs())
    for name, (low, high) in result.mean_intervals.items():
        assert rows[name] == pytest.approx((low, result.means[name], high))
    assert any(high - mean > 1.25 * (mean - low) for low, mean, high in rows.values())


def test_a_share_is_a_percent_on_the_axis_and_its_designs_meet_or_miss(pyplot):
    limit = seqsel.Limit("wait", at_most=2.9, share=0.9, tolerance=0.01)
    result = seqsel.cheapest(STAFF, cost=wages, subject_to=[limit], seed=1)
    ax = result.plot_limits()
    ax.figure.draw_without_rendering()
    assert all(text.get_text().endswith("%") for text in ax.get_xticklabels())
    standings = standings_of(ax)
    assert standings.pop(values_in(result.best)) == "selected"
    assert standings["1, 2"] == standings["2, 3"] == "misses"


def test_of_several_limits_the_tightest_is_drawn(pyplot):
    enough = seqsel.Limit("seen", at_least=3.5, tolerance=0.1)
    loose = seqsel.Limit("wait", at_most=3.2, tolerance=0.1)
    result = seqsel.cheapest(STAFF, cost=wages, subject_to=[loose, enough], seed=1)
    rows = rows_of(result.plot_limits())
    short_of_patients = (result.metrics["nurses=2, doctors=3"]["seen"] - 3.5) / 0.1
    too_slow = (3.2 - result.metrics["nurses=1, doctors=4"]["wait"]) / 0.1
    assert (rows["2, 3"][1], rows["1, 4"][1]) == pytest.approx((short_of_patients, too_slow))
    seen = rows_of(result.plot_limits(enough))["1, 4"][1]
    assert seen == result.metrics["nurses=1, doctors=4"]["seen"]


def test_a_grid_of_two_options_gets_a_heat_map(pyplot):
    result = seqsel.select(STAFF, metric="wait", goal="min", delta=0.1, iid=True, seed=1)
    ax = result.plot().axes[1]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("nurses", "doctors")
    cells = ax.collections[0].get_array().reshape(3, 3)
    assert cells[0, 2] == result.means["nurses=3, doctors=2"]


def test_a_search_over_two_options_gets_a_heat_map(pyplot):
    def bowl(seed, x, y):
        return (x - 3) ** 2 + (y - 5) ** 2 + seed % 10 / 100

    over = {"x": range(6), "y": range(8)}
    result = seqsel.search(seqsel.replications(bowl), over=over, goal="min", delta=0.5, seed=1)
    ax = result.plot().axes[-1]
    cells = ax.collections[0].get_array()
    y, x = np.unravel_index(cells.argmin(), cells.shape)
    assert cells.count() == result.visited
    assert (ax.get_xticklabels()[x].get_text(), ax.get_yticklabels()[y].get_text()) == ("3", "5")


@pytest.fixture(scope="module")
def crowded():
    """Return a `cheapest` and a `what_if` of 40 designs, with three long names of options."""

    def day(seed, **staff):
        rng = np.random.default_rng([seed, *staff.values()])
        mean = sum(30_000 / count for count in staff.values())
        return {"wait": list(rng.exponential(mean, 20)), "lost": rng.normal(0.001, 0.0001)}

    options = dict(zip(LONG, [range(1, 6), range(2, 6), [3, 4]], strict=True))
    designs = seqsel.grid(seqsel.replications(day), **options)
    limit = seqsel.Limit("wait", at_most=40_000, share=0.85, tolerance=0.03)
    question = {"subject_to": [limit], "seed": 1, "procedure": seqsel.Auto(n0=24)}
    pick = seqsel.cheapest(designs, cost=lambda **staff: sum(staff.values()), **question)
    return pick, seqsel.what_if(designs, baseline=next(iter(designs)), precision="50%", **question)


def test_no_two_labels_overlap_and_no_two_designs_share_one(crowded, pyplot):
    pick, table = crowded
    in_rows = [pick.plot_designs(), pick.plot_limits(), pick.plot_timeline()]
    in_rows += [table.plot_changes("lost"), table.plot_means("wait"), table.plot_spread("wait")]
    for ax in in_rows:
        labels = [text.get_text() for text in ax.get_yticklabels()]
        assert len(set(labels)) == len(labels) >= 20
        assert "nurses, doctors, cubicles" in [" ".join(x.get_text().split()) for x in ax.texts]
        assert faults_in(ax.figure) == []
    assert faults_in(pick.plot()) == []


def test_labels_that_do_overlap_are_noticed(pyplot):
    figure, ax = pyplot.subplots()
    ax.text(0.5, 0.5, "one")
    ax.text(0.51, 0.51, "two")
    assert faults_in(figure) == [("one", "two")]


OVERLAPS = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
    const texts = [...svg.querySelectorAll("text")].map(x => [x.textContent, x.getBoundingClientRect()]);
    // A line's box has some empty room above and below its letters.
    const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.3 * Math.min(a.height, b.height);
    return texts.flatMap(([one, a], i) =>
        texts.slice(0, i).filter(([, b]) => meet(a, b)).map(([other]) => [one, other]));
})"""  # noqa: E501


def test_a_page_fits_a_phone_and_a_screen_and_no_labels_overlap(crowded, view):
    for result in crowded:
        page = view(result)
        assert page.locator("svg text").count() > 200
        for width in (400, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert page.evaluate(OVERLAPS) == []


def test_names_stay_text(view, pyplot):
    def rows(rng):
        while True:
            yield {name: rng.normal(50) for name in HOSTILE[::2]}

    costs = dict(zip(HOSTILE, range(4), strict=True))
    systems = dict.fromkeys(HOSTILE, rows)
    table = seqsel.what_if(systems, baseline=HOSTILE[2], cost=costs, iid=True, crn=False, seed=1)
    page = view(table)
    assert page.locator("h3").all_text_contents()[:2] == HOSTILE[::2]
    assert {*map(label, HOSTILE[1:])} < {*page.locator("svg text").all_text_contents()}
    assert page.locator("img, script").count() == 0
    # Read as mathematics, one of the names would not parse.
    table.plot().draw_without_rendering()


def test_a_page_is_the_same_whatever_the_users_style_and_leaves_that_alone(pyplot, tmp_path):
    result = seqsel.mcb(outputs(length=100), goal="min")
    result.report(tmp_path / "plain.html")
    with pyplot.style.context("dark_background"):
        before = dict(pyplot.rcParams)
        result.report(tmp_path / "dark.html")
        assert dict(pyplot.rcParams) == before
    assert (tmp_path / "dark.html").read_bytes() == (tmp_path / "plain.html").read_bytes()
    assert pyplot.get_fignums() == []


def test_matplotlib_is_imported_only_to_draw():
    program = """
import sys, seqsel
data = {"a": [1.0, 2.0, 4.0] * 99, "b": [9.0, 8.0, 6.0] * 99}
results = [seqsel.select(data, delta=1, goal="min"), seqsel.what_if(data), seqsel.mcb(data, goal="min")]
assert all(str(result) and result._repr_html_() for result in results)
sys.exit("matplotlib" in sys.modules)
"""  # noqa: E501
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0


def test_a_negative_cost_reads_as_a_value():
    systems = seqsel.grid(visits, nurses=[2], doctors=[2, 3, 4])
    limit = seqsel.Limit("seen", at_most=3.5, tolerance=0.1)
    result = seqsel.cheapest(systems, cost=lambda doctors: -doctors, subject_to=[limit], seed=1)
    said = " ".join(str(result).split())
    assert "doctors=3, the largest that meets the limits (value 3)." in said
    assert "doctors value observations" in said
    assert "it is worth less than" in result.eliminations[-1].why


def test_a_marker_stands_for_the_same_design_in_every_picture_of_costs(pyplot):
    result = seqsel.cheapest(STAFF, cost=wages, subject_to=[LIMIT], seed=1)
    against_cost = [ax for ax in result.plot().axes if ax.get_xlabel() == "cost"]
    assert legend_of(against_cost[0]) != legend_of(against_cost[1])
    designs = {}
    for ax in against_cost:
        for handle, name in zip(ax.get_legend().legend_handles, legend_of(ax), strict=True):
            if name not in ("limit", "tolerance"):
                assert designs.setdefault((handle.get_color(), handle.get_marker()), name) == name
    assert len(set(designs.values())) == len(designs) > 2
