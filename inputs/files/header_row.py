"""Finds the header among a file's first rows. The header may take two rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

# How much a row looks like the header; 0 for not at all.
HeaderScore = Callable[[Sequence[str]], int]


@dataclass(frozen=True)
class Header:
    names: list[str]
    score: int
    titles: list[str]  # the lines above it
    rows: list[list[str]]  # as written

    @property
    def stop(self) -> int:
        """The index of the first row after the header."""
        return len(self.titles) + len(self.rows)


def _joined_names(upper: list[str], lower: list[str], score: HeaderScore) -> list[str]:
    """Returns one name for each column of a header that has two rows.

    An upper cell spans the empty cells on its right. It is left off where it only names a group.
    """
    width, names, spanning = max(len(upper), len(lower)), [], ""
    upper, lower = ([*row, *[""] * (width - len(row))] for row in (upper, lower))
    for above, below in zip(upper, lower, strict=True):
        spanning = (above or spanning) if below else ""
        names.append(f"{above or spanning} {below}".strip())
    for place, below in enumerate(lower):
        if below and score([below]):
            without_group = [*names[:place], below, *names[place + 1 :]]
            names = without_group if score(without_group) > score(names) else names
    return names


def _is_heading(row: list[str]) -> bool:
    """Whether the row has several filled cells, none of which is a figure or a date."""
    return sum(map(bool, row)) > 1 and not any(re.fullmatch(r"[\d\W]*\d[\d\W]*", cell) for cell in row)


def find(rows: list[list[str]], score: HeaderScore) -> Header:
    """Returns the header with the best score. If no row scores, it is the first row that has cells."""
    if not any(map(any, rows)):
        return Header([], 0, [], [])
    at = max(range(len(rows)), key=lambda number: (score(rows[number]), any(rows[number]), -number))
    first, count, names = at, 1, rows[at]
    for top in (at, at - 1):
        pair = rows[max(top, 0) : top + 2]
        if len(pair) == 2 and all(map(_is_heading, pair)):
            joined = _joined_names(pair[0], pair[1], score)
            # A second row that names nothing new still belongs, if it fills the first one's gaps.
            fills = top == at and any(below and not above for above, below in zip(*pair, strict=False))
            if score(joined) + fills > score(names) > 0:
                first, count, names = top, 2, joined
    titles = [" ".join(filter(None, row)) for row in rows[:first]]
    return Header(names, score(names), titles, rows[first : first + count])
