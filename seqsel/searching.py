"""The public home of `Search`, the result of `seqsel.search`."""

from seqsel.questions.search.outcome import Search

__all__ = ["Search"]
