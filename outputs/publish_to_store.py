"""Publishes a set of result files to an object store, which can neither rename nor lock.

The files are first uploaded under a hidden prefix, so that a long transfer can fail without harm to the old
set. Then each is copied to its name within the store, which is quick, and run.json is written last.
"""

import contextlib
import datetime
import logging
import re
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl

from outputs import file_system, parquet
from outputs.draft import Draft
from outputs.errors import FolderError, MixedSet
from outputs.folder import NAMES, PRIVATE, REPORTS, SUFFIX, published, run_ids
from outputs.places import InStore

_LARGEST_COPY = 5 * 2**30  # S3's limit. A larger file is uploaded straight to its name.
_ABANDONED_AFTER = datetime.timedelta(days=1)
# A reader takes each of these as the sign that the other files of its command are there.
_WRITTEN_LAST = ("movement.parquet", "experience.parquet", "run.json")


def _without_interruption(work: Callable[[], None]) -> None:
    """Runs the work to its end, even after Ctrl-C.

    Only the main thread is interrupted, so the work runs on another thread, and the main thread waits for it.
    """
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        try:
            outcome.result()
        except KeyboardInterrupt:
            if failure := outcome.exception():
                logging.getLogger("valuation").error("Failed while publishing. %s", failure)
            raise


class StoreDraft(Draft):
    folder: InStore

    def __init__(self, folder: InStore, private: Path) -> None:
        super().__init__(folder, private)
        self._kept: set[str] = set()
        if not any(folder.iterdir()):
            folder.check_bucket()
            if folder.is_file():
                raise FolderError(f"{folder} is not a folder. Give a folder for the results.")

    def _refresh_listing(self) -> None:
        self.folder = self.folder.fresh()
        self.folder.fetch_small([*NAMES, *REPORTS])

    def keep_published(self, but: Iterable[str]) -> None:
        self._kept = {*NAMES} - {*but}

    def publish_report(self, name: str, content: bytes) -> InStore:
        self.check_free([name])
        self.path(name).write_bytes(content)
        _without_interruption(lambda: (self.folder / name).upload(self.path(name)))
        return self.folder / name

    def _join_parts(self, name: str) -> None:
        """Joins a cluster's parts into one file, since a store can replace only one object in one step."""
        parts = self.path(name).rename(self.files / uuid.uuid4().hex)
        if files := parquet.parts(parts):
            parquet.write_stream(
                self.path(name), (pl.read_parquet(file, glob=False) for file in files), self.run_id
            )
        file_system.remove(parts)

    def publish(self, flush: bool | None = None) -> None:
        """Publishes the set. `flush` does not apply, since a store keeps whatever it has accepted."""
        for name in (name for name in NAMES if self.path(name).is_dir()):
            self._join_parts(name)
        names = [name for name in NAMES if self.path(name).exists()]
        self._refresh_listing()
        self.check_free(names)
        hidden = self.folder / f"{PRIVATE}-{uuid.uuid4().hex}"
        staged = [
            name for name in names if name != "run.json" and self.path(name).stat().st_size <= _LARGEST_COPY
        ]
        try:
            hidden.in_parallel(
                lambda name: (hidden / (name + SUFFIX)).upload(self.path(name), name, may_stop=True), staged
            )
            self._refresh_listing()
        except BaseException:
            with contextlib.suppress(Exception):  # the first failure is the one to report
                hidden.fresh().remove(in_haste=True)
            raise
        _without_interruption(lambda: self._switch(hidden, names, staged))
        self._check_whole(names)

    def _switch(self, hidden: InStore, names: list[str], staged: list[str]) -> None:
        """Removes the old files, and puts the new ones in place.

        `staged` names those that are under `hidden`.
        """

        def put(name: str) -> None:
            if name in staged:
                (hidden / (name + SUFFIX)).copy_to(self.folder / name)
            else:
                (self.folder / name).upload(self.path(name))

        # Old and new comparisons of one run have the same run id. A reader could not detect a mix of them,
        # so their old files are removed first. Only a new run replaces files in place.
        replaces_run = "run.json" in names
        old = [
            name
            for name in self._published(
                [*REPORTS, *_WRITTEN_LAST, *(other for other in NAMES if other not in _WRITTEN_LAST)]
            )
            if name not in self._kept
            and not (replaces_run and name in names and (self.folder / name).is_file())
        ]
        try:
            try:
                for name in old:
                    (self.folder / name).remove()
                self.folder.in_parallel(put, [name for name in names if name not in _WRITTEN_LAST])
                for name in (name for name in names if name in _WRITTEN_LAST and name != "run.json"):
                    put(name)
            finally:
                self._tidy(hidden)
            if replaces_run:
                put("run.json")
        except Exception as error:
            raise MixedSet(
                f"{error} Some files in {self.folder} may have been replaced or removed already, so it does "
                "not hold a whole set until this command has been run again."
            ) from None

    def _tidy(self, hidden: InStore) -> None:
        """Removes this run's hidden files, and those that killed runs left more than a day ago."""
        since = datetime.datetime.now(datetime.UTC) - _ABANDONED_AFTER
        try:
            hidden.fresh().remove()
            for other in self.folder.iterdir():
                is_hidden = (
                    re.fullmatch(rf"\{PRIVATE}-[0-9a-f]{{32}}", other.name) and other.name != hidden.name
                )
                if is_hidden and all(file.modified and file.modified < since for file in other.iterdir()):
                    other.remove()
        except Exception as error:
            logging.getLogger("valuation").warning(
                "Warning: temporary files are left in the store. %s", error
            )

    def _check_whole(self, names: list[str]) -> None:
        """Raises an error unless the folder now holds this run's files, and only this run's.

        Nothing keeps two runs from publishing at once, but the run that ends last can detect it.
        """
        try:
            self._refresh_listing()
            in_folder = published(self.folder)
            ids = {run_id for path in in_folder.values() for run_id in run_ids(path)}
        except Exception as error:
            raise MixedSet(
                f"{error} Every file was written to {self.folder}, but the set could not be checked."
            ) from None
        if ids != {self.run_id()} or not in_folder.keys() >= {*names}:
            raise MixedSet(
                f"Another run published to {self.folder} at the same time, and the files may now be of both. "
                "Give each run its own folder, or run one at a time, and then run this one again."
            )
