"""Where a run's frames go: to memory, or to the draft of a folder."""

import contextlib
import json
import stat
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from outputs import parquet
from outputs.draft import Draft
from outputs.folder import SUFFIX

FORMAT_VERSION = 1
# A batch's rows of each file that is too long to hold whole. "members" is always there.
Frames = Mapping[str, pl.DataFrame]
LONG = ("members", "member_terms", "benefits", "schedule")


class MemoryStore:
    def __init__(self) -> None:
        self.frames: dict[str, pl.DataFrame] = {}

    def stream(self, batches: Iterator[Frames]) -> None:
        all_batches = list(batches)
        self.frames = {
            name: parquet.plain(pl.concat([batch[name] for batch in all_batches])) for name in all_batches[0]
        }

    def put(self, name: str, frame: pl.DataFrame) -> None:
        self.frames[name] = frame


class FolderStore:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft

    def stream(self, batches: Iterator[Frames]) -> None:
        """Writes every batch to the long result files, in place of whatever an earlier call wrote."""
        others: dict[str, parquet.Appender] = {}

        def members() -> Iterator[pl.DataFrame]:
            for batch in batches:
                for name in batch.keys() - {"members"}:
                    if name not in others:
                        others[name] = parquet.Appender(self.draft.path(f"{name}.parquet"), self.draft.run_id)
                        stack.callback(others[name].close)
                    others[name].append(batch[name])
                yield batch["members"]

        with contextlib.ExitStack() as stack:
            parquet.write_stream(self.draft.path("members.parquet"), members(), self.draft.run_id)

    def put(self, name: str, frame: pl.DataFrame) -> None:
        parquet.write(self.draft.path(f"{name}.parquet"), frame, self.draft.run_id())

    def put_json(self, name: str, content: Mapping[str, Any], indent: int | None = None) -> None:
        self.draft.path(name).write_text(
            json.dumps(stamped(content, self.draft.run_id()), indent=indent, allow_nan=False) + "\n",
            encoding="utf-8",
        )


def stamped(content: Mapping[str, Any], run_id: str | None) -> dict[str, Any]:
    """Returns the content of a JSON file, with the engine's mark, the run id and the format version."""
    return {**parquet.marks(run_id), "format_version": FORMAT_VERSION, **content}


@dataclass(frozen=True)
class Parts:
    """Where a cluster's workers write their own shares of each long file."""

    files: Path
    scratch: Path
    run_id: str | None
    mode: int  # the permissions of the run's own files, which the workers' files must have too

    @classmethod
    def of(cls, draft: Draft) -> "Parts":
        (sample := draft.scratch / uuid.uuid4().hex).touch()
        return cls(draft.files, draft.scratch, draft.run_id(), stat.S_IMODE(sample.stat().st_mode))

    def write(self, number: int, batch: Frames) -> None:
        """Writes one part's file of each frame.

        Each file is renamed into place, so a task that is killed or run twice leaves no half-written part.
        """
        for name, frame in batch.items():
            unfinished = self.scratch / uuid.uuid4().hex
            parquet.write(unfinished, frame, self.run_id)
            # The run's account must be able to read it.
            unfinished.chmod(
                self.mode if unfinished.stat().st_uid == self.files.stat().st_uid else self.mode | 0o044
            )
            unfinished.replace(self.files / f"{name}.parquet{SUFFIX}" / f"{name}-{number:06}.parquet")
