"""SHA-256 of census files. It imports little, so that hashing can start while the rest is still loading."""

import contextlib
import hashlib
from concurrent.futures import Future
from pathlib import Path

from inputs.files import background

_started: dict[tuple[Path, tuple[int, int]], Future[str]] = {}


def stamp(path: Path) -> tuple[int, int]:
    """Returns the file's size and time of modification, which together show whether it has changed."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _digest(path: Path) -> str:
    # Large reads, since after each one this thread must wait for the interpreter.
    digest, buffer = hashlib.sha256(), memoryview(bytearray(min(path.stat().st_size + 1, 1 << 23)))
    with path.open("rb", buffering=0) as content:
        while length := content.readinto(buffer):
            digest.update(buffer[:length])
    return digest.hexdigest()


def start(path: Path) -> None:
    """Starts to hash a file in the background, for the next call of `of_file`."""
    with contextlib.suppress(OSError):
        if path.is_file():
            key = path.absolute(), stamp(path)
            _started[key] = background.started(lambda: _digest(path))


def of_file(path: Path) -> str:
    if early := _started.pop((path, stamp(path)), None):
        with contextlib.suppress(OSError):
            return early.result()
    return _digest(path)
