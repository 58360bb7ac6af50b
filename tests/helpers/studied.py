"""The benchmarks' problems, for the tests that run a slice of them."""

import sys
from pathlib import Path

# Last on the path, so that an installed seqsel is still the one that is tested.
sys.path.append(str(Path(__file__).parents[2]))

from benchmarks import battery_cells, blind_spots, cells, limits, paper_tables, skewed

__all__ = ["battery_cells", "blind_spots", "cells", "limits", "paper_tables", "skewed"]
