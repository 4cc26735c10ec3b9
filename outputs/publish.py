"""Publishes a set of result files in one atomic step.

    DIR/members.parquet      -> .valuation/current/members.parquet.data
    DIR/.valuation/current   -> set-1f3a...

Each name is a link through `current`, so one rename switches them all, and nothing else in DIR is touched.
The stored files end in .data so that a recursive glob does not count them twice. Where links cannot be
made, the files are renamed into place one by one, with run.json last.

The report is a plain file, since people move and mail it. It is removed when the results change.
"""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from outputs import lock, parquet, workbook
from outputs.errors import FolderError

FRAMES = (
    "members",
    "summary",
    "commutation",
    "ages",
    "benefits",
    "schedule",
    "cash_flows",
    "scenarios",
    "funding",
    "funding_payments",
    "ias19",
    "ias19_groups",
    "rejects",
    "member_terms",
    "projection",
    "projection_paths",
    "movement",
    "movement_members",
    "movement_statuses",
    "movement_ias19",
    "movement_surplus",
    "disclosure",
    "disclosure_details",
    "disclosure_groups",
)
NAMES = (*(f"{name}.parquet" for name in FRAMES), "tables.json", "run.json")
REPORTS = ("report.html", "report.xlsx")
_PRIVATE = ".valuation"
SUFFIX = ".data"


class Draft:
    """A set of files that no reader sees until `publish`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._private = folder / _PRIVATE
        self.files = self._new_set()
        self.scratch = self._private.absolute() / f"set-{uuid.uuid4().hex}-scratch"

    def _new_set(self) -> Path:
        files = self._private.absolute() / f"set-{uuid.uuid4().hex}"
        files.mkdir()
        return files

    def path(self, name: str) -> Path:
        return self.files / (name + SUFFIX)

    def protect(self, inputs: Iterable[Path]) -> None:
        """Refuse to go on if publishing would replace one of the run's own inputs."""
        ours = {self._private.resolve(), *((self.folder / name).resolve() for name in self._published())}
        for path in inputs:
            real = path.resolve()
            if not ours.isdisjoint([real, *real.parents]):
                raise FolderError(
                    f"{path} is an input, and the results would replace it. Move it, or choose another --out."
                )

    def keep_published(self, but: Iterable[str]) -> None:
        """Carry the published files into this set."""
        self._copy_published(self.files, set(but))

    def _published(self) -> list[str]:
        return [name for name in NAMES if (self.folder / name).exists() and self._is_ours(name)]

    def _copy_published(self, files: Path, but: set[str]) -> None:
        for name in set(self._published()) - but:
            source, copy = (self.folder / name).resolve(), files / (name + SUFFIX)
            if source.is_dir():
                shutil.copytree(source, copy, copy_function=_share)
            else:
                _share(source, copy)

    def _is_link(self, name: str) -> bool:
        path = self.folder / name
        return path.is_symlink() and path.readlink() == Path(_PRIVATE, "current", name + SUFFIX)

    def _is_ours(self, name: str) -> bool:
        path = self.folder / name
        if path.is_symlink():
            return self._is_link(name)
        if name.endswith(".parquet"):
            return parquet.is_ours(path)
        if name.endswith(".xlsx"):
            return workbook.is_ours(path)
        with contextlib.suppress(OSError), path.open("rb") as file:
            head = file.read(200)
            return all(word.encode() in head for pair in parquet.MARK.items() for word in pair)
        return False

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(self.folder / name) and not self._is_ours(name):
                raise FolderError(
                    f"{self.folder / name} was not written by this engine, and will not be replaced. "
                    "Move it, or choose another --out."
                )

    def publish_report(self, name: str, content: bytes) -> Path:
        """Add a report to the set that is already published."""
        self.check_free([name])
        self.path(name).write_bytes(content)
        return self.path(name).replace(self.folder / name)

    def publish(self) -> None:
        names = [name for name in NAMES if self.path(name).exists()]
        self.check_free(names)
        for name in filter(self._is_ours, REPORTS):
            (self.folder / name).unlink()
        stale = [name for name in self._published() if name not in names]
        if self._can_link():
            plain = [name for name in self._published() if not self._is_link(name)]
            if plain:
                # A copied folder: first put the same files behind the links.
                adopted = self._new_set()
                self._copy_published(adopted, set())
                self._switch(adopted)
            for name in {*plain, *names}:
                if not self._is_link(name):
                    self._link(self.folder / name, Path(_PRIVATE, "current", name + SUFFIX))
            self._switch(self.files)
        else:
            for name in names:
                self._replace(self.folder / name, self.path(name))
        for name in stale:
            _remove(self.folder / name)

    def _can_link(self) -> bool:
        if os.name == "nt":
            return False
        try:
            (self._private / "set-link").symlink_to("current")
        except OSError:
            if (self._private / "current").is_symlink():
                raise
            return False
        (self._private / "set-link").unlink()
        return True

    def _switch(self, files: Path) -> None:
        self._link(self._private / "current", Path(files.name))

    def _link(self, path: Path, target: Path) -> None:
        (self._private / "set-link").symlink_to(target)
        self._replace(path, self._private / "set-link")

    def _replace(self, path: Path, new: Path) -> None:
        if (
            path.exists()
            and not path.is_symlink()
            and (path.is_dir() or (new.is_dir() and not new.is_symlink()))
        ):
            path.rename(self._private / f"set-{uuid.uuid4().hex}")
        new.replace(path)


def _share(source: str | Path, copy: str | Path) -> None:
    try:
        os.link(source, copy)
    except OSError:
        shutil.copyfile(source, copy)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _sweep(folder: Path) -> None:
    """Remove every set but the current one, and links to files that it lacks."""
    current = (folder / _PRIVATE / "current").resolve()
    for leftover in (folder / _PRIVATE).glob("set-*"):
        if leftover.name != current.name:
            _remove(leftover)
    for path in (folder / name for name in NAMES):
        if path.is_symlink() and path.readlink().parts[:1] == (_PRIVATE,) and not path.exists():
            path.unlink()


@contextlib.contextmanager
def drafting(folder: Path) -> Iterator[Draft]:
    """Hold the folder against other writers, and leave it tidy whatever happens."""
    is_new = not folder.exists()
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(lock.holding(folder / _PRIVATE / "lock"))
        except (FileExistsError, NotADirectoryError):
            raise FolderError(f"{folder} is not a folder. Give a folder for the results.") from None
        try:
            _sweep(folder)
            yield Draft(folder)
        finally:
            with contextlib.suppress(OSError):
                _sweep(folder)
                if not (folder / _PRIVATE / "current").exists():
                    (folder / _PRIVATE / "lock").unlink()
                    (folder / _PRIVATE).rmdir()
                    if is_new:
                        folder.rmdir()


def published(folder: Path) -> dict[str, Path]:
    """Where each published file is stored, all from one set even if another run publishes meanwhile."""
    current = (folder / _PRIVATE / "current").resolve()
    linked = {
        name
        for name in NAMES
        if (folder / name).is_symlink() and (folder / name).readlink().parts[0] == _PRIVATE
    }
    paths = {name: current / (name + SUFFIX) if name in linked else folder / name for name in NAMES}
    return {name: path for name, path in paths.items() if path.exists()}
