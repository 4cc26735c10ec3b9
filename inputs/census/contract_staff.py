"""Warns of staff on a fixed-term contract (PKWT), whom the engine values as if they were permanent."""

import re
from collections.abc import Collection, Iterator

import polars as pl

from inputs.census import headers
from inputs.census.census_file import CensusFile
from inputs.errors import Answer, quoted, shown
from inputs.files.names import plain

# It must match a whole cell, so that a job such as "Contract Manager" does not count. PKWTT is permanent.
_FIXED_TERM = re.compile(
    r"(?!(.*_)?(non|bukan|not|ex|eks)_)("
    r"(.*_)?(pkwt|kkwt|p_k_w_t(?!_t)|waktu_tertentu)(_.*|\d+)?"
    r"|((karyawan|pegawai|pekerja|tenaga|staf|staff)_)?(kontrak|contract|fixed_term(_contract)?|tidak_tetap)"
    r"(_(\d.*|i+|(ke|s_d|sd|sampai|hingga|until)_.*|staff|employees?|workers?))?)"
)
_CONTRACT, _ENDING = (
    {"kontrak", "contract", "pkwt"},
    {"akhir", "berakhir", "habis", "selesai", "end", "expiry"},
)
_NO = {"", "0", "0_0", "n", "no", "false", "t", "tidak", "bukan", "n_a"}
_SAMPLE_ROWS, _MOST_CODES, _MOST_NAMED = 20_000, 1_000, 20
_HOW_VALUED = "on a fixed-term contract, who are valued as permanent until the retirement age."


def is_fixed_term(text: str) -> bool:
    return bool(_FIXED_TERM.fullmatch(plain(text)))


def is_end_of_contract(header: str) -> bool:
    return bool(headers.words(header) & _CONTRACT and headers.words(header) & _ENDING)


def _message(file: CensusFile, header: str, cells: list[str], confirming: str, names: list[str]) -> str:
    """Returns the warning that these `cells` mark contract staff, with the settings that would settle it.

    A formula can test the column only if `census.columns` maps each of `names` to it.
    """
    lines = [*(f"columns.{name} = {quoted(header)}" for name in names), 'values.employment."" = "permanent"']
    return (
        f"{file.name}: {' or '.join(map(shown, cells))} in the column {shown(header)} marks staff "
        f"{_HOW_VALUED} To confirm that, set [census] {confirming}. "
        "To leave them out, remove their rows. Or give each "
        f"benefit eligible = 'employment not in {quoted([cell.strip() for cell in cells])}', and make sure "
        f"that [census] has these lines: {'; '.join(lines)}."
    )


def in_status(file: CensusFile, header: str, cells: list[str]) -> tuple[str, Answer]:
    """Returns the warning, and its likeliest answer, for contract staff in the status column."""
    codes = ", ".join(f'{quoted(cell)} = "active"' for cell in cells)
    return (
        _message(file, header, cells, f"values = {{ status = {{ {codes} }} }}", ["status", "employment"]),
        {("values", "status", cell): "active" for cell in cells},
    )


def missed_word_warnings(column: str, named: Collection[str], seen: Collection[str]) -> Iterator[str]:
    """Yields a warning if the settings test for some words for a fixed-term contract, but miss others.

    Settings that name one such word probably mean every such word in the column.
    """
    missed = sorted(cell for cell in seen if cell not in named and is_fixed_term(cell))
    if missed and any(map(is_fixed_term, named)):
        yield (
            f"The settings pick out staff on a fixed-term contract by {column}, but do not name "
            f"{' or '.join(map(shown, missed[:_MOST_NAMED]))}, which some members have. Add it to each test."
        )


def _distinct_cells(file: CensusFile, header: str) -> pl.Series:
    return file.column(header).unique().drop_nulls().cast(pl.String).collect(engine="streaming").to_series()


def _codes_in(file: CensusFile, unused: list[str]) -> dict[str, pl.Series]:
    """Returns the distinct values of each unused column of text, unless it has very many, as names do."""
    names = [header for header in unused if file.types[header] in (pl.String, pl.Categorical, pl.Enum)]
    first_rows = (
        file.scan(0, min(_SAMPLE_ROWS, file.rows)).select(pl.selectors.by_name(names)).collect()
        if names
        else ()
    )
    codes = {cells.name: cells.alias("cell").unique() for cells in first_rows}
    if file.rows > _SAMPLE_ROWS:
        codes = {
            name: _distinct_cells(file, name) for name, cells in codes.items() if len(cells) <= _MOST_CODES
        }
    return {name: cells for name, cells in codes.items() if len(cells) <= _MOST_CODES}


def _marks_any_member(file: CensusFile, header: str) -> bool:
    """Whether the column has any cell that is not empty and is not a word for "no"."""
    if file.types[header].is_nested():
        return False
    return not {*map(plain, _distinct_cells(file, header))} <= _NO


def unread_marker_warnings(file: CensusFile, unused: list[str]) -> Iterator[tuple[str, Answer]]:
    """Yields warnings of contract staff marked in an unused column, or by a file's or sheet's name."""
    name = file.short_name
    if file.default_status is None and is_fixed_term(name if file.sheet else name.rpartition(".")[0]):
        yield (
            f"{file.name} is named as a list of staff {_HOW_VALUED} To confirm that, set [census] "
            f'default_status = {{ {quoted(name)} = "active" }}. To leave them out, do not give this list.',
            {("default_status", name): "active"},
        )
    codes = _codes_in(file, [*dict.fromkeys(unused)])
    for header in dict.fromkeys(unused):
        confirming = f"ignore = {quoted([header])}"
        answer: Answer = {("ignore",): [header]}
        if cells := sorted(filter(is_fixed_term, filter(None, codes.get(header, ()))))[:_MOST_NAMED]:
            yield _message(file, header, cells, confirming, ["employment"]), answer
        elif (is_fixed_term(header) or is_end_of_contract(header)) and _marks_any_member(file, header):
            yield (
                f"{file.name}: the column {shown(header)} seems to mark staff {_HOW_VALUED} To confirm that, "
                f"set [census] {confirming}. To leave them out, remove their rows.",
                answer,
            )
