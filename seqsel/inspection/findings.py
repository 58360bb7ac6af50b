"""What the inspection of a model has found, and what every later call goes by."""

from dataclasses import dataclass

from seqsel.instruments import CannotMatch, Watch


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What holds for all designs of one model. The defaults are for one that was not inspected."""

    watch: Watch = Watch.SEEDS
    """The most that can be watched without changing the model."""
    can_run_again: bool = False
    """Whether extra calls do no harm."""
    repeats: bool = False
    """Whether a seed gives the same result each time."""
    hides_state: bool = False
    """Whether it may keep state where no walk of its objects can see it."""
    varies: bool = False
    """Whether the seed was seen to reach its random numbers or its result."""
    refusal: str = ""
    """If the seed seems to reach nothing: what to say, should no other design vary."""
    fixes_a_seed: bool = False
    """Whether a generator was seen to start alike on different seeds."""
    sites: frozenset[str] = frozenset()
    """The places whose generators follow the seed, and are to be matched."""
    cannot_match: CannotMatch | None = None
    why_unmatched: str = ""
    """A clause for the result, should no source turn out to be matched."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


NOT_INSPECTED = Findings()
