"""Spells a header or a code one way, whatever its letter case and punctuation."""

import functools
import re
import unicodedata


@functools.lru_cache(maxsize=1 << 15, typed=True)
def plain(header: object) -> str:
    """Returns the text in lower case, with one underscore for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(header)).lower()).strip("_")
