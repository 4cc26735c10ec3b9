"""Finds the files of a census and makes each readable in slices."""

import contextlib
import dataclasses
import os
import re
import urllib.parse
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from inputs.census import copies, spreadsheets
from inputs.census.census_file import CensusFile, Origin, blaming_changes, reading, scan_parquet
from inputs.errors import InputError, Warnings
from inputs.files import formats, frames, hashes, paths
from inputs.files.paths import Place
from inputs.settings.sections import Census

# A path, a glob, or a Polars, pandas or Arrow table.
CensusSource = Any
_PARQUET_SUFFIXES = (".parquet", ".pq", ".parq")
_CENSUS_NAME = re.compile(
    r"(?i)\.(parquet|pq|parq|arrows?|feather|ipc|csv|tsv|xls[xmb]?|ods)(\.(gz|bz2|zst))?$"
)
_MANY_FILES, _SMALL_ROWS = 20, 50_000


class Found(NamedTuple):
    path: Place
    folders: tuple[str, ...]  # between the census's own folder and the file. They may name partitions.


def _head(path: Place) -> bytes:
    with path.open("rb") as file:
        return file.read(formats.HEAD_BYTES)


def _format_of(path: Path, name: str) -> str:
    """Returns a file's format, from its first bytes.

    A file that is named as Parquet but has lost its start counts as Parquet, so it is not reported as strange
    text.
    """
    head = _head(path)
    is_named_parquet = path.suffix.lower() in _PARQUET_SUFFIXES and not formats.is_known(head)
    return formats.PARQUET if is_named_parquet else formats.of(head, name)


def _holds_results(folder: Place) -> bool:
    with contextlib.suppress(OSError), (folder / "run.json").open("rb") as file:
        return b'"written_by": "pension-valuation"' in file.read(200)
    return False


def _check_apart(census: Place, results: Place) -> None:
    """Refuses a folder of results that the next run would read as part of the census.

    A folder of results within a census folder is passed over, but a glob takes whatever it matches.
    """
    written = (results, *(results / name for name in ("members.parquet", "summary.parquet")))
    if census.resolve() == results.resolve() or (
        not census.is_dir() and any(paths.would_match(census, output) for output in written)
    ):
        raise InputError(
            f"The next run would read the results in {results} as part of the census {census}. "
            "Choose an --out elsewhere."
        )


def _in_folder(folder: Place, results: "Place | None", warnings: Warnings) -> Iterator[Place]:
    """Yields the census files in a folder and its subfolders, and warns of files that are passed over."""
    for path in folder.iterdir():
        if path.name.startswith((".", "~$")):
            continue
        if path.is_dir() and (_holds_results(path) or (results and path.resolve() == results.resolve())):
            continue
        # Spark and its like keep their own records under such names, as in _SUCCESS.
        if path.name.startswith("_") and "=" not in path.name:
            if path.is_dir() or _CENSUS_NAME.search(path.name):
                warnings.add(
                    f"{path} was not read as part of the census, since its name begins with _. If it has "
                    "members, rename it. If not, move it, or give the census as a glob."
                )
        elif path.is_dir():
            yield from _in_folder(path, results, warnings)
        elif not path.is_fifo() and (_CENSUS_NAME.search(path.name) or _head(path).startswith(b"PAR1")):
            yield path
        else:
            warnings.add(
                f"{path} was not read as part of the census, since it is not Parquet, CSV, TSV or a workbook."
            )


