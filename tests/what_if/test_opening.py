"""What the opening paragraph of a `what_if` says, and what a long table keeps."""

import re

import numpy as np
import pytest

import seqsel


def study(means, **question):
    """Return a `what_if` of scenarios x=0, x=1 and so on, whose metrics have these true means."""

    def day(seed, x):
        rng = np.random.default_rng([seed, x])
        return {metric: rng.normal(mean) for metric, mean in means[x].items()}

    scenarios = seqsel.grid(seqsel.replications(day), x=range(len(means)))
    return seqsel.what_if(scenarios, **{"baseline": "x=0", "seed": 1} | question)


def opening(table):
    return " ".join(str(table).split("\n\n")[0].split())


def test_it_leads_with_the_largest_effect_and_counts_the_scenarios_left_out():
    said = opening(study([{"cost": cost} for cost in (100, 103, 40, 100, 110, 120)]))
    assert re.findall(r"With x=(\d)", said) == ["2", "5", "4"]
    assert re.match(r"With x=2 in place of 0, expect cost to fall by .*?\), or about 60%\.", said)
    assert said.endswith("There are 2 more scenarios, 1 of them with a sure effect.")


def test_there_is_no_percent_of_a_baseline_that_may_be_zero():
    said = opening(study([{"profit": 0}, {"profit": 5}], precision=0.5))
    assert "expect profit to rise by" in said
    assert "%" not in said


def test_no_change_comes_with_a_bound_that_covers_its_interval():
    costs = {"x=0": [70.0, 130.0] * 500, "x=1": [131.0, 71.0] * 500}
    table = seqsel.what_if(costs, baseline="x=0", precision=10, iid=True)
    [bound] = re.findall(r"expect no change in value of more than (\S+)\.$", opening(table))
    farthest = max(map(abs, table.differences["x=1"]["value"]))
    assert farthest <= float(bound) <= 1.1 * farthest


@pytest.mark.parametrize(
    ("limit", "tolerance"),
    [
        (seqsel.Limit("wait", at_most=15, tolerance=0.5), "0.5"),
        (seqsel.Limit("wait", at_most=15, share=0.8, tolerance=0.05), "5 percentage points"),
    ],
)
def test_meeting_a_limit_comes_with_its_tolerance(limit, tolerance):
    said = opening(study([{"wait": 10}, {"wait": 20}], subject_to=[limit]))
    assert said.endswith(f"is met by x=0, and missed by x=1. Its tolerance is {tolerance}.")


def test_a_long_table_keeps_the_metrics_that_changed():
    today = {f"m{number:02}": 100 for number in range(30)}
    text = str(study([today, today | {"m29": 150}]))
    tables = text[text.index("Changes from") : text.index("Each mean")]
    assert "m29" in tables
    assert len(set(re.findall(r"m\d\d", tables))) == 24
    assert "Not all is shown" in text


def test_the_page_of_a_study_that_was_stopped_has_the_answer_and_then_the_warning(tmp_path):
    table = study([{"cost": 100}, {"cost": 40}], precision=0.001, budget=60)
    table.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    heading, *below = re.findall(r"<(?:h1|span)>(.*?)</", page)
    assert heading.startswith("With x=1 in place of 0, expect cost to fall")
    assert below[0] == "Stopped early (budget)."
    assert below[1].startswith("The budget of 60 observations is spent")
