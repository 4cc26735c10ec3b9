"""A small table of cells under headers, from CSV, a workbook or Parquet."""

import io
import re
from collections.abc import Sequence

import polars as pl

from inputs import limits
from inputs.errors import InputError, Warnings, shown, suggestion
from inputs.files import amounts, delimited, text, workbook
from inputs.files.names import plain
from inputs.tables.table import UNITS, Part, Table

_KEYS = {
    "entry_age": "entry_age issue_age usia_masuk",
    "age": "age x usia umur usia_x age_x umur_x attained_age usia_tahun age_years",
    "service": "service masa_kerja",
    "year": "year tahun",
    "term": "term tenor maturity years jangka_waktu term_years tenor_tahun",
    "path": "path scenario",
    "sex": "sex gender jenis_kelamin",
}
_KEY_OF = {alias: key for key, aliases in _KEYS.items() for alias in aliases.split()}
_SEX_WORDS = {
    "male": "male males men m pria laki lakilaki",
    "female": "female females women f wanita perempuan",
}
SEX_OF = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_NOT_VALUES = ("no", "index_level_0", "note", "notes", "remarks", "source", "keterangan", "catatan", "sumber")
_PER_MILLE = re.compile(r"‰|per[ _]?mil|per[ _]?seribu|(?<![\d.,])1[., ]?000(?![.,]?\d)", re.IGNORECASE)
_PER_MILLE_TITLE = re.compile(r"‰|per ?mil|per ?seribu|per 1[., ]?000(?![.,]?\d)|1000 ?q", re.IGNORECASE)
_PERCENT = re.compile(r"(?<![\d ])\s*%|^%|percent|per[ _]cent|persen|pct", re.IGNORECASE)


def _score(cells: Sequence[str]) -> int:
    return 2 * any(plain(cell) in _KEY_OF for cell in cells) * (len(cells) > 1)


def words(header: str) -> list[str]:
    return plain(header).split("_")


def sex_named(header: str) -> str | None:
    return next((SEX_OF[word] for word in words(header) if word in SEX_OF), None)


def _holds_values(header: str, column: pl.Series) -> bool:
    """Notes and row numbers do not. A sex's column does even when empty, or the other's would stand in."""
    has_figures = (
        column.str.contains(r"\d").any() if column.dtype == pl.String else column.is_not_null().any()
    )
    return bool(sex_named(header) or (has_figures and header and plain(header) not in _NOT_VALUES))


def _place_of(wanted: str, layout: delimited.Layout, source: str) -> int:
    """A header, or else a spreadsheet's letter."""
    headers = layout.header
    places = [place for place, header in enumerate(headers) if header == wanted]
    places = places or [
        place for place, header in enumerate(headers) if header and plain(header) == plain(wanted)
    ]
    if len(places) > 1:
        raise InputError(
            f'{source} has more than one column {shown(wanted)}. Give its letter, as column = "D".'
        )
    if not places and re.fullmatch(r"[A-Za-z]{1,3}", wanted):
        letters = wanted.upper().encode()[::-1]
        place = (
            sum((letter - 64) * 26**power for power, letter in enumerate(letters)) - 1 - layout.first_column
        )
        places = [place] if 0 <= place < len(headers) else []
    if not places:
        raise InputError(
            f"{source} has no column {shown(wanted)}. {suggestion(wanted, filter(None, headers))}"
        )
    return places[0]


