"""Asks about each unread column of a census that might matter, judging by its cells and its header."""

import datetime
import difflib
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from inputs.census import contents, contract_staff, exit_columns, headers
from inputs.census.cells import CODED, LEFT
from inputs.census.census_file import CensusFile
from inputs.census.columns import Columns
from inputs.census.contents import Finding
from inputs.census.needs import Needs
from inputs.census.sample import Rows, Sample
from inputs.errors import Answer, quoted, shown, some_of
from inputs.files.names import plain
from inputs.settings.sections import Census

Doubt = tuple[str, Answer | None]
_MOST_NAMED = 30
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
_DEDUCTED = {"bersih", "netto", "net", "potongan", "tax", "iuran", "contribution", "contributions"}
# A header with one of these words says what its codes are. A word that is missing here costs the
# user one question, where a word that is missing from a list of leavers' headers would cost a wrong figure.
_DESCRIBING = (
    "nama name unit department departemen dept divisi division bagian section seksi cabang branch lokasi "
    "location site kantor office wilayah region area kota city provinsi province country negara nationality "
    "entity entitas company perusahaan cost jabatan position posisi title job role golongan gol grade "
    "pangkat level band agama religion pendidikan education darah blood bank shift marital ptkp tanggungan "
    "dependants dependents anak children spouse birth sex age currency valuta uang "
    "manager atasan union rating"
)


def _is_allowance(header: str) -> bool:
    words = headers.words(header)
    return ("allowance" in words or header.startswith("T. ")) and not words & _VARIABLE


def has_word_for_leaving(text: str) -> bool:
    return any(f"_{word}_" in f"_{plain(text)}_" for word in LEFT)


def _names_retirement(words: frozenset[str]) -> bool:
    """Whether a header's words name a date of retirement, as "Tanggal Pensiun" and "TMT Pensiun" do."""
    retiring = words & {"pension", "retire", "retires", "retired", "purna", "purnabakti", "bup"}
    return "nrd" in words or bool(
        retiring and words & {"date", "tmt"} and not words & {"age", "fund", "dana"}
    )


def _column_by_header(header: str, found: Mapping[str, str], needs: Needs) -> str | None:
    """Returns the engine's column that an unread header may be, or be a part of, judging by its words."""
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
    if "retirement_date" in absent and _names_retirement(words):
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
    if "pay" in words and not words & (_NOT_PAY | _VARIABLE | _DEDUCTED):
        return "salary"
    if "count" in absent and words & {"count", "headcount", "lives", "orang"}:
        return "count"
    return next(iter(difflib.get_close_matches(plain(header), absent, n=1, cutoff=0.85)), None)


def _has_only_words(cells: pl.Series) -> bool:
    return cells.count() > 0 and not cells.str.contains(r"\d").any()


def _gives_statuses(cells: pl.Series, header: str, found: Mapping[str, str]) -> bool:
    """Whether some cells are words for having left or retired. Ids, names and addresses do not count."""
    if headers.words(header) & {"nama", "name"} or not any(
        map(str.isalpha, {*"".join(filter(None, cells.to_list()))})
    ):
        return False
    distinct = cells.drop_nulls().unique()
    is_personal = len(distinct) > max(0.8 * len(cells), 3)
    words = {plain(cell) for cell in distinct.filter(~distinct.str.contains(r"@|://")).sort().head(1000)}
    has_left = bool(words & LEFT) if is_personal else any(map(has_word_for_leaving, words))
    return has_left or ("status" not in found and bool(words & _NOT_AT_WORK))


