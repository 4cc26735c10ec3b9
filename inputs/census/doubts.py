"""Warns of what a census file holds that is not used and might matter, and of amounts in a doubtful unit."""

import datetime
import difflib
import re
from collections.abc import Iterator

import polars as pl

from inputs.census import contract_staff, exit_columns, headers, retirement_dates, units
from inputs.census.cells import CODED, DATES, LEFT
from inputs.census.census_file import CensusFile
from inputs.census.columns import Columns
from inputs.census.needs import Needs
from inputs.census.row_checks import SINCE
from inputs.errors import Answer, counted, quoted, shown
from inputs.files import amounts
from inputs.files.names import plain
from inputs.settings.sections import Census

Doubt = tuple[str, Answer | None]
_SAMPLE = 20_000
_IN_THOUSANDS = 400_000  # less than any month's wage in rupiah
# In rupiah. A whole census's median above these cannot be a month's.
_SURELY_YEARLY = {"salary": 50e6, "pension": 15e6}
_NOT_AT_WORK = {word for word, code in CODED["status"][1].items() if code} - {
    "anak",
    "janda",
    "duda",
    "widow",
    "widower",
}
_VARIABLE = {"tidak", "variable", "hari", "pajak", "pph", "thr", "bpjs"}
_ENDING = {"exit", "end", "out", "akhir", "last", "non", "nonaktif"}
_NOT_PAY = {
    "date",
    "no",
    "code",
    "golongan",
    "gol",
    "grade",
    "kelas",
    "skala",
    "periode",
    "status",
    "rekening",
}


def _sample(file: CensusFile, header: str) -> pl.Series:
    return file.column(header, _SAMPLE).collect().to_series()


def _is_allowance(header: str) -> bool:
    words = headers.words(header)
    return ("allowance" in words or header.startswith("T. ")) and not words & _VARIABLE


def _says_left(text: str) -> bool:
    return any(f"_{word}_" in f"_{plain(text)}_" for word in LEFT)


def _guess(
    file: CensusFile, header: str, found: dict[str, str], needs: Needs, today: datetime.date
) -> str | None:
    """The column of ours that an unused one may be, or belong to."""
    words, absent = (
        headers.words(header),
        [name for name in (*headers.ALIASES, *needs.optional_numbers) if name not in found],
    )
    if _is_allowance(header) and "salary" in found:
        return "salary"
    if (further := headers.further_meaning(header)) in ("birth_date", "hire_date") and further in absent:
        return further
    if needs.spouses and not {"spouse_birth_date", "spouse_age"} & found.keys() and "spouse" in words:
        return (
            "spouse_age"
            if "age" in words
            else "spouse_birth_date"
            if words & {"birth", "date", "ttl"}
            else None
        )
    if needs.spouses and "married" in absent and words & {"marital", "ptkp"}:
        return "married"
    if "retirement_age" in absent and {"pension", "age"} <= words:
        return "retirement_age"
    if contract_staff.is_end_of_contract(header):
        return None  # it has a warning of its own
    if "retirement_date" in absent and (
        retirement_dates.is_named(header) or retirement_dates.are_in(file, header, found, today)
    ):
        return "retirement_date"
    if "employer_funded" in absent and words & {"dplk", "dppk"} and words & {"saldo", "akumulasi", "balance"}:
        return "employer_funded"
    if words & _ENDING and words & {"date", "tmt", "day", "kontrak"} and "pay" not in words:
        return "exit_date"
    if "status" in absent and words - {"is", "masih", "status", "flag", "staff"} in (
        {"aktif"},
        {"active"},
        {"exit"},
    ):
        return "status"
    if (
        "pension" in absent
        and "pension" in words
        and not words & (_NOT_PAY | {"age", "iuran", "contribution", "tmt"})
    ):
        return "pension"
    if "pay" in words and not words & (_NOT_PAY | _VARIABLE | {"bersih", "netto", "net", "potongan"}):
        return "salary"
    if "count" in absent and words & {"count", "headcount", "lives", "orang"}:
        return "count"
    if file.types[header] in (pl.String, pl.Categorical) and not words & {"nama", "name"}:
        cells = {plain(cell) for cell in _sample(file, header).drop_nulls().unique().sort().head(1000)}
        if any(map(_says_left, cells)) or ("status" in absent and cells & _NOT_AT_WORK):
            return "status"
    return next(iter(difflib.get_close_matches(plain(header), absent, n=1, cutoff=0.85)), None)


