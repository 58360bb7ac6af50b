"""A search among more designs than can be listed: explore without a promise, then confirm."""

from seqsel.searching.outcome import Search

__all__ = ["Search"]
