"""Find out how a text file is encoded.

A byte order mark, the zero bytes of UTF-16 or valid UTF-8 each settle the question. Any other file
is in some code page, which can only be guessed, so the user is told of the guess.
"""

import codecs
import re
from itertools import islice

from seqsel.errors import InputError

# The marks of UTF-32 come first, because the little-endian one starts like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A few names are too little to tell rare code pages from common ones, so only these compete.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp850", "mac_roman"]
_BLOCK = 1 << 20


def encoding_of(data: bytes, source: str, given: str | None) -> tuple[str, list[str]]:
    """Return an encoding that decodes all of `data`, and a note if it is a guess."""
    encoding = given or _by_byte_order_mark(data) or _utf16_without_mark(data)
    if encoding:
        line = _first_bad_line(data, encoding)
        if line is not None:
            problem = f"{source}, line {line}: This is not valid {encoding}."
            raise InputError(f"{problem} Give the file's encoding with --encoding.")
        return encoding, []
    if b"\0" in data:
        raise InputError(f"{source} holds binary data, not text. Save it as CSV or xlsx.")
    line = _first_bad_line(data, "utf-8")
    if line is None:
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


def _by_byte_order_mark(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _utf16_without_mark(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte that comes with every digit."""
    even = data[0:2000:2]
    odd = data[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    """Return the number of the first line that `encoding` cannot decode, or None if all can be."""
    try:
        "".encode(encoding)  # This also refuses codecs that are not for text, such as "hex".
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK]
        try:
            line += decoder.decode(block, final=start + _BLOCK >= len(data)).count("\n")
        except UnicodeError as error:
            return line + block[: getattr(error, "start", 0)].count(b"\n")
    return None


def _code_page(data: bytes) -> str | None:
    """Guess the code page of `data`, or return None if none of the common ones fits."""
    from charset_normalizer import from_bytes

    # Digits say nothing about a code page, and would drown the few words that do.
    sample = b" ".join(_cells_beyond_ascii(data))
    western = sample.decode("cp1252", "replace")
    # Western words have their accents one or two at a time; other scripts fill whole words.
    if not re.search(r"[^\0-\x7f]{3}|\ufffd|[a-z][^\w\s\0-\x7f’–][a-z]", western):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0).best()
    if best is None:
        return None
    return best.encoding


def _cells_beyond_ascii(data: bytes) -> list[bytes]:
    """Return the first few hundred cells that have a byte outside ASCII, each only once."""
    cells = []
    for match in islice(re.finditer(rb"[\x80-\xff][^\r\n,;\t]*", data), 500):
        before = data[max(0, match.start() - 20) : match.start()]
        start_of_cell = re.split(rb"[\r\n,;\t]", before)[-1]
        cells.append(start_of_cell + match[0])
    return list(dict.fromkeys(cells))
