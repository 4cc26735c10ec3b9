"""A census as parts that can each be read, and checked, on any thread or machine."""

import bisect
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from inputs.census import (
    contract_staff,
    doubts,
    exit_columns,
    headers,
    identities,
    leavers,
    missing_columns,
    own_columns,
    row_checks,
    sources,
    units,
    unread_columns,
)
from inputs.census.batch import STATUS_ASSUMED, Batch, Parser
from inputs.census.cells import CODED, DATES, MAY_BE_AHEAD, Cells, as_text
from inputs.census.census_file import CensusFile, Origin, reading
from inputs.census.columns import Columns
from inputs.census.date_cells import DateCells
from inputs.census.identities import IDENTITIES
from inputs.census.needs import Needs
from inputs.census.sources import CensusSource
from inputs.errors import InputError, quoted, shown, suggestion
from inputs.files.names import plain
from inputs.files.paths import Place, scheme_of
from inputs.settings.settings_file import Config
from inputs.settings.values import STATUSES

# What the other lives of a joint status need to know of a row.
LIFE = (
    "joint_id",
    "status",
    "sex",
    "birth_date",
    "age",
    "hire_date",
    "service",
    "service_months",
    "join_date",
    "membership",
    "retirement_age",
    "retirement_date",
    "pension_start_date",
)
_WITH_VALUES = [name for name in (*headers.ALIASES, *headers.AIDS) if name not in IDENTITIES]
Wanted = Sequence[str] | None  # our names for the columns to read; None for all that are in use


class CensusPart(NamedTuple):
    """A slice of the rows of one census file, which becomes one batch."""

    number: int
    file: int
    offset: int
    length: int
    first_row: int  # in the whole census, from 1
    cells: pl.DataFrame | None = None  # if they have been read ahead


