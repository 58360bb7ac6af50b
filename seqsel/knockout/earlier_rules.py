"""Tell whether a match that another release's Auto decided was played with the present model.

Other rules stop elsewhere, and may pick another winner. But the winner's observations are the same,
so its saved mean must be the mean of some stretch of them.
"""

from contextlib import closing

import numpy as np

from seqsel.core.settings import Settings
from seqsel.instruments import CannotMatch, Reach
from seqsel.knockout.matches import Match, Rules, Summary
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.feed import Seen
from seqsel.runtime.generators import Generators
from seqsel.runtime.local import LocalFeed

_ROUNDING = 1e-10


def gives_saved_mean(rules: Rules, match: Match, saved: Summary) -> bool:
    """Run the saved winner again, for at most as long as the whole match ran."""
    number = int(match.group[saved.winner])
    question = {key: rules.arguments[key] for key in ("goal", "metric", "crn")}
    settings = Settings(names=(rules.entrants.name(number),), seed=match.seed, **question)
    deviations = [np.zeros(1)]
    count = 0
    systems = {0: rules.entrants.system(number)}
    generators = Generators.with_stand_ins(Reach(systems))
    with closing(LocalFeed(systems, settings, Seen(1), generators)) as feed:
        try:
            while count < saved.observations:
                block = feed.take(0, saved.observations - count)
                deviations.append(settings.estimand.values(block) - saved.mean)
                count += len(block)
        except OutputEnded:
            pass
        except CannotMatch:
            return False  # An earlier release matched what it should not have.
    # The deviations from its mean add up to nothing over the stretch, so two running sums agree.
    sums = np.cumsum(np.concatenate(deviations))
    tolerance = _ROUNDING * max(abs(saved.mean), saved.delta) * np.sqrt(count)
    return bool((np.diff(np.sort(sums)) <= tolerance).any())
