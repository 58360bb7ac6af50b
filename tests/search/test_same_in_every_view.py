"""A design has one name and a mean has one interval, wherever a search shows them."""

import random

import pytest

import seqsel
from seqsel.present.report import canvas
from seqsel.questions.search import pictures
from seqsel.questions.search.space import Space
from seqsel.support.text import with_interval

RULES = [lambda x: x + 1, lambda x: x]


def test_the_pictures_tell_two_lambdas_apart():
    pytest.importorskip("matplotlib").use("agg")

    def model(seed, rule):
        return rule(random.Random(seed).random())

    system = seqsel.replications(model)
    result = seqsel.search(system, over={"rule": RULES}, goal="min", delta=0.1, crn=True, seed=1)
    assert result.best == "rule=<lambda> #2"
    drawn = {}
    for section in pictures.sections(result._account):
        drawn |= {picture.title: picture for picture in section.pictures}
    by_rule = canvas.on_axes(drawn[f"The {result._account.objective} by rule"], None)
    assert [tick.get_text() for tick in by_rule.get_yticklabels()] == ["<lambda> #1", "<lambda> #2"]
    chosen = canvas.on_axes(drawn["Its options"], None)
    texts = chosen.findobj(lambda artist: hasattr(artist, "get_text"))
    assert "<lambda> #2" in [text.get_text() for text in texts]


def test_an_error_in_allowed_tells_two_lambdas_apart():
    space = Space(print, {"rule": RULES}, allowed=lambda rule: 1 / rule(0), cost=None)
    with pytest.raises(seqsel.InputError, match="Cannot tell if rule=<lambda> #2 is allowed"):
        space.listed(10)


def test_a_step_has_the_lopsided_interval_that_its_race_gave():
    def model(seed, servers):
        return random.Random(seed).lognormvariate(0, 1.2) * 6 / servers

    limit = seqsel.Limit(at_most=3.7, tolerance=0.3)
    result = seqsel.search(
        seqsel.replications(model),
        over={"servers": [2, 3, 4, 5]},
        cost=lambda servers: servers,
        subject_to=[limit],
        seed=1,
    )
    step = result.to_dict()["steps"][0]
    mean = result.final.means[step["step"]]
    low, high = result.final.mean_intervals[step["step"]]
    assert high - mean > 1.1 * (mean - low)
    assert step["limit"] == with_interval(mean, low, high)
    assert step["limit"] in str(result.final)
