"""A census as parts that can each be read, and checked, on any thread or machine."""

import bisect
import datetime
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs import limits
from inputs.census import headers, row_checks, sources
from inputs.census.cells import AMOUNTS, CODED, DATES, SMALL, STATUSES, UNKNOWN, Cells, as_label, as_text
from inputs.census.problems import Problems
from inputs.census.sources import CensusFile, CensusSource
from inputs.errors import InputError, Warnings, shown, suggestion
from inputs.files import dates
from inputs.files.names import plain
from inputs.settings import sections

# What the other lives of a joint status need to know of a row.
LIFE = (
    "joint_id",
    "status",
    "sex",
    "birth_date",
    "age",
    "hire_date",
    "service",
    "join_date",
    "membership",
    "retirement_age",
)
IDENTITIES = ("member_id", "joint_id")
Wanted = Sequence[str] | None  # our names for the columns to read; None for all that are in use
_EXACT_FLOATS = 1e15


class Part(NamedTuple):
    number: int
    file: int
    offset: int
    length: int
    first_row: int  # in the whole census, from 1
    cells: pl.DataFrame | None = None  # if they have been read ahead


@dataclass(frozen=True)
class Needs:
    """The columns that the settings name, by how they are read."""

    numbers: Sequence[str] = ()  # which every active member must have
    optional_numbers: Sequence[str] = ()
    texts: Sequence[str] = ()
    dates: Sequence[str] = ()
    classes: Sequence[str] = ()  # the texts that choose tables, which a row's partners need too
    labels: Sequence[str] = ()  # only carried over

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.numbers, *self.optional_numbers, *self.texts, *self.dates]))


@dataclass
class Batch:
    identities: pl.DataFrame  # row, member_id, joint_id
    values: dict[str, NDArray[Any]]  # NaN, or UNKNOWN for a code, where a cell is empty
    labels: pl.DataFrame  # columns that are only carried over
    problems: Problems
    texts: dict[str, pl.Series] = field(default_factory=dict)
    dates: dict[str, pl.Series] = field(default_factory=dict)  # other than those that give an age or service

    def __len__(self) -> int:
        return len(self.identities)

    def only(self, rows: NDArray[np.bool_]) -> "Batch":
        identities = self.identities.filter(rows)
        labels = self.labels.filter(rows) if self.labels.width else self.labels
        return Batch(
            identities,
            {name: column[rows] for name, column in self.values.items()},
            labels,
            Problems(identities, {}),
            {name: column.filter(rows) for name, column in self.texts.items()},
            {name: column.filter(rows) for name, column in self.dates.items()},
        )


