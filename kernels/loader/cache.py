"""Keeps compiled kernels on disk."""

import contextlib
import functools
import hashlib
import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_SOURCES = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
SUFFIX = ".kernel"
# Past either limit, the kernels that have gone unused for longest are deleted.
MOST_FILES, MOST_BYTES = 5000, 200_000_000
PRUNED_EVERY = 50  # kernels that a process writes, beginning with its first
_writes = itertools.count()
_being_filled: list["Filled"] = []


@functools.cache
def fingerprint(*facts: object) -> str:
    """Returns a hash of these facts and of every source file in `kernels`.

    A kernel's file is named by it, so no change can leave a stale kernel in use.
    """
    digest = hashlib.sha256()
    for source in sorted(_SOURCES.rglob("*.py")):
        digest.update(source.read_bytes())
    digest.update(repr((facts, os.environ.get("NUMBA_BOUNDSCHECK"))).encode())
    return digest.hexdigest()[:24]


def folder_for(name: str) -> Path | None:
    """Returns a folder that can be written, named for these sources alone, or None if there is none."""
    return next(filter(_can_write, (parent / f"{name}-{fingerprint()}" for parent in _folders())), None)


def _folders() -> Iterator[Path]:
    """Yields the folders in which kernels may be kept, the preferred one first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "valuation"
        return
    yield _SOURCES / "__pycache__"
    with contextlib.suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "valuation"
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            shared = Path(tempfile.gettempdir()) / f"valuation-kernels-{os.getuid()}"
            shared.mkdir(mode=0o700, exist_ok=True)
            # The files are code that will run, so nobody else may be able to write there.
            if shared.lstat().st_uid == os.getuid() and not shared.lstat().st_mode & 0o022:
                yield shared


class Filled(NamedTuple):
    folder: Path
    names: set[str]  # of the kernels that have been asked for, and are now in the folder


@contextlib.contextmanager
def filling() -> Iterator[Filled]:
    """While it is open, every kernel that is used is stored in the first folder that can be written.

    A kernel that is found in a later folder is copied, since another account may not have that folder.
    """
    folder = next(filter(_can_write, _folders()), None)
    if folder is None:
        raise OSError(
            f"No kernel can be stored in {next(_folders())}. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
    _being_filled.append(Filled(folder, set()))
    try:
        yield _being_filled[-1]
    finally:
        _being_filled.pop()


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def read(file_name: str) -> bytes | None:
    """Returns the stored code, or None if no folder has a copy whose checksum is right."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / file_name).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                with contextlib.suppress(OSError):
                    os.utime(folder / file_name)
                return code
    return None


def _store(folder: Path, file_name: str, code: bytes) -> None:
    draft = folder / f"{file_name}.{os.getpid()}"
    draft.write_bytes(hashlib.sha256(code).digest() + code)
    draft.replace(folder / file_name)


def note_use(file_name: str, code: bytes) -> None:
    """Stores the code in the folder that `filling` has open, if any. A failure to store it is an error."""
    for filled in _being_filled:
        _store(filled.folder, file_name, code)
        filled.names.add(file_name)


def write(file_name: str, code: bytes) -> None:
    """Store the code in the first folder that takes it. With none, the next process compiles again."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            _store(folder, file_name, code)
            if next(_writes) % PRUNED_EVERY == 0:
                _prune(folder)
            return


def _prune(folder: Path) -> None:
    """Deletes the kernels that have gone unused for longest, until the folder is within its limits.

    Another process may be doing the same, so a file can be gone at any step.
    """
    stored = []
    for entry in os.scandir(folder):
        with contextlib.suppress(OSError):
            if entry.name.endswith(SUFFIX):
                stored.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    size = 0
    for files, (_, file_size, path) in enumerate(sorted(stored, reverse=True), 1):
        size += file_size
        if files > MOST_FILES or size > MOST_BYTES:
            with contextlib.suppress(OSError):
                Path(path).unlink()
