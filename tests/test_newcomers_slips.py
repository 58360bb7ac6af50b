"""Natural mistakes with service levels, and what must be said about each."""

import math

import pytest
import simpy

import seqsel
from seqsel import Limit
from seqsel.support.text import with_interval

LOST = Limit("lost", at_most=0.05, tolerance=0.01)


def calls(rng, where=None, lost_wait=None):
    """One caller in five hangs up, and has no wait."""
    env, records = simpy.Environment(), []

    def arrivals():
        while True:
            yield env.timeout(1)
            lost = bool(rng.random() < 0.2)
            wait = lost_wait if lost else rng.exponential()
            records.append({"lost": lost, "wait": wait, "urgent": rng.random() < 0.5})

    env.process(arrivals())
    return seqsel.observe(env, records, where=where)


def ask(limit, **how):
    systems = {"few": lambda rng: calls(rng, **how)}
    return seqsel.cheapest(systems, cost={"few": 1}, subject_to=[limit], seed=1)


def test_leaving_out_the_records_that_a_limit_counts_is_warned_of():
    [warning] = ask(LOST, where=lambda call: call["wait"] is not None).warnings
    assert "where= leaves out every record in which 'lost' differs" in warning


def test_an_unrelated_filter_is_not():
    result = ask(LOST, where=lambda call: call["urgent"])
    assert (result.status, result.warnings) == ("infeasible", [])


@pytest.mark.parametrize("lost_wait", [None, math.inf])
def test_a_caller_without_a_wait_leads_to_a_flag(lost_wait):
    with pytest.raises(seqsel.ModelError, match="true-or-false"):
        ask(Limit("wait", at_most=1, share=0.8, tolerance=0.02), lost_wait=lost_wait)


def test_a_percentage_on_a_flag_is_warned_of():
    [warning] = ask(Limit("lost", at_most=5, tolerance=0.5)).warnings
    assert "If it means 5%, write 0.05" in warning


def test_a_limited_mean_has_one_interval_and_a_picture():
    result = ask(Limit("lost", at_most=0.3, tolerance=0.01))
    low, high = result.mean_intervals["few"]
    assert with_interval(result.means["few"], low, high) in str(result)
    assert "within the limit of 0.3" in str(result.explain("few"))
    panel = result.plot_limits()
    assert [0.3, 0.3] in [list(line.get_xdata()) for line in panel.lines]


def test_a_scripts_list_is_its_customers_and_a_misspelt_one_is_named(tmp_path):
    (path := tmp_path / "shop.py").write_text("import random\nN = 1\nwaits = [random.random(), N]")

    def race(text):
        shop = seqsel.script(path, metric={text: text})
        return seqsel.select(seqsel.grid(shop, N=[1, 9]), metric=text, goal="min", seed=1)

    with pytest.raises(seqsel.ModelError, match=r"'waits'\?$"):
        race("wiats")
    assert race("waits").options == race("mean(waits)").options == {"N": 1}
