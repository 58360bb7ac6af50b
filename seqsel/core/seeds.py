"""The seeds of a system's replications.

Each depends on its position alone, so any process can make any replication, in any order.
"""

from dataclasses import dataclass

import numpy as np

_WORD = 2**32
_GOLDEN = 0x9E3779B9


@dataclass(frozen=True)
class Seeds:
    """A permutation of the numbers below 2**32."""

    offset: int
    mask: int

    @classmethod
    def drawn_from(cls, rng: np.random.Generator) -> "Seeds":
        """Return the seeds of a system that is given `rng`."""
        offset, mask = rng.integers(_WORD, size=2).tolist()
        return cls(offset, mask)

    def at(self, position: int, attempt: int = 0) -> int:
        """Return the seed of a replication, or of a further `attempt` in its place.

        No run reaches a negative position, so those are for calls that do not count.
        """
        # Both steps are one-to-one, so no first attempts share a seed.
        seed = _scramble((position + self.offset) % _WORD) ^ self.mask
        if attempt:
            return _scramble((seed + attempt * _GOLDEN) % _WORD)
        return seed


def global_seed(seed: int) -> int:
    """Return what the global generators are given in the replication with `seed`."""
    # Not `seed` itself, or a model's random.Random(seed) would repeat the global stream.
    return _scramble(seed ^ _GOLDEN)


def _scramble(word: int) -> int:
    """Permute the 32-bit words, with the constants of MurmurHash3's last step."""
    word = (word ^ word >> 16) * 0x85EBCA6B % _WORD
    word = (word ^ word >> 13) * 0xC2B2AE35 % _WORD
    return word ^ word >> 16