def _of_unused(file: CensusFile, columns: Columns, needs: Needs, today: datetime.date) -> Iterator[Doubt]:
    guessed: dict[str, list[str]] = {}
    for header in dict.fromkeys(own for own in columns.unused if own not in columns.labels.values()):
        if name := _guess(file, header, columns.found, needs, today):
            guessed.setdefault(name, []).append(header)
    for name, unused in guessed.items():
        are_reasons = all(exit_columns.meaning(header, False) == "exit_reason" for header in unused)
        if name == "status" and are_reasons and "exit_date" in columns.found:
            yield (
                f"{file.name}: {shown(unused[0])} is not used. To record why members left, set [census] "
                f'leavers = "exits"; or else ignore = {quoted(unused)}.',
                {("leavers",): "exits"},
            )
            continue
        allowances = [header for header in unused if _is_allowance(header)]
        summed = [*(columns.found[own] for own in columns.parts_of(name)), *allowances]
        chosen = summed if name == "salary" and allowances else unused[0]
        yield (
            f"{file.name}: "
            f"{' and '.join(map(shown, unused))} {'is' if len(unused) == 1 else 'are'} not used. "
            f"For {name}, set [census] columns = {{ {name} = {quoted(chosen)} }}; "
            f"or else ignore = {quoted(unused)}.",
            {("columns", name): chosen},
        )


def _median(file: CensusFile, header: str) -> float:
    cells = _sample(file, header)
    numbers = amounts.parse(
        cells, lambda _: "," if cells.cast(pl.String).str.contains(r"\.\d{3}").any() else "."
    )
    return float(numbers.filter(numbers > 0).median() or 0)  # type: ignore[arg-type]


def _of_units(file: CensusFile, columns: Columns, options: Census) -> Iterator[Doubt]:
    for name, least in _SURELY_YEARLY.items():
        header = columns.found.get(name)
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
        other = options.pension_per if name == "salary" else options.salary_per
        if per == "month" and (periods == 1 or median > least):
            key = units.key_of(file, header)
            yield (
                f"{file.name}: {shown(header)} is multiplied by 12, but may be yearly already. Set [census] "
                f"multiply = {{ {quoted(key)} = {scale} }} if it is, or = {12 * scale} if not.",
                {("multiply", key): scale},
            )
        elif not per and periods != 1 and (periods == 12 or other == "month" or 0 < median < least):
            yield (
                f"{file.name}: {shown(header)} is read as yearly, but may be monthly. "
                f'Set [census] {name}_per = "month" to multiply it by 12, or "year" to confirm it.',
                {(f"{name}_per",): "month"},
            )


def _of_dates(file: CensusFile, found: dict[str, str], today: datetime.date) -> Iterator[str]:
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


def _of_the_rest(file: CensusFile, columns: Columns, today: datetime.date) -> Iterator[str]:
    if file.skipped.notes:
        yield (
            f"{file.name}: {counted(file.skipped.notes, 'line')} with no member's data skipped, such as "
            f"{', '.join(map(shown, file.skipped.first_notes))}. If one gives a status, "
            "put that in a column; "
            "if not, delete it."
        )
    left = columns.found.get("exit_date")
    if (
        left
        and "retirement_date" not in columns.found
        and retirement_dates.are_in(file, left, columns.found, today)
    ):
        yield (
            f"{file.name}: {shown(left)} is read as exit_date, which has no effect until it has passed. "
            f"If it is the date of retirement, set [census] columns = {{ retirement_date = {quoted(left)} "
            f"}}; or else ignore = {quoted([left])}."
        )
    if _says_left(file.short_name) and not (
        file.default_status or {"status", "exit_date"} & {*columns.found}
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


def about(
    file: CensusFile, columns: Columns, options: Census, needs: Needs, today: datetime.date
) -> Iterator[Doubt]:
    yield from (
        (own, None) for own in (*_of_the_rest(file, columns, today), *_of_dates(file, columns.found, today))
    )
    yield from _of_unused(file, columns, needs, today)
    yield from _of_units(file, columns, options)
