"""Where a run's frames go: to memory, or to the draft of a folder."""

import contextlib
import json
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from outputs import parquet
from outputs.publish import SUFFIX, Draft

FORMAT_VERSION = 1
# A batch's rows of each file that is too long to hold whole. "members" is always there.
Frames = Mapping[str, pl.DataFrame]


class MemoryStore:
    def __init__(self) -> None:
        self.frames: dict[str, pl.DataFrame] = {}

    def stream(self, batches: Iterator[Frames]) -> None:
        every = list(batches)
        self.frames = {name: parquet.plain(pl.concat([batch[name] for batch in every])) for name in every[0]}

    def put(self, name: str, frame: pl.DataFrame) -> None:
        self.frames[name] = frame


class FolderStore:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft

    def stream(self, batches: Iterator[Frames]) -> None:
        """Replaces whatever an earlier call wrote."""
        others: dict[str, parquet.Appender] = {}

        def members() -> Iterator[pl.DataFrame]:
            for batch in batches:
                for name in batch.keys() - {"members"}:
                    if name not in others:
                        others[name] = parquet.Appender(self.draft.path(f"{name}.parquet"))
                        stack.callback(others[name].close)
                    others[name].append(batch[name])
                yield batch["members"]

        with contextlib.ExitStack() as stack:
            parquet.write_stream(self.draft.path("members.parquet"), members())

    def put(self, name: str, frame: pl.DataFrame) -> None:
        parquet.write(self.draft.path(f"{name}.parquet"), frame)

    def put_json(self, name: str, content: Mapping[str, Any], indent: int | None = None) -> None:
        self.draft.path(name).write_text(
            json.dumps(stamped(content), indent=indent, allow_nan=False) + "\n", encoding="utf-8"
        )


def stamped(content: Mapping[str, Any]) -> dict[str, Any]:
    return {**parquet.MARK, "format_version": FORMAT_VERSION, **content}


def write_part(files: Path, number: int, batch: Frames, scratch: Path) -> None:
    """One worker's share of each file. A task that is run twice, or killed, leaves no half of a part."""
    for name, frame in batch.items():
        folder = files / f"{name}.parquet{SUFFIX}"
        for place in (folder, scratch):
            place.mkdir(exist_ok=True)
        unfinished = scratch / uuid.uuid4().hex
        parquet.write(unfinished, frame)
        unfinished.replace(folder / f"part-{number:06}.parquet")
