"""Publishes a set of result files in one atomic step, and leaves them as plain files.

    DIR/members.parquet      -> .valuation/current/members.parquet.data
    DIR/.valuation/current   -> set-1f3a...

For the switch each name becomes a link through `current`, so that one rename changes them all. Each link is
then replaced by its file. Nothing else in DIR is touched. Where links cannot be made, the files are replaced
one by one, with run.json last, and a failure puts the old ones back.
"""

import contextlib
import logging
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from outputs import file_system, lock
from outputs.draft import Draft
from outputs.errors import FolderError
from outputs.folder import NAMES, PRIVATE, REPORTS, SUFFIX, is_link, link_for

_QUICK_TO_FLUSH = 50_000_000  # bytes


class FolderDraft(Draft):
    folder: Path

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, folder / PRIVATE)

    def _close_to_workers(self) -> None:
        """Gives the draft's folders their usual permissions again, and removes those that are empty."""
        usual_mode = self._new_set().stat().st_mode
        for path in (self.files, *filter(Path.is_dir, self.files.iterdir())):
            if not any(path.iterdir()):
                path.rmdir()
            elif path.stat().st_mode != usual_mode:
                path.chmod(stat.S_IMODE(usual_mode))

    def keep_published(self, but: Iterable[str]) -> None:
        for name in set(self._published()) - set(but):
            file_system.share(self.folder / name, self.path(name))

    def publish_report(self, name: str, content: bytes) -> Path:
        self.check_free([name])
        self.path(name).write_bytes(content)
        file_system.replace(self.folder / name, self.path(name))
        return self.folder / name

    def publish(self, flush: bool | None = None) -> None:
        """Publishes the set.

        By default it is flushed to the disk only if it is small enough to flush quickly.
        """
        self._close_to_workers()
        names = [name for name in NAMES if self.path(name).exists()]
        self.check_free(names)
        written = list(self.files.rglob("*"))
        flush = sum(path.stat().st_size for path in written) < _QUICK_TO_FLUSH if flush is None else flush
        old_names, old_set = self._published([*REPORTS, *NAMES]), self._new_set()
        for name in old_names:
            file_system.share(self.folder / name, old_set / (name + SUFFIX))
        for path in (*written, self.files, old_set) if flush else ():
            file_system.flush(path)
        (self._switch_links if self._can_link() else self._replace_each)(old_names, old_set, names)
        for path in (self._private, self.folder) if flush else ():
            with contextlib.suppress(OSError):
                file_system.flush(path)

    def _can_link(self) -> bool:
        if os.name == "nt":
            return False
        try:
            (self._private / "set-link").symlink_to("current")
        except OSError:
            return False
        (self._private / "set-link").unlink()
        return True

    def _switch_links(self, old_names: list[str], old_set: Path, names: list[str]) -> None:
        """Makes every name a link through `current`, and then points `current` at the new set.

        A name that a set lacks is a link to nothing, which a reader takes as absent.
        """
        self._link(self._private / "current", Path(old_set.name))
        for name in dict.fromkeys([*old_names, *names]):
            self._link(self.folder / name, link_for(name))
        self._link(self._private / "current", Path(self.files.name))

    def _link(self, path: Path, target: Path) -> None:
        (self._private / "set-link").symlink_to(target)
        file_system.replace(path, self._private / "set-link")

    def _replace_each(self, old_names: list[str], old_set: Path, names: list[str]) -> None:
        """Replaces the files one by one. After a failure, it puts the old files back."""
        changed = []
        try:
            for name in (*(old_name for old_name in old_names if old_name not in names), *names):
                if name in names:
                    file_system.replace(self.folder / name, self.path(name))
                else:
                    file_system.move(self.folder / name, self.path(name))
                changed.append(name)
        except BaseException:
            for name in reversed(changed):
                if name in old_names:
                    file_system.replace(self.folder / name, old_set / (name + SUFFIX))
                else:
                    file_system.remove(self.folder / name)
            raise


def _settle(folder: Path) -> None:
    """Replaces each link by its file, and only then removes the hidden sets."""
    for name in (*NAMES, *REPORTS):
        path = folder / name
        if is_link(path) and path.exists():
            file_system.replace(path, folder / link_for(name))
        elif is_link(path):
            path.unlink()
    for leftover in (folder / PRIVATE / "current", *(folder / PRIVATE).glob("set-*")):
        file_system.remove(leftover)


def _leave(folder: Path, is_new: bool, held: contextlib.ExitStack) -> None:
    """Tidies the folder and removes its lock file. A new folder that is still empty is removed too."""
    try:
        _settle(folder)
    except OSError as error:
        message = "Warning: %s holds a whole set, but some of it through links: %s. The next run mends that."
        logging.getLogger("valuation").warning(message, folder, error)
    # On other systems the lock file must be removed while it is held. Windows cannot remove an open file.
    if os.name == "nt":
        held.close()
    with contextlib.suppress(OSError):
        (folder / PRIVATE / "lock").unlink()
        (folder / PRIVATE).rmdir()
        if is_new:
            folder.rmdir()


@contextlib.contextmanager
def drafting(folder: Path) -> Iterator[Draft]:
    """Yields a draft for this folder. It locks the folder against other writers, and always tidies it."""
    is_new = not folder.exists()
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(lock.holding(folder / PRIVATE / "lock"))
        except (FileExistsError, NotADirectoryError):
            raise FolderError(f"{folder} is not a folder. Give a folder for the results.") from None
        try:
            _settle(folder)
            yield FolderDraft(folder)
        finally:
            try:
                _leave(folder, is_new, stack)
            except KeyboardInterrupt:
                _leave(folder, is_new, stack)
                raise
