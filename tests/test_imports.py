"""Imports run one way, counting those inside functions and those for types alone."""

from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other_in_a_circle():
    grimp = pytest.importorskip("grimp", reason="It comes with the lint extra")
    graph = grimp.build_graph("seqsel", cache_dir=None)
    imports = {
        name: graph.find_modules_directly_imported_by(name) - {name} for name in graph.modules
    }
    # This raises a CycleError that lists the modules of any circle.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("seqsel.errors") < order.index("seqsel.selection")
