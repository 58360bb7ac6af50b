import signal

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# A job that a shell starts in the background ignores Ctrl-C, and so would all that it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def low_floor(monkeypatch, request):
    """A second's work for each run of Auto on a SimPy model would add minutes to the tests."""
    if not request.node.get_closest_marker("shipped_floor"):
        monkeypatch.setattr("seqsel.instruments.environments.clocks.FLOOR_EVENTS", 2000)
