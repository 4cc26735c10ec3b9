"""Shows how far a long command has come: as a bar on a terminal, and otherwise as a line now and then."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

# Takes how much is done, and how much there is in all.
Progress = Callable[[int, int], None]
_BAR_AFTER_SECONDS = 0.5
FIRST_LINE_SECONDS, _MOST_SECONDS_APART = 5.0, 60.0


@contextlib.contextmanager
def _bar(title: str) -> Iterator[Progress]:
    started = time.monotonic()
    bars: list[Any] = []

    def advance(done: int, total: int) -> None:
        if not bars and done < total and time.monotonic() - started > _BAR_AFTER_SECONDS:
            from rich.console import Console
            from rich.progress import Progress as Bar

            bars.append(Bar(console=Console(stderr=True), transient=True))
            bars[0].add_task(title)
            bars[0].start()
        for bar in bars:
            bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield advance
    finally:
        for bar in bars:
            bar.stop()


def _lines(title: str, unit: str) -> Progress:
    """The wait between two lines doubles up to a minute, so that a long night's log stays short."""
    started, wait = time.monotonic(), FIRST_LINE_SECONDS
    due, passes, last_done = started + wait, 1, 0

    def advance(done: int, total: int) -> None:
        nonlocal due, wait, passes, last_done
        passes, last_done = passes + (done < last_done), done
        if done < total and (now := time.monotonic()) >= due:
            again = f" in pass {passes}" * (passes > 1)
            reached = f"{done:,} of {total:,} {unit}{again} ({100 * done // total}%)"
            logging.getLogger("valuation").info("%s: %s, after %.0f s.", title, reached, now - started)
            wait = min(2 * wait, _MOST_SECONDS_APART)
            due = now + wait

    return advance


def shown(title: str, unit: str) -> contextlib.AbstractContextManager[Progress]:
    return _bar(title) if sys.stderr.isatty() else contextlib.nullcontext(_lines(title, unit))
