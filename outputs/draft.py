"""A set of result files that no reader sees until it is published."""

import abc
import contextlib
import stat
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from outputs.errors import FolderError
from outputs.folder import NAMES, SUFFIX, is_ours
from outputs.places import Place


class Draft(abc.ABC):
    """The files are written in a private folder on this machine. `folder` is where they will be published."""

    def __init__(self, folder: Place, private: Path) -> None:
        self.folder, self._private = folder, private
        self.files = self._new_set()
        self.scratch = self._private.absolute() / f"set-{uuid.uuid4().hex}-scratch"
        # A function, because the id may have to wait until the census has been hashed.
        self.run_id: Callable[[], str | None] = lambda: None

    def _new_set(self) -> Path:
        files = self._private.absolute() / f"set-{uuid.uuid4().hex}"
        files.mkdir()
        return files

    def path(self, name: str) -> Path:
        return self.files / (name + SUFFIX)

    def open_to_workers(self, folders: Iterable[str]) -> None:
        """Lets a cluster's workers, which may run under other accounts, write into the draft.

        The folders have random names and cannot be listed, so only those who are told the names can find
        them.
        """
        with contextlib.suppress(PermissionError):
            self._private.chmod(stat.S_IMODE(self._private.stat().st_mode) & ~0o066 | 0o011)
        for path in (self.scratch, *map(self.path, folders)):
            path.mkdir(exist_ok=True)
        for path in (self.files, self.scratch, *self.files.iterdir(), *self.scratch.rglob("*")):
            path.chmod(0o777 if path.is_dir() else 0o644)

    def protect(self, inputs: Iterable[Place]) -> None:
        """Raises an error if publishing would replace one of the run's own inputs."""
        replaced = {self._private.resolve(), *((self.folder / name).resolve() for name in self._published())}
        for path in inputs:
            real = path.resolve()
            if not replaced.isdisjoint([real, *real.parents]):
                raise FolderError(
                    f"{path} is an input, and the results would replace it. Move it, or choose another --out."
                )

    def _published(self, names: Iterable[str] = NAMES) -> list[str]:
        """Returns those of the names that are in the folder, and were written by this engine."""
        return [name for name in names if (self.folder / name).exists() and is_ours(self.folder / name)]

    def check_free(self, names: Iterable[str]) -> None:
        """Raises an error if one of these names is taken by a file that this engine did not write."""
        for name in names:
            path = self.folder / name
            if (path.exists() or path.is_symlink()) and not is_ours(path):
                raise FolderError(
                    f"{path} was not written by this engine, and will not be replaced. "
                    "Move it, or choose another --out."
                )

    @abc.abstractmethod
    def keep_published(self, but: Iterable[str]) -> None:
        """Makes the files that are already published part of this set, except those named in `but`."""

    @abc.abstractmethod
    def publish_report(self, name: str, content: bytes) -> Place:
        """Adds a report to the set that is already published, and returns its path."""

    @abc.abstractmethod
    def publish(self, flush: bool | None = None) -> None:
        """Replaces the published set by this one. Reports are removed, since they would be out of date."""
