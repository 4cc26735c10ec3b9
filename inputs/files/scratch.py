"""Temporary folders for members' data."""

import contextlib
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_removals: ContextVar[contextlib.ExitStack | None] = ContextVar("removals", default=None)


@contextlib.contextmanager
def private_folder(parent: Path | None = None) -> Iterator[Path]:
    """Makes a folder that no other account can read, and removes it afterwards.

    By default it lies in the system's temporary folder.
    """
    folder = (parent or Path(tempfile.gettempdir())) / f"valuation-{uuid.uuid4().hex}"
    with removed_after(folder):
        folder.mkdir(mode=0o700, parents=True)
        yield folder


@contextlib.contextmanager
def removed_after(folder: Path) -> Iterator[None]:
    """Removes the folder with its files, even if an interrupt comes during the removal."""
    try:
        yield
    finally:
        try:
            shutil.rmtree(folder, ignore_errors=True)
        except KeyboardInterrupt:
            shutil.rmtree(folder, ignore_errors=True)
            raise


@contextlib.contextmanager
def removing_folders_at_end() -> Iterator[None]:
    """Wraps a command or a public function, and at its end removes each folder that `folder_for` made."""
    with contextlib.ExitStack() as removals:
        token = _removals.set(removals)
        try:
            yield
        finally:
            _removals.reset(token)


def folder_for(owner: object) -> Path:
    """Returns a private folder that lasts as long as `owner`.

    It does not outlast the enclosing `removing_folders_at_end`.
    """
    cleanup = contextlib.ExitStack()
    folder = cleanup.enter_context(private_folder())
    remove = weakref.finalize(owner, cleanup.close)
    if (removals := _removals.get()) is not None:
        removals.callback(remove)
    return folder
