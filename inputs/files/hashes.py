"""SHA-256 of census files. It imports little, so that hashing can start while the rest is still loading."""

import contextlib
import hashlib
import threading
from concurrent.futures import Future
from pathlib import Path

_started: dict[tuple[Path, tuple[int, int]], Future[str | None]] = {}


def stamp(path: Path) -> tuple[int, int]:
    """Changes whenever the file does."""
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
    """Hash a file in the background, for the next `of_file`."""

    def work(result: Future[str | None]) -> None:
        try:
            result.set_result(_digest(path))
        except OSError:
            result.set_result(None)

    with contextlib.suppress(OSError):
        if path.is_file():
            result = _started[path.absolute(), stamp(path)] = Future()
            threading.Thread(target=work, args=[result], daemon=True).start()


def of_file(path: Path) -> str:
    early = _started.pop((path, stamp(path)), None)
    return (early and early.result()) or _digest(path)