class Census:
    """An open census: its files, the columns matched in each, and the means to read it part by part."""

    def __init__(
        self,
        source: CensusSource,
        config: Config,
        used: Needs,
        scratch: Path,
        results: "Place | None" = None,
    ) -> None:
        """`used` has the columns that the settings name, which are matched before any header's meaning."""
        options, today, warnings = config.settings.census, config.settings.valuation_date, config.warnings
        exits = []
        if options.exits is not None:
            scratch.mkdir(mode=0o700, exist_ok=True)
            path = options.exits if scheme_of(options.exits) else config.tables.path_of(options.exits)
            exits = sources.of_exits(path, options, scratch / "exits", warnings)
        if isinstance(source, str | os.PathLike):
            # The file of exits may lie in the census's folder.
            found = sources.find(source, results, warnings)
            exit_paths = {origin.place.resolve() for file in exits for origin in file.origins}
            found = [
                source_file
                for source_file in found
                if not (exit_paths and source_file.path.resolve() in exit_paths)
            ] or found
            self.files = sources.open_all(found, options, scratch, warnings)
        else:
            self.files = [sources.in_memory(source)]
        self._member_files = slice(len(self.files))
        self.files += exits
        self.own_names = frozenset(
            own_columns.in_stored(self.files[0], used)
            if config.is_stored
            else own_columns.names_in_use(self.files, config.settings, used, warnings)
        )
        options = own_columns.with_own_keys(options, self.own_names, self.files, config.is_stored)
        self.options, self._warnings, self._today = options, warnings, today
        self._labels = [*used.labels, *config.settings.census.meanings]
        self.columns = [Columns(file, options, config.is_stored) for file in self.files]
        self.cells = [
            Cells(file, columns.header_by_name, options, warnings)
            for file, columns in zip(self.files, self.columns, strict=True)
        ]
        self._dates = [
            DateCells(cells, file, columns.header_by_name, options, today, warnings)
            for cells, file, columns in zip(self.cells, self.files, self.columns, strict=True)
        ]
        self._needs = Needs()
        self.label_types: dict[str, pl.DataType] = {}
        self.rows = sum(file.rows for file in self.files)
        self._first_rows = np.cumsum([1] + [file.rows for file in self.files]).tolist()
        self._set_default_statuses()
        all_headers = [header for file in self.files for header in file.headers]
        for name, chosen in options.columns.items():
            for wanted in headers.listed(chosen):
                if plain(wanted) not in map(plain, all_headers):
                    raise InputError(
                        f"{self.files[0].name} has no column {shown(wanted)}, which census.columns.{name} "
                        f"names. {suggestion(wanted, dict.fromkeys(all_headers))}"
                    )

    def _set_default_statuses(self) -> None:
        setting = self.options.default_status
        by_name = (
            {plain(name): status for name, status in setting.items()} if isinstance(setting, dict) else {}
        )
        for file, columns in zip(self.files, self.columns, strict=True):
            file.default_status = (
                by_name.get(plain(file.short_name)) if isinstance(setting, dict) else setting
            )
            sheet_status = CODED["status"][1].get(plain(file.sheet or ""))
            if sheet_status and file.default_status is None and "status" not in columns.header_by_name:
                file.default_status = STATUSES[sheet_status]
                self._warnings.add(
                    f"{file.name} has no status column, "
                    f"so its members take the status {STATUSES[sheet_status]} from "
                    f"its name. Confirm with [census] default_status = {{ {quoted(file.sheet)} = "
                    f'"{STATUSES[sheet_status]}" }}.',
                    {("default_status", file.short_name): STATUSES[sheet_status]},
                )
        known = [file.short_name for file in self.files]
        for name in setting if isinstance(setting, dict) else ():
            if plain(name) not in map(plain, known):
                raise InputError(
                    f"census.default_status: the census has no file or sheet {shown(name)}. "
                    f"{suggestion(name, known)}"
                )

    @property
    def origins(self) -> list[Origin]:
        return [origin for file in self.files for origin in file.origins]

    def key_of(self, name: str) -> str:
        """Returns the key by which `has` and each file's columns know a name from the settings."""
        return own_columns.key_of(name) if name in self.own_names else name

    def has(self, *names: str) -> bool:
        """Whether any file of members has any of these columns."""
        return any(
            name in columns.header_by_name for columns in self.columns[self._member_files] for name in names
        )

    def has_values(self, *names: str) -> bool:
        with reading(self.files[0].name):
            return any(cells.has_values(name) for name in names for cells in self.cells[self._member_files])

    def has_fractions(self, name: str) -> bool:
        with reading(self.files[0].name):
            return any(cells.has_fractions(name) for cells in self.cells[self._member_files])

    def known_names(self) -> list[str]:
        return list(dict.fromkeys([*self.columns[0].header_by_name, *map(plain, self.files[0].headers)]))

    def use(self, named: Needs, goes_on: bool = False) -> list[str]:
        """Adds these columns to those that are read, and returns the ones that no file has, labels apart.

        With `goes_on`, a missing column is a warning and not an error, so that later questions come to light.
        """
        needs, labels = named.renamed(self.key_of), [*map(self.key_of, self._labels), *named.labels]
        for key, known in (
            ("columns", [*headers.ALIASES, *headers.AIDS, *needs.names, *labels]),
            ("values", [*_WITH_VALUES, *needs.names]),
        ):
            for name in getattr(self.options, key).keys() - known:
                raise InputError(
                    f"census.{key}: {shown(name)} is not a census column that takes it, and nothing uses it. "
                    f"{suggestion(name, known)}"
                )
        for file, columns, cells in zip(self.files, self.columns, self.cells, strict=True):
            columns.complete(needs)
            if question := missing_columns.question(file, columns, needs, self._today):
                if not goes_on:
                    raise question
                self._warnings.add(str(question), question.answer)
            cells.factors = {
                name: units.factor(name, file, header, self.options)
                for name, header in columns.header_by_name.items()
            }
            for name, header in columns.labels.items() if not file.lists_exits else ():
                kind = _safe_type(file.types[header], header, file.name)
                self.label_types[name] = kind if self.label_types.get(name, kind) == kind else pl.String()
        units.check(self.files, [columns.header_by_name for columns in self.columns], self.options)
        self._warn_of_doubts(needs)
        self._check_not_empty()
        self._needs = dataclasses.replace(
            needs,
            numbers=[name for name in needs.numbers if name not in headers.ALIASES],
            optional_numbers=[name for name in needs.optional_numbers if name not in headers.ALIASES],
            texts=list(dict.fromkeys([*needs.texts, *["paid_under"] * self.has("paid_under")])),
            dates=list({*needs.dates, *filter(self.has, MAY_BE_AHEAD)} - {*DATES}),
        )
        for cells, dates in zip(self.cells, self._dates, strict=True):
            dates.other_dates, cells.warns_of_tax_codes = self._needs.dates, needs.spouses
            cells.texts = self._needs.texts
        return [name for name in named.names if not self.has(self.key_of(name))]

    def _warn_of_doubts(self, needs: Needs) -> None:
        """Warns of all that is doubtful in how the files are read.

        Parquet or Arrow files with the same headers are alike, so each doubt is raised once for all of them.
        """
        kinds: dict[object, list[tuple[CensusFile, Columns]]] = {}
        for number, (file, columns) in enumerate(zip(self.files, self.columns, strict=True)):
            for doubt in (
                exit_columns.doubts(file, columns.header_by_name, columns.unused)
                if columns.reads_exits
                else ()
            ):
                self._warnings.add(*doubt)
            if not file.lists_exits:
                kind = (*file.headers,) if file.is_columnar else number
                kinds.setdefault(kind, []).append((file, columns))
        for parts in kinds.values():
            file, columns = parts[0]
            with reading(file.name):
                file_doubts = [
                    *doubts.about(file, columns, self.options, self._today),
                    *unread_columns.doubts(
                        [part_file for part_file, _ in parts], columns, self.options, needs, self._today
                    ),
                ]
            # Contract staff are often listed last, so the first part cannot speak for the rest.
            for file, columns in parts:
                with reading(file.name):
                    if contract_doubts := [*contract_staff.unread_marker_warnings(file, columns.unused)]:
                        break
            for doubt in (*file_doubts, *contract_doubts):
                self._warnings.add(*doubt)

    def also_carry(self, name: str, matches: Callable[[str], bool]) -> None:
        """Carries the first unused header that `matches` as the text label `name`, if every file has one."""
        files, columns = self.files[self._member_files], self.columns[self._member_files]
        matched = [next(filter(matches, file_columns.unused), None) for file_columns in columns]
        if all(
            header and file.types[header] == pl.String for file, header in zip(files, matched, strict=True)
        ):
            self.label_types[name] = pl.String()
            for file_columns, header in zip(columns, matched, strict=True):
                file_columns.hidden_labels = {name: str(header)}

    def _check_not_empty(self) -> None:
        """Refuses a census whose files have no members, and warns of an empty sheet or text file.

        An empty table in memory is allowed, since a program may pass one on purpose. So is an empty Parquet
        or Arrow file among others, since Spark writes empty parts.
        """
        files = self.files[self._member_files]
        if not any(file.rows for file in files) and files[0].origins:
            raise InputError(
                f"{self.files[0].name} has no members, so there is nothing to value. Export it again."
            )
        for file in files:
            if not file.rows and not file.is_columnar:
                self._warnings.add(f"{file.name} has no members. Check that it is whole.")

    def parts(self, most_rows: int) -> list[CensusPart]:
        """Splits the census into parts of at most `most_rows` rows.

        There is always at least one part, so that an empty census still gives results with their columns.
        """
        slices = [
            (number, offset, min(most_rows, file.rows - offset), self._first_rows[number] + offset)
            for number, file in enumerate(self.files)
            for offset in range(0, file.rows, most_rows)
        ]
        empty = [] if slices and not self.files[slices[0][0]].lists_exits else [(0, 0, 0, 1)]
        return [CensusPart(number, *where) for number, where in enumerate([*empty, *slices])]

    def place(self, row: int) -> str:
        """Returns the file and the row within it, as text, for a row of the whole census counted from 1."""
        number = bisect.bisect_right(self._first_rows, row) - 1
        return self.files[number].place(row - self._first_rows[number] + 1)

    def _headers(self, file: int, wanted: Wanted) -> dict[str, str]:
        columns = self.columns[file]
        if wanted is not None:
            return {
                name: header
                for name, header in columns.header_by_name.items()
                if name.partition("+")[0] in wanted
            }
        return columns.header_by_name | {
            f"label {name}": header for name, header in (columns.labels | columns.hidden_labels).items()
        }

    def _scan(self, file: int, wanted: Wanted, offset: int = 0, length: int | None = None) -> pl.LazyFrame:
        columns = (
            pl.selectors.by_name(header).alias(name) for name, header in self._headers(file, wanted).items()
        )
        return self.files[file].scan(offset, length).select(columns)

    def read_ahead(self, parts: Sequence[CensusPart], wanted: Wanted = None) -> Iterator[CensusPart]:
        """Yields the same parts, with their cells already read where one Parquet file holds several parts.

        Reading each such part on its own would decode a row group many times.
        """
        for number, group in itertools.groupby(parts, key=lambda part: part.file):
            file, file_parts = self.files[number], list(group)
            if len(file_parts) == 1 or not file.is_one_piece:
                yield from file_parts
                continue
            with reading(file.name):
                frames = self._scan(number, wanted).collect_batches(chunk_size=file_parts[0].length)
                for part in file_parts:
                    cells = next(frames, None)
                    if cells is None or len(cells) != part.length:
                        raise InputError(f"{file.name} does not hold the rows that it lists. Write it again.")
                    yield part._replace(cells=cells)

    def _cells_of(self, part: CensusPart, wanted: Wanted) -> pl.DataFrame:
        if part.cells is not None:
            return part.cells
        with reading(self.files[part.file].name):
            return self._scan(part.file, wanted, part.offset, part.length).collect()

    def identities(self, part: CensusPart) -> pl.DataFrame:
        return identities.read(self._cells_of(part, IDENTITIES).to_dict(), _row_numbers(part))

    def _parse(self, part: CensusPart, written: dict[str, pl.Series], rows: pl.Series) -> Batch:
        file, columns = self.files[part.file], self.columns[part.file]
        readers = self.cells[part.file], self._dates[part.file]
        parser = Parser(
            *readers,
            columns.header_by_name,
            self._needs,
            self.options,
            self._today,
            file.default_status,
            columns.reads_exits,
        )
        with reading(file.name):
            return parser.parse(written, identities.read(written, rows))

    def _mark_leavers(self, part: CensusPart, batch: Batch, written: dict[str, pl.Series]) -> None:
        file, columns = self.files[part.file], self.columns[part.file]
        if columns.reads_exits:
            readers = self.cells[part.file], self._dates[part.file]
            exit_reader = leavers.Leavers(file, columns.header_by_name, *readers, self._today, self._warnings)
            with reading(file.name):
                exit_reader.mark(batch, written)

    def read(self, part: CensusPart) -> Batch:
        """Returns one part as a checked batch. Bad rows stay in it, and are marked in its `problems`."""
        written = self._cells_of(part, None).to_dict()
        batch = self._parse(part, written, _row_numbers(part))
        values, problems = batch.values, batch.problems
        for name in {"salary", *self._needs.numbers, *self._needs.optional_numbers} - values.keys():
            values[name] = np.full(len(batch), np.nan)
        if STATUS_ASSUMED in values:
            retired = values[STATUS_ASSUMED] & (values["pension"] > 0) & np.isnan(values["salary"])
            problems.add("missing status", retired, row_checks.NO_STATUS)
            problems.mark_reported("salary", retired)
        needed = [*["salary"] * self._needs.pay, *self._needs.numbers]
        row_checks.check_amounts_given(values, needed, problems)
        self._mark_leavers(part, batch, written)
        if not self._needs.pay:
            self._fill_pay(part, batch)
        batch.labels = pl.DataFrame(
            {
                name: _label(written.get(f"label {name}"), kind, len(batch))
                for name, kind in self.label_types.items()
            }
        )
        identities.check(written, batch.identities["member_id"], self.files[part.file].is_columnar, problems)
        return self._under_their_names(batch)

    def _fill_pay(self, part: CensusPart, batch: Batch) -> None:
        """Sets the missing pay of active members to 0 for the total pay. It is used if no value needs pay."""
        salary, header = batch.values["salary"], self.columns[part.file].header_by_name.get("salary")
        lacking = np.isnan(salary) & (batch.values["status"] == 0) & ~batch.flag("has_left")
        batch.values["salary"] = np.where(lacking, 0.0, salary)
        if header and (lacking & ~batch.problems.bad).any():
            self._warnings.add(
                f"{self.files[part.file].name}: {shown(header)} is empty for some active members. No benefit "
                "depends on it, but the total pay leaves them out. Fill it in, or leave the column out with "
                f"[census] ignore = {quoted([header])}."
            )

    def _under_their_names(self, batch: Batch) -> Batch:
        """Moves the user's own columns, once checked, from their keys to the names that formulas use."""
        batch.own_names = self.own_names
        every_kind: list[dict[str, Any]] = [batch.values, batch.texts, batch.dates]
        for name, columns in itertools.product(self.own_names, every_kind):
            if self.key_of(name) in columns:
                columns[name] = columns.pop(self.key_of(name))
        return batch

    @property
    def life_columns(self) -> list[str]:
        of_exits = ("exit_date", "exit_reason", "pension") if self.options.has_exits else ()
        return [*LIFE, *of_exits, *self._needs.classes]

    def read_joint(self, part: CensusPart) -> Batch | None:
        """Returns the rows that have a joint_id, with only the columns that the other lives need.

        The result is None if the file has no joint_id. Not every check is made.
        """
        if "joint_id" not in self.columns[part.file].header_by_name:
            return None
        cells = self._cells_of(part, self.life_columns)
        is_joint = cells["joint_id"].is_not_null()
        written = cells.filter(is_joint).rechunk().to_dict()
        rows = is_joint.arg_true().cast(pl.Int64) + part.first_row
        batch = self._parse(part, written, rows)
        self._mark_leavers(part, batch, written)
        if (has_left := batch.flag("has_left")).any():
            bad, batch = batch.problems.bad[~has_left], batch.only(~has_left)
            batch.problems.bad = bad
        return self._under_their_names(batch)


def _label(cells: pl.Series | None, kind: pl.DataType, rows: int) -> pl.Series:
    """Returns a carried column in the type `kind`. It is all null for a file of exits that lacks it."""
    if cells is None:
        return pl.Series(dtype=kind).clear(rows)
    return as_text(cells) if kind == pl.String else cells.cast(kind, strict=False)


def _row_numbers(part: CensusPart) -> pl.Series:
    return pl.int_range(part.first_row, part.first_row + part.length, eager=True)


def _safe_type(kind: pl.DataType, header: str, source: str) -> pl.DataType:
    """Returns the type in which a column is carried to the results: one that every reporting tool reads."""
    if kind.is_nested() or kind in (pl.Object, pl.Duration):
        raise InputError(
            f"{source}: the column {shown(header)} holds {kind}, which results cannot carry. "
            "Remove it from [output]."
        )
    if kind.is_numeric():
        return pl.Int64() if kind.is_integer() else pl.Float64()
    return pl.Date() if kind in (pl.Date, pl.Datetime) else pl.String()
