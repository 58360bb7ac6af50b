"""Models with known answers, to learn from and to test with. They use only the public API."""

from . import agile, call_centre, clinic, flow_line, ward
from .problems import Problem, configure
from .processes import AR1, MA1, MM1, Normal
from .queue import mm1_queue

__all__ = [
    "AR1",
    "MA1",
    "MM1",
    "Normal",
    "Problem",
    "agile",
    "call_centre",
    "clinic",
    "configure",
    "flow_line",
    "mm1_queue",
    "ward",
]