class Census:
    def __init__(
        self,
        source: CensusSource,
        options: sections.Census,
        today: datetime.date,
        warnings: Warnings,
        scratch: Path,
        results: Path | None = None,
    ) -> None:
        if isinstance(source, str | os.PathLike):
            self.files = sources.open_all(sources.find(source, results, warnings), options, scratch, warnings)
        else:
            self.files = [sources.in_memory(source)]
        self._options, self._warnings, self._today = options, warnings, today
        self._headers = [headers.match(file.headers, options.columns, file.name) for file in self.files]
        self._cells = [
            Cells(file, found, options, today, warnings)
            for file, found in zip(self.files, self._headers, strict=True)
        ]
        self._needs = Needs()
        self._label_headers: list[dict[str, str]] = [{} for _ in self.files]
        self.label_types: dict[str, pl.DataType] = {}
        self.rows = sum(file.rows for file in self.files)
        self._first_rows = np.cumsum([1] + [file.rows for file in self.files]).tolist()

    def _check_columns(self, file: CensusFile, found: dict[str, str]) -> None:
        needed = [("member_id",), ("sex",), ("birth_date", "age")]
        needed += [("hire_date", "service"), ("salary",)] if "status" not in found else []
        lacking = [names for names in needed if not set(names) & set(found)]
        if lacking:
            raise InputError(
                f"{file.name} has no column for "
                f"{', nor for '.join(' or '.join(names) for names in lacking)}. Its columns are "
                f"{', '.join(map(shown, file.headers[:30]))}. "
                f'Rename one, or set [census] columns = {{ {lacking[0][0]} = "ITS HEADER" }}.'
            )
        for name, header in found.items():
            kind = file.types[header]
            if kind.is_nested() or kind in (pl.Object, pl.Duration, pl.Time):
                raise InputError(
                    f"{file.name}: the column {shown(header)} holds {kind}. "
                    f"Give {name} as text, numbers or dates."
                )
            if (
                name in ("salary", "pension")
                and headers.is_monthly(header)
                and not getattr(self._options, f"{name}_per")
            ):
                raise InputError(
                    f"{file.name}: the column {shown(header)} looks monthly, but amounts are yearly. "
                    f'Set [census] {name}_per = "month" to multiply it by 12, or "year" to take it as it is.'
                )

    @property
    def origins(self) -> list[sources.Origin]:
        return [origin for file in self.files for origin in file.origins]

    def has(self, *names: str) -> bool:
        return any(name in found for found in self._headers for name in names)

    def known_names(self) -> list[str]:
        return list(dict.fromkeys([*self._headers[0], *map(plain, self.files[0].headers)]))

    def use(self, needs: Needs) -> list[str]:
        """Also read these columns. Returns those that no file has, but for the labels."""
        formula_columns, labels = needs.names, needs.labels
        for name in self._options.columns:
            if name not in (*headers.ALIASES, *formula_columns, *labels):
                cure = suggestion(name, headers.ALIASES)
                raise InputError(
                    f"census.columns: {shown(name)} is not a census column, and nothing uses it. {cure}"
                )
        for file, found, carried in zip(self.files, self._headers, self._label_headers, strict=True):
            for name in formula_columns:
                if name not in found and (header := headers.find(name, file.headers, file.name)):
                    found[name] = header
            self._check_columns(file, found)
            for name in labels:
                header = found.get(name) or headers.find(name, file.headers, file.name)
                if header is None:
                    raise InputError(
                        f"{file.name} has no column {shown(name)}, which [output] names. "
                        f"{suggestion(name, file.headers)}"
                    )
                carried[name] = header
                kind = _safe_type(file.types[header], header, file.name)
                self.label_types[name] = kind if self.label_types.get(name, kind) == kind else pl.String()
            unused = [header for header in file.headers if header not in (*found.values(), *carried.values())]
            headers.warn_of_near_misses(unused, found, file.name, self._warnings)
        self._needs = Needs(
            numbers=[name for name in needs.numbers if name not in headers.ALIASES],
            optional_numbers=[name for name in needs.optional_numbers if name not in headers.ALIASES],
            texts=list(dict.fromkeys([*needs.texts, *["paid_under"] * self.has("paid_under")])),
            dates=list({*needs.dates, *["pension_start_date"] * self.has("pension_start_date")} - {*DATES}),
            classes=needs.classes,
        )
        for cells in self._cells:
            cells.other_dates = self._needs.dates
        return [name for name in formula_columns if not self.has(name)]

    def parts(self, most_rows: int) -> list[Part]:
        """At least one, so that an empty census still gives results with their columns."""
        slices = [
            (number, offset, min(most_rows, file.rows - offset), self._first_rows[number] + offset)
            for number, file in enumerate(self.files)
            for offset in range(0, file.rows, most_rows)
        ]
        return [Part(number, *where) for number, where in enumerate(slices or [(0, 0, 0, 1)])]

    def place(self, row: int) -> str:
        number = bisect.bisect_right(self._first_rows, row) - 1
        return self.files[number].place(row - self._first_rows[number] + 1)

    def _columns(self, file: int, wanted: Wanted) -> dict[str, str]:
        found = self._headers[file]
        if wanted is not None:
            return {name: found[name] for name in wanted if name in found}
        return found | {f"label {name}": header for name, header in self._label_headers[file].items()}

    def _scan(self, file: int, wanted: Wanted, offset: int = 0, length: int | None = None) -> pl.LazyFrame:
        columns = (
            pl.selectors.by_name(header).alias(name) for name, header in self._columns(file, wanted).items()
        )
        return self.files[file].scan(offset, length).select(columns)

    def read_ahead(self, parts: Sequence[Part], wanted: Wanted = None) -> Iterator[Part]:
        """The same parts, with their cells. Reading each on its own would decode a row group many times."""
        for number, group in itertools.groupby(parts, key=lambda part: part.file):
            file, own = self.files[number], list(group)
            if len(own) == 1 or not file.is_one_piece:
                yield from own
                continue
            with sources.reading(file.name):
                frames = self._scan(number, wanted).collect_batches(chunk_size=own[0].length)
                for part in own:
                    cells = next(frames, None)
                    if cells is None or len(cells) != part.length:
                        raise InputError(f"{file.name} does not hold the rows that it lists. Write it again.")
                    yield part._replace(cells=cells)

    def _cells_of(self, part: Part, wanted: Wanted) -> pl.DataFrame:
        if part.cells is not None:
            return part.cells
        with sources.reading(self.files[part.file].name):
            return self._scan(part.file, wanted, part.offset, part.length).collect()

    def identities(self, part: Part) -> pl.DataFrame:
        return _identities(self._cells_of(part, IDENTITIES).to_dict(), part)

    def read(self, part: Part) -> Batch:
        written = self._cells_of(part, None).to_dict()
        batch = self._parse(part, written, _identities(written, part))
        for name in {"salary", *self._needs.numbers, *self._needs.optional_numbers} - batch.values.keys():
            batch.values[name] = np.full(len(batch), np.nan)
        row_checks.check_amounts_given(batch.values, list(self._needs.numbers), batch.problems)
        batch.labels = pl.DataFrame(
            {
                name: as_text(written[f"label {name}"])
                if kind == pl.String
                else written[f"label {name}"].cast(kind, strict=False)
                for name, kind in self.label_types.items()
            }
        )
        for name in self._options.pay_history:
            wrong = (batch.values[name] < 0) | (batch.values[name] > limits.AMOUNT)
            batch.problems.add(
                f"impossible {name}", wrong, "a past year's pay, {}, is negative or too large", name
            )
        if batch.identities["member_id"].null_count():
            batch.problems.missing(
                ("member_id",), batch.identities["member_id"].is_null().to_numpy(), "every member"
            )
        for name in IDENTITIES:
            if name in written and written[name].dtype.is_float():
                rounded = (written[name].abs().fill_nan(None) >= _EXACT_FLOATS).fill_null(False).to_numpy()
                batch.problems.add(
                    f"rounded {name}",
                    rounded,
                    f"{name} {{}} is stored as a number and has lost digits; store it as text",
                    name,
                )
        return batch

    @property
    def life_columns(self) -> list[str]:
        return [*LIFE, *self._needs.classes]

    def read_joint(self, part: Part) -> Batch | None:
        """The rows that have a joint_id, with only what their partners need. Not every check is made."""
        if "joint_id" not in self._headers[part.file]:
            return None
        cells = self._cells_of(part, self.life_columns)
        is_joint = cells["joint_id"].is_not_null()
        written = cells.filter(is_joint).rechunk().to_dict()
        return self._parse(part, written, _identities(written, part, is_joint.arg_true()))

    def _parse(self, part: Part, written: dict[str, pl.Series], identities: pl.DataFrame) -> Batch:
        cells, problems, rows = self._cells[part.file], Problems(identities, written), len(identities)
        with sources.reading(self.files[part.file].name):
            values: dict[str, NDArray[Any]] = {
                name: cells.codes(name, written[name], problems)
                for name in ("status", "sex", "spouse_sex", "married")
                if name in written
            }
            status = values.setdefault("status", np.zeros(rows, np.int8))
            if "status" in written:
                status[(status == UNKNOWN) & ~problems.unread("status")] = 0
            for name in (*SMALL, *AMOUNTS, *self._needs.numbers, *self._needs.optional_numbers):
                if name in written:
                    values[name] = cells.numbers(name, written[name], problems)
            dated = {}
            for span, name in zip(row_checks.SINCE, DATES, strict=True):
                if name in written:
                    may_be_child = status >= STATUSES.index("survivor") if span == "age" else None
                    years = dates.years_since(
                        cells.days(name, written[name], may_be_child, problems), self._today
                    )
                    dated[span] = ~np.isnan(years)
                    values[span] = np.where(dated[span], years, values[span]) if span in values else years
            days = {
                name: cells.days(name, written[name], None, problems)
                if name in written
                else pl.Series(dtype=pl.Date).clear(rows)
                for name in self._needs.dates
            }
            texts = {name: _text(name, written, values, rows) for name in self._needs.texts}
        if "service" not in values:
            values["service"] = np.full(rows, np.nan)
        row_checks.check(values, dated, problems)
        monthly = ["pension"] * (self._options.pension_per == "month")
        monthly += ["salary", *self._options.pay_history] * (self._options.salary_per == "month")
        for name in values.keys() & monthly:
            values[name] = values[name] * 12
        return Batch(identities, values, pl.DataFrame(), problems, texts, days)


