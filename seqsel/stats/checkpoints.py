"""Counts of observations that all parts can agree on without asking: four in each doubling.

They are 1, 2, ... 8, 10, 12, 14, 16, 20, 24 and so on. A model's clocks are read there, and a
warm-up ends there.
"""


def at_or_after(count: int) -> int:
    """Return the first checkpoint that is not below `count`."""
    # The checkpoints are the numbers with no more than three significant binary digits.
    spacing = 1 << max(0, count.bit_length() - 3)
    shortfall = -count % spacing
    return count + shortfall
