import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.questions.search.proposals import AdditiveModel
from seqsel.questions.search.space import Space

SYSTEM = seqsel.replications(lambda seed, **options: 0.0)


@given(st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 4), st.integers(0, 2)))
def test_neighbours_are_as_the_promise_words_them(design):
    over = {"a": range(4), "b": [2.5, 0.5, 1.5], "c": range(0, 50, 10), "rule": ["x", "z", "y"]}
    space = Space(SYSTEM, over, lambda a, c: a + c != 21, None)

    def is_neighbour(other):
        steps = sorted(x - y for x, y in zip(other[:3], design[:3], strict=True) if x != y)
        return steps in ([1], [-1], [-1, 1]) if other[3] == design[3] else not steps

    everything = itertools.product(range(4), range(3), range(5), range(3))
    expected = [x for x in everything if is_neighbour(x) and x[0] + 10 * x[2] != 21]
    assert sorted(space.neighbours(design)) == expected
    assert space.values((0, 0, 1, 1)) == {"a": 0, "b": 0.5, "c": 10, "rule": "z"}


@pytest.mark.parametrize(("count", "most", "total"), [(6, 90, 90), (20, 100, 300), (8, 30, 200)])
def test_starts_are_found_where_almost_nothing_is_allowed(count, most, total):
    over = {f"w{i}": range(1, most + 1) for i in range(count)}
    space = Space(SYSTEM, over, lambda **beds: sum(beds.values()) == total, None)
    starts = list(itertools.islice(space.drawn(1), 3))
    assert [sum(space.values(start).values()) for start in starts] == [total] * 3


def test_the_trade_off_is_the_best_that_the_polled_changes_can_make():
    rng, space = (
        np.random.default_rng(1),
        Space(SYSTEM, dict.fromkeys("abcde", range(3)), None, None),
    )
    costs, misses = np.sort(rng.random((5, 3))), -np.sort(rng.random((5, 3)))

    def losses(design):
        return costs[range(5), design].sum(), misses[range(5), design].sum() + 2.6

    centre = (1,) * 5
    polled = space.poll(centre, 1)
    model = AdditiveModel(space, centre, polled, np.array([losses(x) for x in (centre, *polled)]))
    able = [x for x in itertools.product(range(3), repeat=5) if losses(x)[1] <= 0]
    assert model.trade_offs()[0] == min(able, key=losses)
