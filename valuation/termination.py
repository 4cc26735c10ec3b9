"""Lets a call remove its temporary files before SIGTERM or SIGHUP ends the process."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from inputs.files import scratch

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def cleaning_up_on_signal() -> Iterator[None]:
    """Within the block, SIGTERM or SIGHUP unwinds the work as Ctrl-C does, and only then ends the process.

    A signal that the caller handles or ignores is left alone. Only the main thread can take signals.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def unwind(number: int, _frame: Any) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not cut the tidying short
            raise KeyboardInterrupt

    try:
        for number in taken:
            signal.signal(number, unwind)
        with scratch.removing_folders_at_end():
            yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
