"""Warns of what a census file holds that is not used and might matter, and of amounts in a doubtful unit."""

import difflib
import re
from collections.abc import Iterator

import polars as pl

from inputs.census import headers
from inputs.census.cells import CODED, LEFT
from inputs.census.census_file import CensusFile
from inputs.census.columns import Columns, Needs
from inputs.errors import Answer, counted, quoted, shown
from inputs.files import amounts
from inputs.files.names import plain
from inputs.settings.sections import Census

Doubt = tuple[str, Answer | None]
_SAMPLE = 20_000
# In rupiah. A whole census's median above these cannot be a month's.
_SURELY_YEARLY = {"salary": 50e6, "pension": 15e6}
_NOT_AT_WORK = {word for word, code in CODED["status"][1].items() if code} - {
    "anak",
    "janda",
    "duda",
    "widow",
    "widower",
}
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
    return file.scan(0, min(file.rows, _SAMPLE)).select(pl.selectors.by_name(header)).collect().to_series()


def _guess(file: CensusFile, header: str, found: dict[str, str], needs: Needs) -> str | None:
    """The column of ours that an unused one may be, or belong to."""
    words, absent = headers.words(header), [name for name in headers.ALIASES if name not in found]
    if "allowance" in words and not words & {"tidak", "variable", "hari", "pajak"} and "salary" in found:
        return "salary"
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
    if "exit_date" not in found and "exit" in words and words & {"date", "tmt"}:
        return "exit_date"
    if (
        "pension" in absent
        and "pension" in words
        and not words & (_NOT_PAY | {"age", "iuran", "contribution", "tmt"})
    ):
        return "pension"
    if "pay" in words and words & {"total", "tetap", "bruto", "gross", "pensionable", "terakhir", "baru"}:
        return "salary"
    if "count" in absent and words & {"count", "headcount", "lives", "orang"}:
        return "count"
    if file.types[header] in (pl.String, pl.Categorical) and not words & {"nama", "name"}:
        cells = {plain(cell) for cell in _sample(file, header).drop_nulls().unique().head(1000)}
        if cells & (LEFT if "status" in found else {*_NOT_AT_WORK, *LEFT}):
            return "status"
    return next(iter(difflib.get_close_matches(plain(header), absent, n=1, cutoff=0.85)), None)


def _of_unused(file: CensusFile, columns: Columns, needs: Needs) -> Iterator[Doubt]:
    guessed: dict[str, list[str]] = {}
    for header in dict.fromkeys(own for own in columns.unused if own not in columns.labels.values()):
        if name := _guess(file, header, columns.found, needs):
            guessed.setdefault(name, []).append(header)
    for name, unused in guessed.items():
        allowances = [header for header in unused if "allowance" in headers.words(header)]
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
    title = " ".join(file.titles)
    # "Bulan Desember" dates the list, and does not make its amounts monthly.
    said_monthly = bool(re.search(r"(?i)bulanan|sebulan|per ?bulan|/ ?bulan|monthly|per month", title))
    for name, least in _SURELY_YEARLY.items():
        header = columns.found.get(name)
        if header is None:
            continue
        scale = headers.scale_of(header) or headers.scale_of(title)
        if scale and options.amounts_in is None:
            yield (
                f"{file.name} says that amounts are in units of {scale:,}, but they are taken as they stand. "
                f"Set [census] amounts_in = {scale} to multiply them, or 1 to keep them.",
                {("amounts_in",): scale},
            )
        if getattr(options, f"{name}_per") or headers.is_yearly(header):
            continue
        other = options.pension_per if name == "salary" else options.salary_per
        is_indonesian = re.search(r"gaji|gapok|upah|phdp|penghasilan|pensiun|^mp$", plain(header))
        is_low = is_indonesian and 0 < _median(file, header) * (options.amounts_in or scale or 1) < least
        if said_monthly or other == "month" or is_low:
            yield (
                f"{file.name}: {shown(header)} is read as yearly, but may be monthly. "
                f'Set [census] {name}_per = "month" to multiply it by 12, or "year" to confirm it.',
                {(f"{name}_per",): "month"},
            )


def about(file: CensusFile, columns: Columns, options: Census, needs: Needs) -> Iterator[Doubt]:
    if file.skipped.notes:
        yield (
            f"{file.name}: {counted(file.skipped.notes, 'line')} with no member's data skipped, such as "
            f"{', '.join(map(shown, file.skipped.first_notes))}. If one is a heading that gives a status, "
            "put that in a column; if not, delete it.",
            None,
        )
    yield from _of_unused(file, columns, needs)
    yield from _of_units(file, columns, options)
