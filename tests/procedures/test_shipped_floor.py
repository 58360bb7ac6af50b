"""Auto on SimPy models with the least run that users get. Other tests shorten it."""

import pytest
from studied import blind_spots

import seqsel
from seqsel.models import mm1_queue

pytestmark = pytest.mark.shipped_floor


@pytest.mark.parametrize(("delta", "events"), [(1, 300_000), (0.2, 100_000)])
def test_a_race_gets_its_floor_of_events_or_a_third_of_it_with_a_clear_lead(delta, events):
    # The mean waits are 0.25 and 2.33.
    designs = seqsel.grid(mm1_queue, arrival_rate=[0.2, 0.7])
    result = seqsel.select(designs, goal="min", delta=delta, seed=1)
    assert result.best == "arrival_rate=0.2"
    # A customer of that queue takes four to eight events.
    assert events / 8 < sum(result.observations.values()) < events / 3
    assert result.means[result.best] == pytest.approx(0.2 / (1 - 0.2), rel=0.15)


def test_a_design_that_only_looks_good_while_its_queue_forms_is_refused():
    # By Erlang's formula, 20 servers with a load of 19 have a mean wait of 0.76; 26 have 0.01.
    def ward(rng, servers):
        return blind_spots._ward(rng, blind_spots.Ward(19, servers, False))

    limit = seqsel.Limit(at_most=0.2, tolerance=0.05)
    designs = seqsel.grid(ward, servers=[20, 26])
    result = seqsel.cheapest(designs, cost=lambda servers: servers, subject_to=[limit], seed=1)
    assert result.options == {"servers": 26}
