"""Find out how a text file is encoded."""

import codecs
import re

from seqsel.errors import InputError

# The marks of UTF-32 come first, because the little-endian one starts like that of UTF-16.
_MARKED = ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"]
_MARKS = {"\ufeff".encode(name): re.sub("-[lb]e", "", name) for name in _MARKED}
# Western words have their accents one or two at a time; other scripts fill whole words.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[a-z][^\w\s\0-\x7f’–][a-z]")
_OTHERS = "cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese) or gb18030 (Chinese)"
_BLOCK = 1 << 20


def encoding_of(data: bytes, source: str, given: str | None) -> tuple[str, list[str]]:
    """Return an encoding that decodes all of `data`, and a note if it is a guess."""
    if encoding := given or next((_MARKS[mark] for mark in _MARKS if data.startswith(mark)), None):
        if (line := _first_bad_line(data, encoding)) is not None:
            problem = f"{source}, line {line}: This is not valid {encoding}."
            raise InputError(f"{problem} Give the file's encoding with --encoding.")
        return encoding, []
    if b"\0" in data:
        raise InputError(f"{source} is binary: save it as CSV, or try --encoding utf-16-le")
    if (line := _first_bad_line(data, "utf-8")) is None:
        return "utf-8", []
    # Under a code page, the two spellings of one name would become two systems.
    unusual = re.findall(r"[^\0-\x7f]", data[:_BLOCK].decode("utf-8", "replace"))
    if len(unusual) > 3 * unusual.count("\ufffd"):
        problem = f"{source}, line {line}: This line is not UTF-8, though others are."
        raise InputError(f"{problem} Correct it, or give the file's encoding with --encoding.")
    if _first_bad_line(data, "cp1252") or _NOT_WESTERN.search(data[:_BLOCK].decode("cp1252")):
        raise InputError(f"{source} is not UTF-8. Give its --encoding, such as cp1252, {_OTHERS}.")
    return "cp1252", ["It is not UTF-8; guessed cp1252. If names look wrong, pass --encoding."]


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    try:
        "".encode(encoding)  # This also refuses codecs that are not for text, such as "hex".
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK]
        try:
            line += decoder.decode(block, final=start + _BLOCK >= len(data)).count("\n")
        except UnicodeError as error:
            return line + block[: getattr(error, "start", 0)].count(b"\n")
    return None
