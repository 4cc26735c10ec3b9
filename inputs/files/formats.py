"""Tells a file's format from its first bytes, whatever its name, and unpacks one that is compressed."""

import re
from collections.abc import Iterator
from typing import IO, Any

import polars as pl

from inputs.errors import InputError
from inputs.files import text

PARQUET, ARROW, WORKBOOK, TEXT = "Parquet", "Arrow", "workbook", "text"
COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY", "zstd": rb"\x28\xb5\x2f\xfd"}
HEAD_BYTES = 1024
_ROWS_AT_ONCE = 1 << 17
UNPACK = "Unpack it, and give the file or the folder that it holds."
_EXPORT = "Export the table as CSV or Parquet, and give that file."
_READ = {
    PARQUET: rb"PAR1",
    ARROW: rb"ARROW1|\xff{4}",
    WORKBOOK: rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    **COMPRESSIONS,
}
_ARCHIVE = "an archive of a kind that is not read"
_NOT_READ = {
    "a SQLite database": rb"SQLite format 3",
    "a DuckDB database": rb".{8}DUCK[^ -~]",
    "an Access database": rb".{4}Standard (Jet|ACE) DB",
    "a dBase or FoxPro database": rb"[\x03\x30\x31\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0",
    "a dump of a database": rb"PGDMP|TAPE\0|(--\s+)+(MySQL|MariaDB|PostgreSQL database) dump|PRAGMA \w+=",
    "a PDF document": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff",
    "an encrypted Parquet file": rb"PARE[^ -~]",
    "JSON": rb"""(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:""",
    _ARCHIVE: rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|.{257}ustar[\0 ]",
}


def not_a_table(source: str, kind: str, cure: str = _EXPORT) -> InputError:
    return InputError(f"{source} is {kind}. Only Parquet, Arrow, CSV and workbooks are read. {cure}")


def _matching(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, start in signatures.items() if re.match(start, head, re.DOTALL)), None)


def is_known(head: bytes) -> bool:
    return bool(_matching(_READ | _NOT_READ, head))


def of(head: bytes, source: str) -> str:
    """Returns PARQUET, ARROW, WORKBOOK, TEXT or a compression, from the file's first bytes in `head`.

    Any other kind of file is an error.
    """
    if form := _matching(_READ, head):
        return form
    if kind := _matching(_NOT_READ, head):
        raise not_a_table(source, kind, UNPACK if kind == _ARCHIVE else _EXPORT)
    if text.is_binary(head):
        raise not_a_table(source, "not text, and may be a database or a statistics program's own file")
    return TEXT


def check_unpacked(form: str, source: str) -> None:
    """Refuses a file that is compressed twice. `form` is its format after it was unpacked once."""
    if form in COMPRESSIONS:
        raise not_a_table(source, "compressed twice", UNPACK)


def unpacked(packed: IO[bytes], compression: str, source: str, most_bytes: int) -> Iterator[bytes]:
    import pyarrow

    size = 0
    try:
        with pyarrow.CompressedInputStream(packed, compression) as stream:
            while block := stream.read(1 << 22):
                if (size := size + len(block)) > most_bytes:
                    raise InputError(
                        f"{source} unpacks to more than the limit of {most_bytes:,} bytes. "
                        "Check that it is the right file, and unpack it yourself."
                    )
                yield block
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(f"{source} cannot be unpacked: {error}. Check that the file is whole.") from None


def arrow_frames(content: IO[bytes], source: str) -> Iterator[pl.DataFrame]:
    """Yields the rows of an Arrow file or stream, in at least one frame. Small batches are joined."""
    import pyarrow
    import pyarrow.ipc

    try:
        is_file = content.read(6) == b"ARROW1"
        content.seek(0)
        reader = pyarrow.ipc.open_file(content) if is_file else pyarrow.ipc.open_stream(content)
        waiting, rows = list[Any](), 0
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
            if rows >= _ROWS_AT_ONCE:
                yield pl.DataFrame(pyarrow.Table.from_batches(waiting))
                waiting, rows = [], 0
            batch.validate(full=True)
            waiting.append(batch)
            rows += len(batch)
        yield pl.DataFrame(pyarrow.Table.from_batches(waiting, reader.schema))
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(
            f"{source} cannot be read as Arrow: {error}. Check that the file is whole."
        ) from None
