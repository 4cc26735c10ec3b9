"""Reads tables from CSV, workbooks and Parquet: rates, service tables, yield curves and paths of returns."""

import dataclasses
import io
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from inputs import amounts, delimited, limits, text, workbook
from inputs.errors import InputError, Warnings, shown
from inputs.headers import plain
from inputs.table import Table

EXITS = ("death", "withdrawal", "disability", "retirement")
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
_SEX_OF = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_NOT_VALUES = ("no", "index_level_0", "note", "notes", "remarks", "source", "keterangan", "catatan", "sumber")
_PER_MILLE = re.compile(r"‰|per[ _]?mil|per[ _]?seribu|(?<![\d.,])1[., ]?000(?![.,]?\d)", re.IGNORECASE)
_PER_MILLE_TITLE = re.compile(r"‰|per ?mil|per ?seribu|per 1[., ]?000(?![.,]?\d)|1000 ?q", re.IGNORECASE)
_PERCENT = re.compile(r"(?<![\d ])\s*%|^%|percent|per[ _]cent|persen|pct", re.IGNORECASE)


def _score(cells: Sequence[str]) -> int:
    return 2 * any(plain(cell) in _KEY_OF for cell in cells) * (len(cells) > 1)


def _words(header: str) -> list[str]:
    return plain(header).split("_")


def _sex_named(header: str) -> str | None:
    return next((_SEX_OF[word] for word in _words(header) if word in _SEX_OF), None)


def _holds_values(header: str, column: pl.Series) -> bool:
    """Notes and row numbers do not. A sex's column does even when empty, or the other's would stand in."""
    has_figures = (
        column.str.contains(r"\d").any() if column.dtype == pl.String else column.is_not_null().any()
    )
    return bool(_sex_named(header) or (has_figures and header and plain(header) not in _NOT_VALUES))


class Sheet:
    """A small table of cells under headers."""

    def __init__(
        self, content: bytes, source: str, warnings: Warnings, most_rows: int = limits.TABLE_ROWS
    ) -> None:
        self.source = source
        if content.startswith(b"PAR1"):
            try:
                frame = pl.read_parquet(io.BytesIO(content), n_rows=most_rows + 1)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise InputError(f"{source} cannot be read as Parquet: {error}. Write it again.") from None
            layout = delimited.Layout("", [], frame.columns)
        elif content.startswith(workbook.SIGNATURES):
            layout, frame = workbook.read(content, source, _score)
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
        for header, column in zip(layout.header, frame, strict=True):
            key = _KEY_OF.get(plain(header))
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


def _is_lives(header: str) -> bool:
    return _words(header)[0] in ("l", "lx") or "lx" in _words(header)


def _rate_column(sheet: Sheet, sex: str) -> str:
    """The column of values for one sex. A full life table has several, and its q is taken."""
    sexes = {header: _sex_named(header) for header in sheet.values}
    pair = {_words(header)[-1]: header for header in sheet.values if plain(header)}
    for male, female in (("l", "p"), ("p", "w")):
        if set(pair) == {male, female}:
            return pair[male if sex == "male" else female]
    headers = [header for header in sheet.values if sexes[header] == sex]
    headers = headers or [
        header for header in sheet.values if len(set(sexes.values())) == 1 or sexes[header] is None
    ]
    for preferred in (
        lambda header: re.search(r"(^|_|1000)qx?(_|$)", plain(header)),
        _is_lives,
        lambda _: True,
    ):
        chosen = [header for header in headers if preferred(header)]
        if len(chosen) == 1 and _words(chosen[0])[0] not in ("p", "px", "d", "dx", "ex"):
            return chosen[0]
    raise InputError(
        f"{sheet.source}: it is not clear which of the columns {shown(list(sheet.values))} "
        f"holds the {sex} rates. "
        "Give one column of values, or male and female. A select table has a row for each entry_age and age."
    )


def _from_lives(table: Table) -> Table:
    ages, lives = (
        np.array(sorted(cell for cell in table.cells if cell[-1] != 0))
        .reshape(-1, len(table.axes) + 1)
        .T[[0, -1]]
    )
    if (
        table.axes != ("age",)
        or not len(ages)
        or (np.diff(ages) != 1).any()
        or (np.diff(lives) > 0).any()
        or lives[-1] < 0
    ):
        raise InputError(
            f"{table.source}: a column of l must have every age once, and never rise. Correct it, or give q."
        )
    return Table(
        table.source,
        table.axes,
        list(zip(ages.tolist(), [*(1 - lives[1:] / lives[:-1]).tolist(), 1.0], strict=True)),
    )