def _question(file: CensusFile, columns: Columns, finding: Finding, unread: list[str]) -> Doubt:
    """Returns the warning for unread columns that share a finding, with its likeliest answer."""
    name, ignore = finding.name, f"or else ignore = {quoted(unread[:_MOST_NAMED])}."
    are_reasons = all(exit_columns.meaning(header, False) == "exit_reason" for header in unread)
    if name == "status" and are_reasons and "exit_date" in columns.header_by_name:
        return (
            f"{file.name}: {shown(unread[0])} is not used. To record why members left, set [census] "
            f'leavers = "exits"; {ignore}',
            {("leavers",): "exits"},
        )
    # Amounts are added up, and of dates the first that is filled is taken.
    read = [columns.header_by_name[part] for part in columns.parts_of(name)]
    added = [header for header in unread if finding.is_a_part or _is_allowance(header)][:_MOST_NAMED]
    chosen = [*read, *added] if read and added else unread[0]
    # What cells alone suggest is too unsure to be offered as the likeliest answer.
    is_named = (
        not finding.holds
        or has_word_for_leaving(unread[0])
        or _column_by_header(unread[0], columns.header_by_name, Needs()) == name
    )
    holds = f" {'It holds' if len(unread) == 1 else 'They hold'} {finding.holds}." if finding.holds else ""
    return (
        f"{file.name}: {some_of(unread)} {'is' if len(unread) == 1 else 'are'} not used.{holds} "
        f"For {name}, set [census] columns = {{ {name} = {quoted(chosen)} }}; {ignore}",
        {("columns", name): chosen} if is_named else {("ignore",): unread[:_MOST_NAMED]},
    )


def _about_codes(file: CensusFile, codes: Mapping[str, list[str]]) -> Iterator[Doubt]:
    """Yields one warning for all the unread columns of codes, since a personnel list may have many."""
    if codes:
        unread = [*codes][:_MOST_NAMED]
        listed = "; ".join(f"{shown(header)}: {quoted(codes[header])}" for header in unread[:10])
        first, (usual, other, *_) = unread[0], codes[unread[0]]
        values = f'{{ {quoted(usual)} = "active", {quoted(other)} = "left" }}'
        yield (
            f"{file.name}: a few codes split the members, but are not used ({listed}). If they say who has "
            f"left or retired, read them under [census], for example with columns.status = {quoted(first)} "
            f"and values.status = {values}; or else ignore = {quoted(unread)}.",
            {("ignore",): unread},
        )


def _finding(
    sample: Sample, header: str, serving: Rows, found: Mapping[str, str], needs: Needs
) -> Finding | None:
    """Returns what an unread column may be, or None.

    Its cells decide, unless the header explains them in another way. Otherwise the header decides.
    """
    words, named = headers.words(header), _column_by_header(header, found, needs)
    shown_by_cells = contents.of(sample, header, serving, found) if sample.has(header) else None
    is_explained = {
        "salary": named or words & (_VARIABLE | _DEDUCTED),
        "exit_date": words & {"birth", "spouse", "marital", "promotion", "promosi", "passport"},
    }
    if shown_by_cells and not is_explained.get(shown_by_cells.name):
        return shown_by_cells
    if named in ("salary", "pension") and sample.has(header) and _has_only_words(sample.text(header)):
        return None  # such as "Pay Frequency"
    if not named and sample.has(header) and _gives_statuses(sample.text(header), header, found):
        return Finding("status")
    return Finding(named) if named else None


def _codes(sample: Sample, header: str, serving: Rows) -> list[str]:
    if header not in sample.varying or not headers.words(header).isdisjoint(_DESCRIBING.split()):
        return []
    codes = contents.splitting_codes(sample, header, serving)
    return [] if any(map(contract_staff.is_fixed_term, [header, *codes])) else codes


def doubts(
    files: Sequence[CensusFile], columns: Columns, options: Census, needs: Needs, today: datetime.date
) -> Iterator[Doubt]:
    """Yields a warning, with its likeliest answer, for the unread columns that might matter.

    The files must have the same headers. Contract staff have warnings of their own.
    """
    unread = [
        header
        for header in dict.fromkeys(columns.unused)
        if header not in columns.labels.values() and not contract_staff.is_end_of_contract(header)
    ]
    if not unread or columns.is_stored:
        return
    sample = Sample(files, columns.header_by_name, unread, today)
    serving = sample.in_service(options.values.get("status", {}))
    findings, codes = dict[Finding, list[str]](), dict[str, list[str]]()
    for header in unread:
        if finding := _finding(sample, header, serving, columns.header_by_name, needs):
            findings.setdefault(finding, []).append(header)
        elif splitting := _codes(sample, header, serving):
            codes[header] = splitting
    for finding, same_finding in findings.items():
        if finding.name != "salary" or needs.pay:
            yield _question(files[0], columns, finding, same_finding)
    yield from _about_codes(files[0], codes)