def _text(name: str, written: dict[str, pl.Series], values: dict[str, NDArray[Any]], rows: int) -> pl.Series:
    """A column of codes has our own words, whatever the file's."""
    if name in CODED and name in values:
        return pl.Series([None, *CODED[name][0]]).gather(values[name] + 1)
    return as_label(written[name]) if name in written else pl.Series(dtype=pl.String).clear(rows)


def _identities(written: dict[str, pl.Series], part: Part, places: pl.Series | None = None) -> pl.DataFrame:
    """`places` says which of the part's rows these are, if not all."""
    first = part.first_row
    rows = (
        pl.int_range(first, first + part.length, eager=True)
        if places is None
        else places.cast(pl.Int64) + first
    )
    columns = {"row": rows}
    for name in IDENTITIES:
        columns[name] = (
            _trimmed(as_text(written[name]))
            if name in written
            else pl.Series(dtype=pl.String).clear(len(rows))
        )
    return pl.DataFrame(columns)


def _ends_are_printable(ids: pl.Series) -> bool:
    """Whether each starts and ends with visible ASCII. It takes half as long as trimming."""
    ends: Any = ids.cast(pl.Binary).bin.get(-1, null_on_oob=True).cast(pl.Int8, wrap_numerical=True).min()
    return ends is not None and ends > ord(" ") and str(ids.min()) >= "!" and str(ids.max()) < "\x7f"


def _trimmed(ids: pl.Series) -> pl.Series:
    if _ends_are_printable(ids.drop_nulls()):
        return ids
    trimmed = ids.str.strip_chars()
    blank = trimmed.eq_missing("")
    return trimmed.set(blank, None) if blank.any() else trimmed


def _safe_type(kind: pl.DataType, header: str, source: str) -> pl.DataType:
    """The type, among those that every BI tool reads, in which a column is carried over."""
    if kind.is_nested() or kind in (pl.Object, pl.Duration):
        raise InputError(
            f"{source}: the column {shown(header)} holds {kind}, which results cannot carry. "
            "Remove it from [output]."
        )
    if kind.is_numeric():
        return pl.Int64() if kind.is_integer() else pl.Float64()
    return pl.Date() if kind in (pl.Date, pl.Datetime) else pl.String()
