"""Keep seqsel's extra calls of a model from showing in the replications that count.

Some models carry a generator or a counter from one run to the next, and some change their options.
An extra call would put those out of step, so they are remembered first and wound back afterwards.
Nothing else is undone: a model's log holds the extra calls, as it would any others.
"""

import threading
from collections.abc import Mapping
from typing import Any

from seqsel.instruments.state import usage
from seqsel.instruments.state.containers import (
    ATOMS,
    CACHED_FUNCTION,
    Items,
    Place,
    Progression,
    Randomness,
    Variables,
)
from seqsel.instruments.state.guard import carries_over, describe
from seqsel.instruments.state.reach import Node, Reach
from seqsel.instruments.state.usage import Usage

# The function and the options are walked as two systems, which need a number each.
_FUNCTION = 0
_OPTIONS = 1


class CarriedState:
    """What one design's function and options can reach, as it is now.

    A process without the model's source text is given the `known` usage.
    """

    def __init__(self, function: Any, options: Mapping[str, Any], known: Usage | None) -> None:
        reach = Reach({_FUNCTION: function, _OPTIONS: dict(options)})
        self._usage = known or usage.analyse(reach.code)
        nodes = _outside_simpy(reach, [function, *options.values()])
        data = [value for value in options.values() if not callable(value)]
        self._places = _places(nodes)
        self._of_options = _places(_outside_simpy(reach, data, enters_code=False))
        carriers = [node for node in nodes if node.place and carries_over(node, self._usage)]
        self._carriers = _places(carriers)
        self.hides_state = any(
            isinstance(node.thing, CACHED_FUNCTION | threading.local) for node in nodes
        )
        """Whether it can reach something whose contents cannot be seen."""
        for place in self._places.values():
            place.remember()
        self._counters = [
            (place, self._counters_in(place))
            for place in self._places.values()
            if isinstance(place, Variables)
        ]

    @property
    def can_rewind(self) -> bool:
        """Whether extra calls can be made. An iterator cannot be wound back."""
        return not any(isinstance(place, Progression) for place in self._places.values())

    @property
    def may_carry_over(self) -> bool:
        """Whether there is a generator or a counter, whether or not it has moved."""
        return bool(self._carriers)

    def has_moved_on(self) -> bool:
        """Whether a generator or a counter has moved, so that no run is meant to repeat."""
        for place in self._carriers.values():
            if not isinstance(place, Variables) and place.changes():
                return True
        return any(not names.keys().isdisjoint(place.changes()) for place, names in self._counters)

    def has_changed(self) -> bool:
        """Whether the options have changed, or any variable or container but a plain list.

        Lists are left to `Guard.leftovers`, which can name them.
        """
        for node, place in self._places.items():
            is_list = isinstance(place, Items) and type(node.thing) is list
            if (node in self._of_options or not is_list) and place.changes():
                return True
        return False

    def move_idle_generators(self) -> list[str]:
        """Draw from the generators that have not moved, and return their names."""
        names = []
        for node, place in self._carriers.items():
            if isinstance(place, Randomness) and not place.changes():
                place.move()
                names.append(describe(node, None))
        return names

    def rewind(self) -> None:
        """Put the generators, the counters and the options back as they were."""
        for node, place in (self._carriers | self._of_options).items():
            is_whole = node in self._of_options or not isinstance(place, Variables)
            if is_whole and place.changes():
                place.undo()
        for variables, counters in self._counters:
            for name in counters.keys() & variables.changes():
                variables.assign(name, counters[name])

    def _counters_in(self, place: Variables) -> dict[str, Any]:
        values = place.values()
        advanced = self._usage.advanced.intersection(values)
        return {name: values[name] for name in advanced if type(values[name]) in ATOMS}


def _places(nodes: list[Node]) -> dict[Node, Place]:
    return {node: node.place for node in nodes if node.place is not None}


def _outside_simpy(reach: Reach, things: list[Any], enters_code: bool = True) -> list[Node]:
    """Return what some things lead to, but for the environment of an earlier run and all in it."""
    reached: dict[Node, None] = {}
    things = list(things)
    for thing in things:  # The list grows, by what each thing leads to.
        node = reach.nodes.get(id(thing))
        if node is None or node in reached or str(type(thing).__module__).startswith("simpy."):
            continue
        if enters_code or not callable(thing):
            reached[node] = None
            things += [linked for _, linked in node.links]
    return list(reached)
