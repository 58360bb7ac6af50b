"""The keys and checksums of a store's rows. A change to either is a change of its format."""

import hashlib
import zlib
from collections.abc import Sequence


def key_for(*plain: object) -> int:
    """Return a row's key, given values whose `ascii` says what it stands for."""
    digest = hashlib.sha256(ascii(plain).encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 1


def checksum_of(plain: object, blobs: Sequence[bytes | None] = ()) -> int:
    """Return the checksum of some values."""
    checksum = zlib.crc32(ascii(plain).encode())
    for blob in blobs:
        checksum = zlib.crc32(blob or b"", checksum)
    return checksum


def storable(text: str) -> str:
    """Return a user's text without the lone surrogates that SQLite refuses."""
    return text.encode("utf-8", "backslashreplace").decode()
