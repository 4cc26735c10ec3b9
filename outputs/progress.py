"""Shows how far a long command has come: as a bar on a terminal, and otherwise as a line now and then."""

import contextlib
import itertools
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

# Takes how much is done, and how much there is in all.
Progress = Callable[[int, int], None]
_BAR_AFTER_SECONDS = 0.5
_AT_WORK = "still at work"


def waits() -> Iterator[float]:
    """Returns the seconds to wait before each line. They double up to a minute, to keep a long log short."""
    return itertools.chain((5, 10, 20, 40), itertools.repeat(60))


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


@contextlib.contextmanager
def _lines(title: str, unit: str) -> Iterator[Progress]:
    """Logs the progress now and then.

    A thread writes the lines, so they also come during a long step that has nothing to count.
    """
    started, finished = time.monotonic(), threading.Event()
    reached, passes, last_done = _AT_WORK, 1, 0

    def advance(done: int, total: int) -> None:
        nonlocal reached, passes, last_done
        passes, last_done = passes + (done < last_done), done
        again = f" in pass {passes}" * (passes > 1)
        reached = (
            f"{done:,} of {total:,} {unit}{again} ({100 * done // total}%)" if done < total else _AT_WORK
        )

    def write() -> None:
        for wait in waits():
            if finished.wait(wait):
                return
            logging.getLogger("valuation").info(
                "%s: %s, after %.0f s.", title, reached, time.monotonic() - started
            )

    threading.Thread(target=write, name="valuation-progress", daemon=True).start()
    try:
        yield advance
    finally:
        finished.set()


def shown(title: str, unit: str) -> contextlib.AbstractContextManager[Progress]:
    """Returns a context that yields a function to report progress with. `unit` names what is counted."""
    return _bar(title) if sys.stderr.isatty() else _lines(title, unit)
