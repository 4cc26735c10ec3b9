"""Finds how a text file is encoded."""

import codecs
import re
from collections.abc import Iterable

from inputs.errors import InputError, Warnings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(chunks: Iterable[bytes], source: str, warnings: Warnings) -> str:
    """Returns the encoding that the first bytes show, or else UTF-8, or Windows-1252 with a warning."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for number, chunk in enumerate(chunks):
            if number == 0 and (marked := _encoding_by_start(chunk[:400])):
                return marked
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        warnings.add(
            f"{source} is not UTF-8, so it was read as Windows-1252. Figures are not affected, but accented "
            "letters may be. Save it as UTF-8 or, for a census, set [census] encoding."
        )
        return "cp1252"
    return "utf-8"


def _encoding_by_start(head: bytes) -> str | None:
    """Returns the encoding that a byte order mark, or the zero bytes of UTF-16, show.

    Otherwise it is None.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else None


def is_binary(head: bytes) -> bool:
    """Whether a file with these first bytes has too many control characters to be text."""
    begun = head.decode(_encoding_by_start(head[:400]) or "latin-1", "ignore")
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", begun)) > 2 + len(begun) / 20


def undecodable(source: str, encoding: str) -> InputError:
    return InputError(
        f"{source} cannot be read as {encoding} text. "
        "Save it as UTF-8 or, for a census, set [census] encoding."
    )


def decode(content: bytes, source: str, warnings: Warnings) -> str:
    encoding = encoding_of([content], source, warnings)
    try:
        return content.decode(encoding)
    except UnicodeError:
        raise undecodable(source, encoding) from None
