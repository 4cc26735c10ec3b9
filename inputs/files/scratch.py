"""Temporary folders for members' data."""

import contextlib
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path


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
