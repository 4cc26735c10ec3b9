"""Reads CSV and TSV as people save them: any separator, title rows, empty rows."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files import grid, header_row, text
from inputs.files.grid import TITLE_ROWS, Grid
from inputs.files.header_row import Header, HeaderScore

# Given the rows and the columns so far, it raises an error if they are too many.
SizeCheck = Callable[[int, int], None]
_ROWS_AT_ONCE = 100_000
_SEPARATORS = ",;\t|"
_KEY = r" *[<>≤≥]?=?\d+([-+.,]\d*|([-/]\d+){2})?(?i:[my])?"  # an age, a band, a term or a date
_ALIGNED = re.compile(_KEY + r"( +([-+]?[\d.][\w.,+%‰-]*(?<!,)|-))+ *\r?\n?")
_MAY_BE_ROW = re.compile(r"\s*([<>≤≥\d].*[\d%‰]|\d+\+?|(?i:under|over|di ?(atas|bawah)) .*\d)\s*")


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Header
    lines_above: int  # the number of lines before the first row of data


def _first_rows(lines: Sequence[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Returns the rows of these lines, and how many lines precede each row and the end of the last.

    The two counts differ where a quoted cell holds several lines.
    """
    reader, rows, ends = csv.reader(lines, delimiter=separator, skipinitialspace=True), [], [0]
    with contextlib.suppress(csv.Error):
        for cells in reader:
            rows.append([" ".join(cell.split()) for cell in cells])
            ends.append(reader.line_num)
    return rows, ends


def find_layout(lines: Iterable[str], score: HeaderScore) -> Layout:
    """Returns the layout of a text file, with the separator that gives the best header."""
    head, layouts = list(itertools.islice(lines, TITLE_ROWS)), []
    for separator in _SEPARATORS:
        rows, ends = _first_rows(head, separator)
        header = header_row.find(rows, score)
        layouts.append(Layout(separator, header, ends[header.stop]))
    return max(
        layouts,
        key=lambda layout: (layout.header.score, -len(layout.header.titles), len(layout.header.names)),
    )


def _frame(rows: Sequence[Sequence[str]], width: int) -> pl.DataFrame:
    return pl.DataFrame(rows, schema={str(place): pl.String for place in range(width)}, orient="row")


def _exact_frames(
    lines: Iterable[str], layout: Layout, source: str, warnings: Warnings
) -> Iterator[pl.DataFrame]:
    """Yields the rows in blocks through Python's own reader, which is slow but names the line of a fault."""
    width, above = len(layout.header.names), layout.lines_above
    reader = csv.reader(
        itertools.islice(lines, above, None), delimiter=layout.separator, skipinitialspace=True
    )
    rows: list[list[str]] = []
    line = above + 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{source}, line {line:,}: it has {len(cells)} cells but the header has {width}. "
                    f"Put quotes round any value that holds {layout.separator!r}."
                )
            if reader.line_num + above > line and any(
                cell.count(layout.separator) >= width - 1 and ("\n" in cell or "\r" in cell) for cell in cells
            ):
                raise InputError(
                    f"{source}, line {line:,}: a quote opens here and swallows the next lines. "
                    "Close or remove it."
                )
            if len(cells) < width and any(cell.strip() for cell in cells):
                warnings.add(
                    f"{source}: some lines have fewer cells than the header. "
                    "Their last cells were read as empty."
                )
            rows.append((cells + [""] * width)[:width])
            line = reader.line_num + above + 1
            if len(rows) == _ROWS_AT_ONCE:
                yield _frame(rows, width)
                rows = []
    except csv.Error as error:
        raise InputError(f"{source}, line {line:,}: {error}. Look for a quote that is not closed.") from None
    yield _frame(rows, width)


def _quick_frames(path: Path, encoding: str, layout: Layout) -> Iterator[pl.DataFrame]:
    """Yields the rows in blocks through PyArrow. Raises `Irregular` if the file needs `_exact_frames`."""
    import pyarrow
    import pyarrow.csv

    names = [str(place) for place in range(len(layout.header.names))]
    try:
        for batch in pyarrow.csv.open_csv(
            pyarrow.input_stream(path, compression=None),  # the name's ending does not say how it is packed
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=layout.lines_above,
                encoding=encoding.removesuffix("-sig"),
                block_size=1 << 22,
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        ):
            frame = pl.DataFrame(batch)
            if frame.select(pl.any_horizontal(pl.all().str.contains('["\r\n]').any())).item():
                raise Irregular
            yield frame
    except pyarrow.ArrowException:
        raise Irregular from None


class Irregular(Exception):
    """The file has ragged lines or odd quotes, so it must be read again with `quick=False`."""


