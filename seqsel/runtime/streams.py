"""Each system's random stream, which depends on the seed and the system's name alone."""

import hashlib
from dataclasses import dataclass

import numpy as np

from seqsel.core.seeds import Seeds
from seqsel.core.settings import Name, Settings


@dataclass(frozen=True)
class Stream:
    """The seeds of one system's randomness."""

    key: bytes

    @classmethod
    def of(cls, name: Name, settings: Settings) -> "Stream":
        """Return the stream of `name`, or the common one under common random numbers."""
        text = f"{settings.seed}"
        if not settings.crn:
            text += f"/{name}"
        key = hashlib.sha256(text.encode("utf-8", "surrogatepass")).digest()
        return cls(key)

    def generator(self) -> np.random.Generator:
        """Return the generator that the system is called with."""
        return np.random.default_rng(int.from_bytes(self.key[:16], "little"))

    @property
    def global_seed(self) -> int:
        """The seed of the system's own state of `random` and `numpy.random`."""
        return int.from_bytes(self.key[16:20], "little")


def seeds_of(name: Name, settings: Settings) -> Seeds:
    """Return the seeds of a system of replications."""
    return Seeds.drawn_from(Stream.of(name, settings).generator())
