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

    def _set_lock(descriptor: int, held: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(descriptor: int, held: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)


@contextlib.contextmanager
def holding(path: Path) -> Iterator[None]:
    """Waits for the lock on this file, and holds it until the block ends.

    The holder may remove the file and its folder, so each try makes them again and checks the file.
    """
    waiting = False
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except (FileNotFoundError, FileExistsError) as error:
            if (
                any(os.path.lexists(parent) and not parent.is_dir() for parent in path.parents)
                or not Path().absolute().exists()
            ):
                raise FileExistsError from error
            continue
        with contextlib.suppress(BlockingIOError, PermissionError, FileNotFoundError):
            _set_lock(descriptor, True)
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
        _set_lock(descriptor, False)
        os.close(descriptor)
