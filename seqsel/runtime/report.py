"""What one system has shown besides its observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from seqsel.core.requests import Remark
from seqsel.instruments import Reading


@dataclass(frozen=True)
class Report:
    """A system may be drawn from further than is needed, so each item carries a count.

    That is the number of observations that came before its cause. It counts only if the next
    observation is used.
    """

    warnings: Mapping[str, int] = field(default_factory=dict)
    notes: Mapping[str, int] = field(default_factory=dict)
    sources: Mapping[str, int] = field(default_factory=dict)
    """The places at which matched numbers are drawn."""
    remarks: Mapping[int, Remark] = field(default_factory=dict)
    """By the position of a replication."""
    readings: Sequence[Reading] = ()
    discarded: int = 0
    """How many observations had been given when the model first threw some of them away."""
    horizon: int = 0
    """How many had been given when the model's own run ended; 0 if it has not."""

    def joined(self, later: "Report") -> "Report":
        """Return this with what a worker has reported since."""
        return Report(
            warnings=_earliest(self.warnings, later.warnings),
            notes=_earliest(self.notes, later.notes),
            sources=_earliest(self.sources, later.sources),
            remarks={**self.remarks, **later.remarks},
            readings=max(self.readings, later.readings, key=len),
            discarded=later.discarded,
            horizon=later.horizon,
        )


NOTHING_TO_REPORT = Report()


def within(items: Mapping[str, int], used: int) -> list[str]:
    """Return those of a report's items that the first `used` observations give cause for."""
    return [text for text, after in items.items() if after < used]


def _earliest(one: Mapping[str, int], other: Mapping[str, int]) -> dict[str, int]:
    joined = dict(one)
    for text, after in other.items():
        joined[text] = min(after, joined.get(text, after))
    return joined
