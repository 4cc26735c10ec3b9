"""Compares the output that a page shows with the output that an example printed.

A page may leave lines out, and puts a line `...` in their place. Spacing and empty lines do not count.
"""

import math
import re
from collections.abc import Callable

GAP = "..."
_NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")


def _wording(line: str) -> list[str]:
    return _NUMBER.sub("#", line).split()


def _same_wording(shown: str, printed: str) -> bool:
    return _wording(shown) == _wording(printed)


def _same(shown: str, printed: str) -> bool:
    """Returns whether the two lines have the same words, and numbers that agree to 1e-9.

    The last digit of a very large total can depend on the processor.
    """
    numbers = ([float(text.replace(",", "")) for text in _NUMBER.findall(line)] for line in (shown, printed))
    return _same_wording(shown, printed) and all(
        math.isclose(first, second, rel_tol=1e-9) for first, second in zip(*numbers, strict=True)
    )


def _aligned(shown: list[str], printed: list[str], agree: Callable[[str, str], bool]) -> list[str] | None:
    """Returns the printed line that stands for each shown line, with the gaps kept, or None if none fits."""
    if not shown:
        return None if printed else []
    if shown[0] == GAP:
        first, starts = GAP, range(len(printed) + 1)
    elif printed and agree(shown[0], printed[0]):
        first, starts = printed[0], range(1, 2)
    else:
        return None
    for start in starts:
        if (rest := _aligned(shown[1:], printed[start:], agree)) is not None:
            return [first, *rest]
    return None


def _filled_lines(text: str) -> list[str]:
    return [line.rstrip() for line in text.splitlines() if line.strip()]


def is_true(shown: str, printed: str) -> bool:
    lines = _filled_lines(shown)
    return bool({*lines} - {GAP}) and _aligned(lines, _filled_lines(printed), _same) is not None


def corrected(shown: str, printed: str) -> str:
    """Returns what the page should show. If only numbers have changed, the page's gaps are kept."""
    lines = _aligned(_filled_lines(shown), _filled_lines(printed), _same_wording)
    if not lines or {*lines} == {GAP}:
        return "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
    return "".join(f"{lines.pop(0) if line.strip() else ''}\n" for line in shown.splitlines())
