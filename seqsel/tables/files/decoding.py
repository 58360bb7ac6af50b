"""Find out how a text file is encoded."""

import codecs
import re
from itertools import islice

from seqsel.errors import InputError

# The marks of UTF-32 come first, because the little-endian one starts like that of UTF-16.
_MARKED = ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"]
_MARKS = {"\ufeff".encode(name): re.sub("-[lb]e", "", name) for name in _MARKED}
# A few names are too little to tell rare code pages from common ones, so only these compete.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp850", "mac_roman"]
_BLOCK = 1 << 20


def encoding_of(data: bytes, source: str, given: str | None) -> tuple[str, list[str]]:
    """Return an encoding that decodes all of `data`, and a note if it is a guess."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding := given or marked or _wide_without_mark(data):
        if (line := _first_bad_line(data, encoding)) is not None:
            problem = f"{source}, line {line}: This is not valid {encoding}."
            raise InputError(f"{problem} Give the file's encoding with --encoding.")
        return encoding, []
    if b"\0" in data:
        raise InputError(f"{source} holds binary data, not text. Save it as CSV or xlsx.")
    if (line := _first_bad_line(data, "utf-8")) is None:
        return "utf-8", []
    # Under a code page, the two spellings of one name would become two systems.
    unusual = re.findall(r"[^\0-\x7f]", data[:_BLOCK].decode("utf-8", "replace"))
    if len(unusual) > 3 * unusual.count("\ufffd"):
        problem = f"{source}, line {line}: This line is not UTF-8, though others are."
        raise InputError(f"{problem} Correct it, or give the file's encoding with --encoding.")
    guess = _code_page(data)
    if guess is None or _first_bad_line(data, guess) is not None:
        raise InputError(f"{source} is not UTF-8. Give its encoding with --encoding.")
    return guess, [f"It is not UTF-8; guessed {guess}. If names look wrong, pass --encoding."]


def _wide_without_mark(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte that comes with every digit."""
    even, odd = (data[start:2000:2] for start in (0, 1))
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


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


def _code_page(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    # Digits say nothing about a code page, and would drown the few words that do.
    marks = islice(re.finditer(rb"[\x80-\xff][^\r\n,;\t]*", data), 500)
    starts = ((data[max(0, mark.start() - 20) : mark.start()], mark[0]) for mark in marks)
    words = (re.split(rb"[\r\n,;\t]", before)[-1] + rest for before, rest in starts)
    sample = b" ".join(dict.fromkeys(words))
    western = sample.decode("cp1252", "replace")
    # Western words have their accents one or two at a time; other scripts fill whole words.
    if not re.search(r"[^\0-\x7f]{3}|\ufffd|[a-z][^\w\s\0-\x7f’–][a-z]", western):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0).best()
    return None if best is None else best.encoding