def unquoted(frame: pl.DataFrame) -> pl.DataFrame:
    """Removes the marks with which exports keep a cell as text: '007', '007 or ="007"."""
    marked = [
        column.name for column in frame if (column.str.starts_with("'") | column.str.starts_with('="')).any()
    ]
    return frame.with_columns(
        pl.selectors.by_name(marked).str.replace(r"""^(?:'(.*)'|'(\d.*)|="(.*)")$""", "$1$2$3")
    )


def _is_aligned(lines: list[str]) -> bool:
    """Whether most lines are figures with only spaces between them, under a header with no separator."""
    rows = [number for number, line in enumerate(lines) if _ALIGNED.fullmatch(line)]
    if not rows or {*lines[max(rows[0] - 1, 0)]} & {*_SEPARATORS}:
        return False
    return 2 * len(rows) > len(lines) - rows[0]


def _aligned_grid(content: str, source: str, check_size: SizeCheck) -> Grid:
    """Returns the grid of a file whose columns are aligned with spaces.

    Every row must have every cell, since nothing else shows which one is empty.
    """
    lines = content.splitlines()
    first = next(line for line in lines if _ALIGNED.fullmatch(line))
    width, rows = len(first.split()), []
    header = max((at for at in range(lines.index(first)) if re.search(r"\w", lines[at])), default=None)
    check_size(len(lines), width)
    for number, line in enumerate(lines):
        # A header may have a space in it, if two spaces stand between the headers.
        splits = (line.split(), re.split(r"\s{2,}", line.strip()))
        cells = next((split for split in splits if len(split) == width), None)
        if cells is None and (number == header or (number > (header or 0) and _MAY_BE_ROW.fullmatch(line))):
            raise InputError(
                f"{source}, line {number + 1:,}: the columns are aligned with spaces, but this line has "
                f"{len(splits[0])} cells where the first row has {width}. Write a dot in each empty cell and "
                "two spaces between headers, or separate the cells with commas."
            )
        is_title = header is not None and number < header
        rows.append(cells if cells and not is_title else [line, *[""] * (width - 1)])
    return Grid(grid.trimmed(_frame(rows, width)))


def read_grid(content: str, source: str, check_size: SizeCheck) -> Grid:
    """Returns all the cells of a small text file.

    A comma may be a decimal mark, so any other separator that most lines have is preferred.
    """
    lines = [
        line for line in itertools.islice(io.StringIO(content, newline=""), 4 * TITLE_ROWS) if line.strip()
    ]
    if _is_aligned(lines):
        return _aligned_grid(content, source, check_size)
    common = [
        separator for separator in _SEPARATORS if 2 * sum(separator in line for line in lines) > len(lines)
    ] or [","]
    reader = csv.reader(io.StringIO(content, newline=""), delimiter=common[-1], skipinitialspace=True)
    frames = [pl.DataFrame()]
    try:
        while rows := list(itertools.islice(reader, _ROWS_AT_ONCE)):
            width = max(1, *map(len, rows))
            check_size(sum(map(len, frames)) + len(rows), max(width, *(frame.width for frame in frames)))
            frames.append(_frame([[*row, *[""] * (width - len(row))] for row in rows], width))
    except csv.Error as error:
        raise InputError(
            f"{source}, line {reader.line_num:,}: {error}. Look for a quote that is not closed."
        ) from None
    return Grid(grid.trimmed(pl.concat(frames, how="diagonal")))


class LargeFile:
    """A delimited text file of any size, which is read a block at a time."""

    def __init__(
        self, path: Path, name: str, encoding: str | None, score: HeaderScore, warnings: Warnings
    ) -> None:
        self._path, self._name, self._warnings = path, name, warnings
        with path.open("rb") as raw:
            self.encoding = encoding or text.encoding_of(iter(lambda: raw.read(1 << 22), b""), name, warnings)
        self.layout = find_layout(self._lines(), score)
        if not self.layout.header.names:
            raise InputError(f"{name} is empty. A census needs a header row.")

    @property
    def ends_a_line(self) -> bool:
        with self._path.open("rb") as raw:
            raw.seek(max(self._path.stat().st_size - 4, 0))
            return raw.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    def _lines(self) -> Iterator[str]:
        try:
            with self._path.open(encoding=self.encoding, newline="") as lines:
                yield from iter(lambda: lines.readline(1 << 24), "")
        except (UnicodeError, LookupError):
            raise text.undecodable(self._name, self.encoding) from None

    def frames(self, quick: bool) -> Iterator[pl.DataFrame]:
        try:
            if quick:
                yield from _quick_frames(self._path, self.encoding, self.layout)
            else:
                yield from _exact_frames(self._lines(), self.layout, self._name, self._warnings)
        except UnicodeError:
            raise text.undecodable(self._name, self.encoding) from None
