"""What is said of a store."""

from collections.abc import Sequence
from pathlib import Path

from seqsel.core.samples import MOST_CUSTOMERS
from seqsel.instruments import TEXT_OF, VERSION_OF
from seqsel.support.text import label, listing

ONLY_TOTALS = (
    f"Some runs gave more than {MOST_CUSTOMERS:,} customers, so the store keeps only their totals "
    "and percentiles. A share of them takes new runs."
)
ONLY_REPLICATIONS = (
    "A store keeps replications, and {} is one long run or recorded output. Each part of a long "
    "run depends on all that came before, so a later question could not go on from it. Make the "
    "design with replications() or script(), or leave store= out and use trace=."
)
_AFRESH = "so its runs start afresh. The earlier ones are kept, and serve again if that is undone."


def changed(model: str, parts: Sequence[str]) -> str:
    """Say in which parts a model differs from the one whose runs are stored."""
    names = listing(list(map(_part, parts)))
    return f"`{label(model)}` has changed since its runs were stored, in {names}, {_AFRESH}"


def behaves_otherwise(model: str) -> str:
    """Say that a stored run did not come again."""
    return (
        f"A stored run of `{label(model)}` was made again, and came out otherwise. Something that "
        f"it reads has changed, such as a data file, {_AFRESH}"
    )


def does_not_repeat(model: str) -> str:
    """Say why a model gets no reuse."""
    return (
        f"No stored run of `{label(model)}` is reused, since it does not repeat from its seed: two "
        "calls with one seed did not give the same result. Seed all its generators from the seed "
        "that it is given, and let no run depend on an earlier one, or on the clock."
    )


def cannot_read(path: Path, why: str) -> str:
    """Say that the runs in a store could not be used."""
    return f"The store {path} cannot be read ({why}), so the run went on without it."


def cannot_write(path: Path, why: str) -> str:
    """Say that some runs were not stored."""
    return f"The store {path} cannot be written to ({why}), so the latest runs are not in it."


def _part(name: str) -> str:
    if name.startswith((VERSION_OF, TEXT_OF, "the ")):
        return name
    return f"`{name}`"
