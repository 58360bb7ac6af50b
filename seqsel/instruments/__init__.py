"""All code that patches or reads what seqsel does not own: a model, SimPy, `random` and NumPy.

The rest of seqsel uses only the names that are exported here, and an import contract holds it to
that. Every replacement is made and undone by one owner, `Patches`.

- `calls` and `long_run` run a model with instruments in place.
- `randomness/` follows its generators, and splits their streams.
- `environments/` pauses its SimPy environment, and reads the timeouts and queues there.
- `state/` walks the objects that it can reach, to see what designs share, to pack them and to
  tell when they have changed.
- `scripts/` runs a plain file afresh, with other constants.
"""

from typing import TYPE_CHECKING

from seqsel.instruments.calls import Caller, Run, Watch
from seqsel.instruments.environments import clocks, horizon, pending, times
from seqsel.instruments.environments.clocks import Clocks, Reading
from seqsel.instruments.environments.errors import PausedElsewhere
from seqsel.instruments.environments.pausing import paused
from seqsel.instruments.environments.simpy_internals import clock, time_of
from seqsel.instruments.long_run import MatchedRun
from seqsel.instruments.patches import Patches
from seqsel.instruments.randomness import global_draws, global_random, sites
from seqsel.instruments.randomness.sources import Line, Source
from seqsel.instruments.randomness.stand_ins import StandIns
from seqsel.instruments.randomness.streams import CannotMatch, ReadsTwice, Seeding, Suspicion
from seqsel.instruments.scripts.arguments import dest_of
from seqsel.instruments.scripts.assignments import compiled
from seqsel.instruments.scripts.cells import Cell, read_cells
from seqsel.instruments.scripts.constants import constants_of
from seqsel.instruments.scripts.run import ScriptRun
from seqsel.instruments.state import fingerprint, snapshots
from seqsel.instruments.state.carried import CarriedState
from seqsel.instruments.state.containers import Entries
from seqsel.instruments.state.guard import LOOKS_TO_WARN, Guard, SharingNoticed
from seqsel.instruments.state.packing import NOT_COPIED, Parcel, pack
from seqsel.instruments.state.reach import Reach
from seqsel.instruments.state.texts import TEXT_OF, VERSION_OF, Span, Texts, digest_of
from seqsel.instruments.state.usage import Usage
from seqsel.instruments.syntax import nodes_of
from seqsel.instruments.turns import OWN_THREAD, turn

__all__ = [
    "LOOKS_TO_WARN",
    "NOT_COPIED",
    "OWN_THREAD",
    "TEXT_OF",
    "VERSION_OF",
    "Caller",
    "CannotMatch",
    "CarriedState",
    "Cell",
    "Clocks",
    "Entries",
    "Guard",
    "Line",
    "MatchedRun",
    "Parcel",
    "Patches",
    "PausedElsewhere",
    "Reach",
    "Reading",
    "ReadsTwice",
    "Run",
    "ScriptRun",
    "Seeding",
    "SharingNoticed",
    "Source",
    "Span",
    "StandIns",
    "Suspicion",
    "Texts",
    "Usage",
    "Watch",
    "clock",
    "clocks",
    "compiled",
    "constants_of",
    "dest_of",
    "digest_of",
    "fingerprint",
    "global_draws",
    "global_random",
    "horizon",
    "nodes_of",
    "pack",
    "paused",
    "pending",
    "read_cells",
    "sites",
    "snapshots",
    "time_of",
    "times",
    "turn",
]

if TYPE_CHECKING:
    # These need greenlet, which Python in a browser lacks.
    from seqsel.instruments.environments.paused_function import PausedFunction as PausedFunction
    from seqsel.instruments.environments.surroundings import Surroundings as Surroundings
