"""Spells a header or a code one way, whatever its letter case and punctuation."""

import re
import unicodedata


def plain(header: object) -> str:
    """Lower case, with one underscore for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(header)).lower()).strip("_")
