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
    """A new folder that no other account can read, by default in the system's temporary folder."""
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
def one_call() -> Iterator[None]:
    """Around a command or a public function. At its end, each `folder_for` that it made is removed."""
    with contextlib.ExitStack() as removals:
        token = _removals.set(removals)
        try:
            yield
        finally:
            _removals.reset(token)


def folder_for(owner: object) -> Path:
    """A private folder that lasts as long as its owner, but not beyond the call that makes it."""
    held = contextlib.ExitStack()
    folder = held.enter_context(private_folder())
    remove = weakref.finalize(owner, held.close)
    if (removals := _removals.get()) is not None:
        removals.callback(remove)
    return folder