def _natural_order(path: Place) -> list[Any]:
    """Returns a key that sorts the numbers in a path by value, so that part-2 comes before part-10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", str(path)))]


def find(source: str | os.PathLike[str], results: "Place | None", warnings: Warnings) -> list[Found]:
    """Returns the files that a path, a folder, a glob or a pipe gives, in their natural order."""
    location = paths.located(source)
    if copies.is_pipe(source) or location.is_file():
        return [Found(location, ())]
    if results is not None:
        _check_apart(location, results)
    if not isinstance(location, Path) and location.is_dir():
        location.list_below(all_levels=True)
    with reading(str(location)):
        files = {
            found
            for path in ([location] if location.is_dir() else paths.matches_of(location))
            for found in (_in_folder(path, results, warnings) if path.is_dir() else [path])
        }
    if not files:
        if not isinstance(location, Path):
            location.check_bucket()
        raise InputError(
            f"{location}: no census file is there. "
            "Give a Parquet, Arrow, CSV or Excel file, a folder of them, or a glob."
        )
    around: list[Place] = [location, *location.parents]
    depth = len(next(folder for folder in around if folder.is_dir()).parts)
    return [Found(path, path.parts[depth:-1]) for path in sorted(files, key=_natural_order)]


def _open_by_format(
    path: Path, name: str, options: Census, scratch: Path, warnings: Warnings
) -> list[CensusFile]:
    form = _format_of(path, name)
    if form in formats.COMPRESSIONS:
        path = copies.unpacked(path, form, name, scratch)
        form = _format_of(path, name)
        formats.check_unpacked(form, name)
    if form == formats.WORKBOOK:
        return spreadsheets.of_workbook(path, name, options, warnings)
    if form == formats.TEXT:
        return [spreadsheets.of_text(path, name, options, scratch, warnings)]
    if form == formats.ARROW:
        pieces = copies.of_arrow(path, name, scratch)
    else:
        pieces = [(path.absolute(), scan_parquet(path).select(pl.len()).collect().item())]
    types = dict(scan_parquet(pieces[0][0]).collect_schema())
    return [CensusFile(name, sum(rows for _, rows in pieces), types, list(types), pieces, form=form)]


def _open_file(
    found: Found, local: Path, options: Census, scratch: Path, warnings: Warnings
) -> list[CensusFile]:
    """Opens one file, and returns a `CensusFile` for each sheet that is read.

    `scratch` is a path, not yet in use, below which copies and rows are kept.
    """
    name = "standard input" if str(local) == copies.STANDARD_INPUT else str(found.path)
    with reading(name):
        path = copies.of_pipe(local, scratch) if copies.is_pipe(local) else local
        origin = Origin(name, path.absolute(), 0, hashes.stamp(path), {})
    with blaming_changes([origin]), reading(name):
        files = _open_by_format(path, name, options, scratch, warnings)
    for file in files:
        constants = _partition_values(found.folders, file.types)
        file.origins = [dataclasses.replace(origin, rows=file.rows, constants=constants)]
        file.types |= dict.fromkeys(constants, pl.String())
        file.headers += constants
    return files


def _partition_values(folders: Sequence[str], taken: Collection[str]) -> dict[str, str | None]:
    """Returns the columns that folders named column=value give, except for those in `taken`."""
    constants: dict[str, str | None] = {}
    for folder in folders:
        name, is_partition, value = map(urllib.parse.unquote, folder.partition("="))
        if is_partition and name not in taken and name not in constants:
            constants[name] = None if value in ("__HIVE_DEFAULT_PARTITION__", "NULL") else value
    return constants


def _footer(path: Path) -> Any:
    """Returns the metadata of a small Parquet file, or None for any other file.

    PyArrow reads it ten times as fast as a Polars scan does.
    """
    import pyarrow.parquet

    try:
        footer = pyarrow.parquet.read_metadata(path) if path.suffix.lower() in _PARQUET_SUFFIXES else None
    except (OSError, pyarrow.ArrowException):
        return None
    return footer if footer and footer.num_rows < _SMALL_ROWS else None


def _arrow_types(footer: Any) -> Any:
    return footer.schema.to_arrow_schema().remove_metadata()


def open_all(found: Sequence[Found], options: Census, scratch: Path, warnings: Warnings) -> list[CensusFile]:
    """Opens the files. Among many, consecutive small Parquet files with the same columns are read as one."""
    files: list[CensusFile] = []
    run_schema, may_join = None, len(found) > _MANY_FILES and not isinstance(options.default_status, dict)
    local = copies.on_this_machine([census_file.path for census_file in found], scratch / "store")
    for number, (entry, path) in enumerate(zip(found, local, strict=True)):
        with reading(str(path)):
            stamp, footer = (hashes.stamp(path), _footer(path)) if may_join else ((0, 0), None)
        if footer and run_schema is not None and _arrow_types(footer) == run_schema:
            file = files[-1]
            first_constants = file.origins[0].constants
            constants = _partition_values(entry.folders, file.types.keys() - first_constants.keys())
            if constants.keys() == first_constants.keys() and isinstance(file.data, list):
                file.origins.append(
                    Origin(str(entry.path), path.absolute(), footer.num_rows, stamp, constants)
                )
                file.data.append((path.absolute(), footer.num_rows))
                file.rows += footer.num_rows
                file.name = f"{file.origins[0].name} to {path.name}"
                continue
        files += _open_file(entry, path, options, scratch / f"file-{number}", warnings)
        run_schema = _arrow_types(footer) if footer else None
    return files


def of_exits(path: str | Path, options: Census, scratch: Path, warnings: Warnings) -> list[CensusFile]:
    """Opens the files of `census.exits`. Their sheet is chosen by `exits_sheet`, and not by `sheet`."""
    exit_warnings, exit_options = (
        Warnings(quiet=True),
        options.model_copy(update={"sheet": options.exits_sheet}),
    )

    def reworded(message: object) -> str:
        return re.sub(r"\bsheet = ", "exits_sheet = ", str(message))

    try:
        files = open_all(find(path, None, exit_warnings), exit_options, scratch, exit_warnings)
    except InputError as error:
        raise InputError(f"census.exits: {reworded(error)}") from None
    for message in exit_warnings.messages:
        warnings.add(reworded(message))
    for file in files:
        file.lists_exits = True
    return files


def in_memory(table: Any, name: str = "census") -> CensusFile:
    if isinstance(table, CensusFile):  # the engine's own, which is open already
        return table
    table = frames.as_polars(table, "The census")
    return CensusFile(name, len(table), dict(table.schema), table.columns, table, form="a table in memory")
