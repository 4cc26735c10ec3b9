"""A lock on a file, which the system releases when its holder dies."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _set(descriptor: int, held: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set(descriptor: int, held: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)


@contextlib.contextmanager
def holding(path: Path) -> Iterator[None]:
    """Wait for the lock. Its holder may remove the file and its folder, so both are checked each time."""
    waiting = False
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except (FileNotFoundError, FileExistsError) as error:
            if (
                any(os.path.lexists(own) and not own.is_dir() for own in path.parents)
                or not Path().absolute().exists()
            ):
                raise FileExistsError from error
            continue
        with contextlib.suppress(BlockingIOError, PermissionError, FileNotFoundError):
            _set(descriptor, True)
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                break
        os.close(descriptor)
        if not waiting:
            logging.getLogger("valuation").info(
                "Waiting for another run that is writing to %s.", path.parents[1]
            )
        waiting = True
        time.sleep(0.05)
    try:
        yield
    finally:
        _set(descriptor, False)
        os.close(descriptor)
