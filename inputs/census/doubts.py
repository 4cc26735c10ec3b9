"""Warns of what is doubtful in the way that a census file is read: its units, dates and skipped lines."""

import datetime
import re
from collections.abc import Iterator

import polars as pl

from inputs.census import contents, units
from inputs.census.cells import DATES
from inputs.census.census_file import CensusFile
from inputs.census.columns import Columns
from inputs.census.row_checks import SINCE
from inputs.census.sample import Sample
from inputs.census.unread_columns import Doubt, has_word_for_leaving
from inputs.errors import counted, quoted, shown
from inputs.files import amounts
from inputs.files.names import plain
from inputs.settings.sections import Census

_SAMPLE = 20_000
_IN_THOUSANDS = 400_000  # less than any month's wage in rupiah
# In rupiah. A whole census's median above these cannot be a month's.
_SURELY_YEARLY = {"salary": 50e6, "pension": 15e6}


def _sample(file: CensusFile, header: str) -> pl.Series:
    return file.column(header, _SAMPLE).collect().to_series()


def _median(file: CensusFile, header: str) -> float:
    cells = _sample(file, header)
    numbers = amounts.parse(
        cells, lambda _: "," if cells.cast(pl.String).str.contains(r"\.\d{3}").any() else "."
    )
    return float(numbers.filter(numbers > 0).median() or 0)  # type: ignore[arg-type]


def _about_units(file: CensusFile, columns: Columns, options: Census) -> Iterator[Doubt]:
    """Yields a warning where pay or pensions may be in other units than those in which they are read."""
    for name, yearly_above in _SURELY_YEARLY.items():
        header = columns.header_by_name.get(name)
        if header is None or units.own_factor(file, header, options):
            continue
        (periods, scale), per = units.stated(file, header), getattr(options, f"{name}_per")
        is_indonesian = re.search(r"gaji|gapok|upah|phdp|penghasilan|pensiun|^mp$", plain(header))
        median = _median(file, header) * (options.amounts_in or scale) if is_indonesian else 0.0
        if options.amounts_in is None and (scale > 1 or (name == "salary" and 0 < median < _IN_THOUSANDS)):
            yield (
                f"{file.name}: {shown(header)} seems to be in units of {max(scale, 1000):,}, "
                "but is taken as it "
                f"stands. Set [census] amounts_in = {max(scale, 1000)} to multiply amounts, "
                "or 1 to keep them.",
                {("amounts_in",): max(scale, 1000)},
            )
            median *= 1000 if scale == 1 else 1
        other_per = options.pension_per if name == "salary" else options.salary_per
        if per == "month" and (periods == 1 or median > yearly_above):
            key = units.key_of(file, header)
            yield (
                f"{file.name}: {shown(header)} is multiplied by 12, but may be yearly already. Set [census] "
                f"multiply = {{ {quoted(key)} = {scale} }} if it is, or = {12 * scale} if not.",
                {("multiply", key): scale},
            )
        elif (
            not per and periods != 1 and (periods == 12 or other_per == "month" or 0 < median < yearly_above)
        ):
            yield (
                f"{file.name}: {shown(header)} is read as yearly, but may be monthly. "
                f'Set [census] {name}_per = "month" to multiply it by 12, or "year" to confirm it.',
                {(f"{name}_per",): "month"},
            )


def _about_dates(file: CensusFile, found: dict[str, str], today: datetime.date) -> Iterator[str]:
    """Yields warnings of ages or service as at another date, and of days and months that were swapped."""
    years = re.findall(
        r"(?i)\b(?:per|as at|as of|posisi)\b.{0,25}?\b((?:19|20)\d\d)\b", " ".join(file.titles)
    )
    spans = [found[span] for span, date in SINCE.items() if span in found and date not in found]
    if years and spans and abs(int(years[0]) + 1 - today.year - today.month / 12) > 0.95:
        yield (
            f"{file.name} is dated {years[0]}, but {' and '.join(map(shown, spans))} must be as at the "
            f"valuation date, {today}. Bring them up to date, or give dates."
        )
    for header in (found[name] for name in DATES if name in found and file.is_workbook):
        cells = _sample(file, header).cast(pl.String)
        stored = cells.str.extract(r"^\d{4}-\d\d-(\d\d) ").drop_nulls().cast(int)
        typed = (
            cells.str.extract_groups(r"^(\d\d?)[-/.](\d\d?)[-/.]\d+$")
            .struct.unnest()
            .drop_nulls()
            .cast(pl.Int64)
        )
        if len(stored) > 2 and len(typed) and (stored <= 12).all() and (typed.max_horizontal() > 12).all():
            yield (
                f"{file.name}: in {shown(header)}, only days up to 12 are stored as dates, and the rest are "
                "text. A spreadsheet has probably swapped their day and month. "
                "Export the column again as text."
            )


def _about_other_things(file: CensusFile, columns: Columns, today: datetime.date) -> Iterator[str]:
    """Yields warnings of skipped lines, doubtful exit dates, a list of leavers, and mixed currencies."""
    if file.skipped.notes:
        yield (
            f"{file.name}: {counted(file.skipped.notes, 'line')} with no member's data skipped, such as "
            f"{', '.join(map(shown, file.skipped.first_notes))}. If one gives a status, "
            "put that in a column; "
            "if not, delete it."
        )
    exit_header = columns.header_by_name.get("exit_date")
    if (
        exit_header
        and "retirement_date" not in columns.header_by_name
        and contents.has_retirement_dates(
            Sample([file], columns.header_by_name, [exit_header], today), exit_header
        )
    ):
        yield (
            f"{file.name}: {shown(exit_header)} is read as exit_date, which has no effect until it has "
            "passed. If it is the date of retirement, set [census] columns = "
            f"{{ retirement_date = {quoted(exit_header)} }}; or else ignore = {quoted([exit_header])}."
        )
    if has_word_for_leaving(file.short_name) and not (
        file.default_status or {"status", "exit_date"} & {*columns.header_by_name}
    ):
        yield (
            f"{file.name} is named as a list of leavers, but they are valued as active. Leave it out, "
            "or give "
            "their status."
        )
    for header in columns.unused:
        if (
            plain(header) in ("mata_uang", "currency", "valuta")
            and _sample(file, header).drop_nulls().n_unique() > 1
        ):
            yield f"{file.name}: {shown(header)} has several currencies. Convert the amounts to one."


def about(file: CensusFile, columns: Columns, options: Census, today: datetime.date) -> Iterator[Doubt]:
    """Yields each warning about how the file is read, with its likeliest answer or with None."""
    yield from (
        (message, None)
        for message in (
            *_about_other_things(file, columns, today),
            *_about_dates(file, columns.header_by_name, today),
        )
    )
    yield from _about_units(file, columns, options)
