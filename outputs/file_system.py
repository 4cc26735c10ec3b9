"""Replacing, sharing, flushing and removing files, on any file system."""

import contextlib
import ctypes
import errno
import os
import shutil
import sys
import time
import uuid
from pathlib import Path

# The seconds to wait before each further try, on systems that cannot replace a file while a reader has it
# open.
WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2.0, 2.0, 3.0)
_HERE, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE, for Linux's renameat2


def is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _exchanged(first: Path, second: Path) -> bool:
    """Swaps two paths in one step if it can, and returns whether it did.

    Linux can swap a folder and a link in this way, on most local file systems.
    """
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return swap is not None and swap(_HERE, os.fsencode(first), _HERE, os.fsencode(second), _EXCHANGE) == 0


def move(source: Path, target: Path) -> None:
    """Renames a file over the target. It tries again for a few seconds if permission is refused."""
    for wait in WAITS:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def replace(path: Path, new: Path) -> None:
    """Moves `new` to `path`, in place of what is there.

    If either is a folder, the old one is not removed. It is left under a random name, beside where `new` was.
    """
    if not (os.path.lexists(path) and (is_folder(path) or is_folder(new))):
        move(new, path)
        return
    aside = new.with_name(f"set-{uuid.uuid4().hex}")
    if _exchanged(new, path):
        new.rename(aside)
        return
    move(path, aside)
    try:
        move(new, path)
    except BaseException:
        move(aside, path)
        raise


def share(source: str | Path, copy: str | Path) -> None:
    """Makes a hard link to a file, or to each file of a folder. Where that fails, it makes a copy."""
    if Path(source).is_dir():
        shutil.copytree(source, copy, copy_function=share)
        return
    try:
        os.link(Path(source).resolve(), copy)
    except OSError:
        shutil.copyfile(source, copy)


def remove(path: Path) -> None:
    if is_folder(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Forces a file or a folder to the disk.

    Windows cannot open a folder, and flushes a file only if it is open for writing.
    """
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def write_whole(path: Path, content: bytes) -> None:
    """Writes a file in one step, so that a failure leaves the old file as it was."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        move(draft, path)
    finally:
        draft.unlink(missing_ok=True)