def read_rates(sheet: Sheet) -> dict[str, Table]:
    axes = tuple(axis for axis in ("entry_age", "age", "service", "year") if axis in sheet.keys)
    axes = axes[:2] if axes == ("entry_age", "age", "service") else axes
    if axes not in (
        ("age",),
        ("service",),
        ("entry_age", "age"),
        ("entry_age", "service"),
        ("age", "service"),
        ("age", "year"),
    ):
        raise InputError(
            f"{sheet.source} needs an age column, and may add one of entry_age, service and year. "
            "Name them in its header row."
        )
    keys = [sheet.key(axis, blanks=axis in ("entry_age", "service") and "age" in axes) for axis in axes]
    years = [header for header in sheet.values if re.fullmatch(r"(19|20)\d\d\+?", header)]
    tables = {}
    for sex in ("male", "female"):
        if axes == ("age",) and years and len(years) == len(sheet.values):
            cells: list[tuple[float, ...]] = [
                (age, float(year[:4]), rate)
                for year in years
                for age, rate in sheet.table(axes, keys, sheet.rates(year)).cells
            ]
            tables[sex] = Table(sheet.source, ("age", "year"), cells)
            continue
        header = _rate_column(sheet, sex)
        lives = _is_lives(header) and {plain(other) for other in sheet.values} != {"l", "p"}
        values = sheet.counts(header) if lives else sheet.rates(header)
        if "sex" in sheet.keys:
            values = values.set(
                pl.Series([_SEX_OF.get(_words(cell)[0]) != sex for cell in sheet.keys["sex"]]), None
            )
        table = sheet.table(axes, keys, values)
        tables[sex] = dataclasses.replace(_from_lives(table) if lives else table, sex=_sex_named(header))
    return tables


def read_service_table(sheet: Sheet) -> dict[str, Table]:
    """The dependent rate of each exit."""
    headers = {"l" if plain(header) in ("lx", "l_x") else plain(header): header for header in sheet.values}
    if "l" not in headers or not set(headers) <= {"l", *EXITS}:
        raise InputError(
            f"{sheet.source} has the columns {shown(list(sheet.values))}. "
            f"A service table has age, l, {', '.join(EXITS)}."
        )
    ages, lives = sheet.key("age"), sheet.counts(headers["l"]).fill_null(0)
    exits = {
        name: sheet.counts(headers[name]).fill_null(0) if name in headers else lives * 0 for name in EXITS
    }
    left = lives - pl.DataFrame(exits).sum_horizontal()
    following = dict(zip(ages, lives, strict=True))
    # Printed tables round each of the five figures.
    rounding = 2.5 if lives.max() > 100 else 1e-4  # type: ignore[operator]
    for age, remaining in zip(ages, left, strict=True):
        if remaining < -rounding or abs(following.get(age + 1, remaining) - remaining) > rounding:
            raise InputError(
                f"{sheet.source}, age {age:g}: l less the exits is {remaining:g}, which is not the next "
                "age's l. Give numbers of lives, not rates."
            )
    return {
        name: sheet.table(("age",), [ages], (count / lives).fill_nan(None)) for name, count in exits.items()
    }


def read_curve(sheet: Sheet) -> dict[str, Table]:
    if len(sheet.values) != 1 or not {"term", "year"} & set(sheet.keys):
        raise InputError(
            f"{sheet.source} must have a term column, in years, and one column of rates. "
            "Name them in its header row."
        )
    terms = sheet.key("term" if "term" in sheet.keys else "year", whole=False)
    table = sheet.table(("term",), [terms], sheet.rates(next(iter(sheet.values))))
    for term, rate in table.cells:
        if not -0.5 <= rate < 1 or term > 200:
            raise InputError(
                f"{sheet.source}: the rate at term {term:g} is {rate:g}. "
                "Give terms in years and rates as fractions, or put % in the header."
            )
    return {"spot": table}


def read_paths(sheet: Sheet, years: int) -> np.ndarray:
    """Returns by path and year, from the columns path, year and return."""
    if len(sheet.values) != 1 or not {"path", "year"} <= set(sheet.keys):
        raise InputError(
            f"{sheet.source} must have the columns path, year and return. Name them in its header row."
        )
    rows = pl.DataFrame(
        {
            "path": sheet.keys["path"],
            "year": sheet.key("year"),
            "return": sheet.rates(next(iter(sheet.values))),
        }
    )
    needed = rows.drop_nulls().filter(pl.col("year").is_between(1, years)).sort("path", "year")
    if len(needed) != rows["path"].n_unique() * years or needed.select("path", "year").is_duplicated().any():
        raise InputError(
            f"{sheet.source} does not give every path one return for each year from 1 to {years}. "
            "Complete it, or lower projection.years."
        )
    if not needed["return"].is_between(-1, 2).all():
        raise InputError(
            f"{sheet.source} has a return outside -1 to 2. Give fractions, or put % in the header."
        )
    return needed["return"].to_numpy().reshape(-1, years)
