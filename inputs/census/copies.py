"""Copies a census that cannot be read in slices where it is: one on a pipe, compressed, or in Arrow.

The copies hold members' data, so they lie in the run's scratch folder, which is removed at its end.
"""

import contextlib
import os
import re
import sys
from pathlib import Path

from inputs import limits
from inputs.errors import InputError
from inputs.files import formats

STANDARD_INPUT = "-"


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


def unpacked(path: Path, compression: str, name: str, scratch: Path) -> Path:
    copy = new_folder(scratch) / "unpacked"
    most_bytes = max(limits.UNPACKED_BYTES, limits.TIMES_PACKED * path.stat().st_size)
    with path.open("rb") as packed, copy.open("wb") as file:
        file.writelines(formats.unpacked(packed, compression, name, most_bytes))
    return copy


def of_arrow(path: Path, name: str, scratch: Path) -> Path:
    """The same table as Parquet."""
    import pyarrow
    import pyarrow.parquet

    copy = new_folder(scratch) / "rows"
    with path.open("rb") as content:
        batches = formats.arrow_batches(content, name)
        schema = next(batches).schema
        try:
            with pyarrow.parquet.ParquetWriter(copy, schema, compression="lz4") as writer:
                for batch in batches:
                    writer.write_batch(batch)
        except pyarrow.ArrowNotImplementedError as error:
            raise InputError(f"{name} has a column that cannot be read: {error}. Remove it.") from None
    return copy