class Sheet:
    def __init__(
        self, content: bytes, source: str, warnings: Warnings, part: Part, most_rows: int = limits.TABLE_ROWS
    ) -> None:
        self.source, self._unit = source, part.unit
        if part.sheet and not content.startswith(workbook.SIGNATURES):
            raise InputError(
                f"{source} is not a workbook, so it has no sheet {shown(part.sheet)}. Remove sheet."
            )
        if content.startswith(b"PAR1"):
            try:
                frame = pl.read_parquet(io.BytesIO(content), n_rows=most_rows + 1)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise InputError(f"{source} cannot be read as Parquet: {error}. Write it again.") from None
            layout = delimited.Layout("", [], frame.columns)
        elif content.startswith(workbook.SIGNATURES):
            layout, frame = workbook.read(content, source, _score, part.sheet)
        else:
            layout, frame = delimited.read_text(
                text.decode(content, source, warnings), source, _score, warnings
            )
        if not 0 < len(frame) <= most_rows:
            raise InputError(
                f"{source} has {len(frame):,} rows. "
                f"A table needs at least one, and at most the limit of {most_rows:,}."
            )
        self._title = " ".join(layout.titles)
        self.keys: dict[str, pl.Series] = {}
        self.values: dict[str, pl.Series] = {}
        keys = [_KEY_OF.get(plain(header)) for header in layout.header]
        if part.any_key and not {"age", "service", "entry_age"} & set(keys):
            keys[0] = "service"  # whose rates hold from each key on
        self.has_chosen_column = part.column is not None
        chosen = _place_of(part.column, layout, source) if part.column else None
        for place, (header, key, column) in enumerate(zip(layout.header, keys, frame, strict=True)):
            if chosen is not None and place != chosen and (not key or (key in self.keys and place > chosen)):
                continue
            if place == chosen:
                self.values[header or str(part.column)] = column
                continue
            # Of tables that stand side by side, each has its keys on its left.
            if key and chosen is not None:
                self.keys.pop(key, None)
            if (key or header) in (self.keys if key else self.values):
                raise InputError(f"{source} has more than one column for {shown(key or header)}. Keep one.")
            if key:
                self.keys[key] = column
            elif _holds_values(header, column):
                self.values[header] = column

    def _numbers(self, name: str, column: pl.Series, large: bool = False) -> pl.Series:
        def settle(value: str) -> str:
            marks = amounts.marks_in(other for other in self.values.values() if other.dtype == pl.String)
            if len(marks) != 1:
                raise amounts.ambiguous(
                    self.source, name, value, "Write the numbers without thousands marks."
                )
            return marks.pop()

        numbers = amounts.parse(column, settle if large else None)
        unread = (column.is_not_null() & ~numbers.is_finite().fill_null(False)).arg_true()
        if len(unread):
            raise InputError(
                f"{self.source}, row {unread[0] + 1}: "
                f"{name} {shown(column[unread[0]])} is not a number. Correct it."
            )
        return numbers

    def key(self, name: str, whole: bool = True, blanks: bool = False) -> pl.Series:
        if name not in self.keys:
            raise InputError(f"{self.source} has no {name} column. Name it {name} in the header row.")
        column = self.keys[name]
        if column.dtype == pl.String:
            # The last age is often written as 110+, and rows past the select period as ultimate.
            column = column.str.strip_chars_end("+").replace(["ultimate", "ult"], None)
        numbers = self._numbers(name, column)
        wrong = (
            ((numbers < 0) | (numbers > 1e6) | ((numbers != numbers.floor()) & whole))
            .fill_null(not blanks)
            .arg_true()
        )
        if len(wrong):
            raise InputError(
                f"{self.source}, row {wrong[0] + 1}: {name} is {shown(column[wrong[0]] or '')}. "
                "Give a whole number, 0 or more."
            )
        return numbers

    def counts(self, header: str) -> pl.Series:
        return self._numbers(header, self.values[header], large=True)

    def rates(self, header: str) -> pl.Series:
        """Fractions, whatever unit the cells, the header or a title row give."""
        column = self.values[header]
        numbers = self._numbers(header, column)
        if column.dtype == pl.String and column.str.contains("[%‰]").any():
            if (~column.str.contains("[%‰]") & (numbers != 0)).any():
                raise InputError(
                    f"{self.source}: only some cells of {header} have a % or ‰ sign. Write them all alike."
                )
            return numbers
        if self._unit:
            return numbers / UNITS[self._unit]
        for label, per_mille in ((header, _PER_MILLE), (self._title, _PER_MILLE_TITLE)):
            if per_mille.search(label):
                return numbers / 1000
            if _PERCENT.search(label) or (label is header and "%" in header):
                return numbers / 100
        return numbers

    def table(self, axes: tuple[str, ...], keys: list[pl.Series], values: pl.Series) -> Table:
        rows = [row for row in zip(*keys, values, strict=True) if row[-1] is not None]
        seen = set()
        for row in rows:
            if row[:-1] in seen:
                place = ", ".join(
                    f"{axis} {key:g}" for axis, key in zip(axes, row, strict=False) if key is not None
                )
                raise InputError(f"{self.source} has {place} more than once. Keep one row for it.")
            seen.add(row[:-1])
        cells = [row for row in rows if None not in row]
        if not cells:
            raise InputError(f"{self.source} has a column with no values. Fill it in.")
        ultimate: list[tuple[float, ...]] = [(row[axes.index("age")], row[-1]) for row in rows if None in row]
        return Table(self.source, axes, cells, ultimate)
