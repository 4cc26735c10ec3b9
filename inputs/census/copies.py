"""Copies a census that cannot be read in slices where it is: on a pipe, in a store, compressed, or in Arrow.

The copies hold members' data, so they lie in the run's scratch folder, which is removed at its end.
"""

import contextlib
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from inputs import limits
from inputs.census.census_file import reading
from inputs.errors import InputError
from inputs.files import formats
from inputs.files.paths import Place

STANDARD_INPUT = "-"
_LONGEST_NAME = 120


def new_folder(scratch: Path) -> Path:
    scratch.parent.mkdir(mode=0o700, exist_ok=True)  # it may be in the shared temporary folder
    scratch.mkdir(mode=0o700, exist_ok=True)
    return scratch.absolute()


def is_pipe(source: object) -> bool:
    """Whether this names a stream, which can be read only once and only by this process."""
    if not isinstance(source, str | os.PathLike):
        return False
    named = re.fullmatch(r"-|/dev/stdin|/(dev|proc/self)/fd/\d+", os.fspath(source))
    return bool(named) or Path(source).is_fifo()


def of_pipe(source: str | os.PathLike[str], scratch: Path) -> Path:
    """Copies all that comes through a pipe to a file in `scratch`, and returns that file's path."""
    copy, name = new_folder(scratch) / "census", os.fspath(source)
    with contextlib.ExitStack() as stack:
        is_standard = name in (STANDARD_INPUT, "/dev/stdin")
        pipe = sys.stdin and sys.stdin.buffer if is_standard else stack.enter_context(Path(name).open("rb"))
        if pipe and not pipe.isatty():
            # One read at a time, since Python sees a signal only between them.
            file = stack.enter_context(copy.open("wb"))
            while block := os.read(pipe.fileno(), 1 << 20):
                file.write(block)
    if not copy.exists() or not copy.stat().st_size:
        raise InputError(f"{name}: no census came through the pipe. Check the command that should write it.")
    return copy


def on_this_machine(places: Sequence[Place], scratch: Path) -> list[Path]:
    """Returns a local path for each file. Files in an object store are downloaded, and keep their names."""
    remote = [place for place in places if not isinstance(place, Path)]
    if not remote:
        return [place for place in places if isinstance(place, Path)]
    folder = new_folder(scratch)
    local = [
        folder / str(number) / re.sub(r"[\\:]", "_", place.name)[-_LONGEST_NAME:]
        for number, place in enumerate(remote)
    ]

    def fetch(number: int) -> None:
        local[number].parent.mkdir()
        with reading(str(remote[number])):
            remote[number].download(local[number])

    remote[0].in_parallel(fetch, range(len(remote)))
    return local


def unpacked(path: Path, compression: str, name: str, scratch: Path) -> Path:
    copy = new_folder(scratch) / "unpacked"
    most_bytes = max(limits.UNPACKED_BYTES, limits.TIMES_PACKED * path.stat().st_size)
    with path.open("rb") as packed, copy.open("wb") as file:
        file.writelines(formats.unpacked(packed, compression, name, most_bytes))
    return copy


def keep(rows: pl.DataFrame, piece: Path) -> tuple[Path, int]:
    """Saves rows as a Parquet piece, and returns its path and its length.

    Python writes the file, and not Polars, so that a full disk is not blamed on the census.
    """
    content = io.BytesIO()
    rows.write_parquet(content, compression="lz4", statistics=False)
    piece.write_bytes(content.getbuffer())
    return piece, len(rows)


def of_arrow(path: Path, name: str, scratch: Path) -> list[tuple[Path, int]]:
    """Converts an Arrow file to one or more Parquet pieces, and returns the path and length of each."""
    folder, pieces = new_folder(scratch), list[tuple[Path, int]]()
    with path.open("rb") as content:
        for rows in formats.arrow_frames(content, name):
            pieces.append(keep(rows, folder / f"{len(pieces)}.rows"))
    return pieces
