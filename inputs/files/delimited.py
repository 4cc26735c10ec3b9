"""Reads CSV and TSV as people save them: any separator, title rows, empty rows."""

import csv
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from inputs.errors import InputError, Warnings
from inputs.files import text

# How much a row looks like the header; 0 for not at all.
HeaderScore = Callable[[Sequence[str]], int]
TITLE_ROWS = 50
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Layout:
    separator: str
    titles: list[str]  # the lines above the header
    header: list[str]
    first_column: int = 0  # of the sheet, since a workbook's empty columns on the left are not read


def find_layout(lines: Iterable[str], score: HeaderScore) -> Layout:
    """The row and separator that give the best header; failing any, the first row that has cells."""
    head = list(itertools.islice(lines, TITLE_ROWS))
    best, best_score = Layout(",", [], []), (0, False, 0, 0)
    for number, line in enumerate(head):
        for separator in ",;\t|":
            try:
                cells = [
                    cell.strip()
                    for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                ]
            except csv.Error:
                continue
            rank = (score(cells), any(cells), -number, len(cells))
            if rank > best_score:
                best, best_score = Layout(separator, head[:number], cells), rank
    return best


def _frame(rows: Sequence[Sequence[str]], width: int) -> pl.DataFrame:
    return pl.DataFrame(rows, schema={str(place): pl.String for place in range(width)}, orient="row")


def _exact_frames(
    lines: Iterable[str], layout: Layout, source: str, warnings: Warnings
) -> Iterator[pl.DataFrame]:
    width, above = len(layout.header), len(layout.titles) + 1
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
    """Raises `Irregular` on anything that needs the care of `_exact_frames`."""
    import pyarrow
    import pyarrow.csv

    names = [str(place) for place in range(len(layout.header))]
    try:
        for batch in pyarrow.csv.open_csv(
            path,
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=len(layout.titles) + 1,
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


def tidy(frame: pl.DataFrame) -> pl.DataFrame:
    """Trim text, make blank cells null and drop empty rows."""
    if not frame.width:
        return frame
    trimmed = pl.col(pl.String).str.strip_chars()
    return frame.with_columns(pl.when(trimmed != "").then(trimmed)).filter(
        pl.any_horizontal(pl.all().is_not_null())
    )


def read_text(
    content: str, source: str, score: HeaderScore, warnings: Warnings
) -> tuple[Layout, pl.DataFrame]:
    """A small file. The frame's columns are named by their place."""
    layout = find_layout(io.StringIO(content, newline=""), score)
    if not layout.header:
        raise InputError(f"{source} is empty. It needs a header row and then the rows.")
    return layout, tidy(pl.concat(_exact_frames(io.StringIO(content, newline=""), layout, source, warnings)))


class LargeFile:
    """A file of any size, read a block at a time."""

    def __init__(self, path: Path, encoding: str | None, score: HeaderScore, warnings: Warnings) -> None:
        self._path, self._warnings = path, warnings
        with path.open("rb") as raw:
            self._encoding = encoding or text.encoding_of(
                iter(lambda: raw.read(1 << 22), b""), str(path), warnings
            )
        self.layout = find_layout(self._lines(), score)
        if not self.layout.header:
            raise InputError(f"{path} is empty. A census needs a header row.")

    def _lines(self) -> Iterator[str]:
        try:
            with self._path.open(encoding=self._encoding, newline="") as lines:
                yield from iter(lambda: lines.readline(1 << 24), "")
        except (UnicodeError, LookupError):
            raise text.undecodable(str(self._path), self._encoding) from None

    def frames(self, quick: bool) -> Iterator[pl.DataFrame]:
        try:
            if quick:
                yield from _quick_frames(self._path, self._encoding, self.layout)
            else:
                yield from _exact_frames(self._lines(), self.layout, str(self._path), self._warnings)
        except UnicodeError:
            raise text.undecodable(str(self._path), self._encoding) from None
