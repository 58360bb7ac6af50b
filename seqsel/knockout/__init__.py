"""Knockout rounds, for more systems than one selection can hold."""

from seqsel.knockout.standings import Tournament

__all__ = ["Tournament"]
