"""Go on with a `what_if` whose trace was written under other rules.

The scenarios that had finished keep their figures. Those that were running get all their recorded
observations at once, less the recorded warm-up, and today's rules go on from there.
"""

import numpy as np

from seqsel.core import records
from seqsel.core.events import Estimates
from seqsel.core.requests import Past, Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures.base import stacked
from seqsel.questions.what_if.scenarios import Scenarios


def catch_up(running: Scenarios, settings: Settings, past: Past) -> Steps[list[int]]:
    """Bring `running`, which is new, to where the `past` ends. Return those that had finished."""
    systems = _still_running(settings, past)
    running.keep(np.array(systems, dtype=np.intp))
    finished = [system for system in past.observations if system not in systems]
    recorded = {system: past.observations[system] for system in systems}
    length = max(map(len, recorded.values()), default=0)
    if not length:
        return finished
    taken = yield Take({system: length - len(recorded[system]) for system in systems}, whole=True)
    block = stacked([records.joined([recorded[system], taken[system]]) for system in systems])
    warmup = max(past.warmups[system] for system in systems)
    if 0 < warmup < length:
        running.add(block[:, :warmup])
        running.cut(warmup)
        block = block[:, warmup:]
    running.add(block)
    return finished


def _still_running(settings: Settings, past: Past) -> list[int]:
    """Return the scenarios of the last look, but for any that has since been found overloaded."""
    looks = [event for event in past.events if isinstance(event, Estimates)]
    if not looks:
        return list(past.observations)
    looked_at = [settings.index[name] for name in looks[-1].systems]
    return [system for system in looked_at if system in past.observations]
