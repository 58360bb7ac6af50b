"""A large grid makes its systems late, and is still the dict that a small one is."""

import copy
import pickle
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.adapters.systems import options_of


def product(rng, a, b):
    return [a, b]


def lazy(**options):
    with patch("seqsel.adapters.grids._MADE_AT_ONCE", 0):
        return seqsel.grid(product, **options)


def contents(systems):
    return [(name, options_of(system) or system) for name, system in systems.items()]


OPTIONS = {"a": range(1, 3), "b": ["x, y", (1, 2)]}
NAMES = st.sampled_from([*seqsel.grid(product, **OPTIONS), "a=01, b=x, y", "c=1, b=x, y", "z", 3])
EDITS = {
    "set": lambda systems, name: systems.__setitem__(name, abs),
    "pop": lambda systems, name: systems.pop(name, None) is None,
    "default": lambda systems, name: systems.setdefault(name, min) is min,
    "last": lambda systems, name: len(systems) and systems.popitem()[0],
    "or": lambda systems, name: contents(systems | {name: max}),
    "ror": lambda systems, name: contents({name: max} | systems),
    "in": lambda systems, name: name in systems,
    "clear": lambda systems, name: systems.clear(),
}


@given(st.lists(st.tuples(st.sampled_from(list(EDITS)), NAMES), max_size=8))
def test_it_does_what_a_dict_does(edits):
    ours, plain = lazy(**OPTIONS), seqsel.grid(product, **OPTIONS)
    for edit, name in edits:
        assert EDITS[edit](ours, name) == EDITS[edit](plain, name)
    copies = dict(ours), {**ours}, ours.copy(), copy.copy(ours), pickle.loads(pickle.dumps(ours))
    assert all(contents(each) == contents(plain) for each in (ours, *copies))
    assert (len(ours), list(reversed(ours))) == (len(plain), list(reversed(plain)))
    assert list(reversed(ours.items())) == list(ours.items())[::-1]
    assert (ours == dict(ours), dict(ours) != ours, isinstance(ours, dict)) == (True, False, True)


def test_a_million_systems_cost_next_to_nothing():
    systems = seqsel.grid(product, a=range(1000), b=range(1000))
    assert (len(systems), len(pickle.dumps(systems)) < 1000) == (1_000_000, True)
    assert dict(**lazy(**OPTIONS)).keys() == lazy(**OPTIONS).keys()
    assert systems["a=999, b=7"](None) == [999, 7]


@pytest.mark.parametrize(
    "options", [{"a": [1, "1"], "b": [0]}, {"a": ["1", "1, b=2"], "b": [3, "2, b=3"]}]
)
def test_names_that_collide_are_refused(options):
    with pytest.raises(seqsel.InputError, match="both be named"):
        lazy(**options)
