"""Reads the codes and numbers of one census file. Each ambiguity is decided once, for the whole file."""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs.causes import REASONS
from inputs.census import contract_staff
from inputs.census.census_file import CensusFile
from inputs.census.problems import Problems
from inputs.errors import InputError, OpenQuestion, Warnings, shown, some_of, suggestion
from inputs.files import amounts
from inputs.files.names import plain
from inputs.settings.sections import Census
from inputs.settings.values import STATUSES

SEXES = ("M", "F")
UNKNOWN = -1
DATES = ("birth_date", "hire_date", "join_date", "spouse_birth_date")
MAY_BE_AHEAD = ("retirement_date", "pension_start_date")
# These numbers never reach a thousand, so a point or a comma in them is a decimal mark.
SMALL_NUMBERS = (
    "age",
    "service",
    "membership",
    "spouse_age",
    "retirement_age",
    "survivor_fraction",
    "guarantee_years",
    "pension_increase",
)
AMOUNTS = ("salary", "pension", "contributions", "past_pay", "fund", "count")
_MOST_CODES = 50
MONEY = AMOUNTS[:-1]
IN_CURRENCY = (*MONEY, "exit_paid")
BLANKS = ["", "-", "--", "–", "—", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N"]
_NO_AMOUNT = r"(?i)^(rp|idr|\p{Sc})\.?\s*-+$"  # "Rp -", as accounts write that there is no amount
_SPAN = (
    r"(?i)^(?:(\d+) ?(?:tahun|thn|th|years?|yrs?|y)\b\.?)?[ ,]*"
    r"(?:(\d+) ?(?:bulan|bln|bl|months?|mos?|m)\b\.?)?[ ,]*(?:(\d+) ?(?:hari|hr|days?|d))?$"
)
TAX_CODE = re.compile(r"(t?k)_?(i_?)?\d")
# Statuses of people whom the plan no longer owes anything.
LEFT = {
    "keluar",
    "berhenti",
    "resign",
    "resigned",
    "meninggal",
    "meninggal_dunia",
    "wafat",
    "phk",
    "terminated",
}
# These may also be said of someone who is away, or is owed a deferred pension.
NOT_ACTIVE = {"non_aktif", "nonaktif", "tidak_aktif", "inactive", "mantan"}
LEFT |= {"left", "deceased", "diberhentikan", "alm", *NOT_ACTIVE}


def _code_by_word(*groups: str) -> dict[str, int]:
    """Maps each word to the position of its group. A group is words with spaces between them."""
    return {word: code for code, words in enumerate(groups) for word in words.split()}


_SEX_WORDS = _code_by_word(
    "m male man l laki laki_laki lakilaki lelaki pria", "f female woman w wanita perempuan"
)
CODED = {
    "sex": (SEXES, _SEX_WORDS),
    "spouse_sex": (SEXES, _SEX_WORDS),
    "status": (
        STATUSES,
        _code_by_word(
            "active aktif tetap kontrak pkwt pkwtt permanent contract karyawan_tetap pegawai_tetap "
            "peserta_aktif",
            "deferred ditunda tunda pensiun_ditunda",
            "pensioner retired retiree pensiunan pensiun pensiun_normal pensiun_dini pensiun_dipercepat",
            "disabled cacat pensiun_cacat",
            "survivor widow widower janda duda janda_duda pensiun_janda pensiun_duda pensiun_janda_duda",
            "child orphan anak pensiun_anak",
        ),
    ),
    "married": (
        ("0", "1"),
        _code_by_word(
            "0 0_0 false no n single tidak belum belum_kawin tidak_kawin belum_menikah lajang tk "
            "tidak_menikah cerai cerai_hidup cerai_mati janda duda janda_duda divorced widowed unmarried",
            "1 1_0 true yes y married ya kawin menikah nikah sudah_menikah k",
        ),
    ),
}


def as_text(column: pl.Series) -> pl.Series:
    """Returns the column as text. Whole numbers lose a trailing .0, so that 17 and 17.0 are one id."""
    text = (column.fill_nan(None) if column.dtype.is_float() else column).cast(pl.String)
    return text.str.replace(r"\.0*$", "") if column.dtype.is_float() or column.dtype.is_decimal() else text


def as_label(column: pl.Series) -> pl.Series:
    """Returns the column as trimmed text, with null for an empty cell."""
    text = as_text(column).str.strip_chars()
    return text.set(text.eq_missing(""), None)


def blanks_as_null(column: pl.Series) -> pl.Series:
    """Returns a column of text trimmed, with null for blanks such as "-" and "N/A". Other types are kept."""
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Binary):
        return column
    trimmed = column.cast(pl.String).str.strip_chars()
    return trimmed.set(trimmed.is_in(BLANKS).fill_null(False), None)


def _own_codes(name: str, codes: Mapping[str, str]) -> dict[str, str]:
    """Returns the user's codes from `census.values`, keyed by their plain spelling.

    For a built-in coded column, each code must map to one of that column's choices.
    """
    if name not in CODED and name != "exit_reason":
        return {plain(code) or code: meaning for code, meaning in codes.items()}
    choices, words = CODED.get(name, (REASONS, _code_by_word(*REASONS)))
    if name == "status":
        choices, words = (*choices, "left"), words | {"left": len(choices)}
    for code, meaning in codes.items():
        if plain(meaning) not in words:
            raise InputError(
                f"census.values.{name}: {shown(code)} is given as {shown(meaning)}. "
                f"{suggestion(meaning, choices)}"
            )
    return {plain(code) or code: choices[words[plain(meaning)]] for code, meaning in codes.items()}


def _in_years(written: pl.Series) -> pl.Series:
    """Returns the years in text such as "21 tahun 6 bulan", and null for any other text."""
    parts = written.str.extract_groups(_SPAN).struct.unnest().cast(pl.Float64, strict=False)
    years, months, days = (pl.nth(place) for place in range(3))
    total = pl.sum_horizontal(years, months / 12, days / 365)
    return parts.select(pl.when(pl.any_horizontal(pl.all().is_not_null())).then(total)).to_series()


class Cells:
    """Reads the coded and numeric columns of one file, and records how their text was interpreted."""

    def __init__(
        self,
        file: CensusFile,
        headers: Mapping[str, str],
        options: Census,
        warnings: Warnings,
    ) -> None:
        """`headers` has the file's header for each of our names."""
        self._file, self._headers, self._options = file, headers, options
        self._warnings = warnings
        self._marks: dict[str, set[str]] = {}
        self.interpretations: dict[tuple[str, str], None] = {}  # each column, with what was made of its text
        self.unknown_codes: dict[tuple[str, str], None] = {}
        self.warns_of_tax_codes = False
        self.texts: Sequence[str] = ()  # the columns that are read as text, whose `values` apply only there
        self.factors: Mapping[str, float] = {}
        self._own_codes = {name: _own_codes(name, codes) for name, codes in options.values.items()}

    def _column(self, name: str) -> pl.LazyFrame:
        return (
            self._file.scan()
            .select(pl.selectors.by_name(self._headers[name]).cast(pl.String).alias("cell"))
            .drop_nulls()
        )

    def distinct(self, *names: str) -> list[str]:
        """Returns the distinct cells of these columns in the whole file, as sorted text."""
        present = [self._column(name).unique().collect()["cell"] for name in names if name in self._headers]
        return sorted({value for column in present for value in column})

    def has_values(self, name: str) -> bool:
        if name not in self._headers:
            return False
        for most_rows in (100, None):
            cells = self._file.column(self._headers[name], most_rows).unique().collect().to_series()
            if blanks_as_null(as_text(cells)).is_not_null().any():
                return True
        return False

    def has_fractions(self, name: str) -> bool:
        """Whether a column of years may hold a number that is not whole."""
        if name not in self._headers or self._file.types[self._headers[name]].is_integer():
            return False
        cells = blanks_as_null(self._column(name).unique().collect()["cell"]).drop_nulls()
        return self.factors.get(name, 1) != 1 or not cells.str.contains(r"^(\d+([.,]0*)?|NaN)$").all()

    def in_our_codes(self, name: str, written: pl.Series) -> pl.Series:
        """Returns the column with the user's codes replaced as `census.values` says."""
        if name not in self._own_codes:
            return written
        text, codes = as_label(written), self._own_codes[name]
        replacements = {
            cell: codes[key] for cell in text.drop_nulls().unique() if (key := plain(cell) or cell) in codes
        }
        self.interpretations |= {
            (name, f"{cell} = {meaning}"): None for cell, meaning in replacements.items()
        }
        text = text.replace(replacements) if replacements else text
        return text.fill_null(codes[""]) if "" in codes else text

    def replaced(self, name: str, written: pl.Series) -> pl.Series:
        """Applies `census.values` to a column of dates or numbers. A cell must match the key exactly."""
        mapping = self._options.values.get(name.partition("+")[0])
        if not mapping or name in self.texts:
            return written
        text = as_label(written).fill_null("")
        replacements = {cell: meaning for cell, meaning in mapping.items() if (text == cell).any()}
        self.interpretations |= {
            (name, f"{cell} = {meaning}" if meaning else f"{cell} as empty"): None
            for cell, meaning in replacements.items()
        }
        if not replacements or any(replacements.values()):
            return text.replace(replacements) if replacements else written
        return written.zip_with(~text.is_in([*replacements]), written.clear(len(written)))

    def of_empty(self, name: str) -> str | None:
        """Returns the value that `census.values` gives to an empty cell of this column, if it gives one."""
        return self._own_codes.get(name, {}).get("")

    def is_code(self, name: str, cell: str) -> bool:
        return self._code_of(name, cell) != UNKNOWN

    def _code_of(self, name: str, cell: str) -> int:
        choices, words = CODED[name]
        if choices == SEXES and plain(cell) == "p":
            return self._p_code
        if name == "married" and (tax := TAX_CODE.fullmatch(plain(cell))):
            if self.warns_of_tax_codes and tax[1] == "tk":
                self._warnings.add(
                    f"{self._file.name}: the tax code TK is read as single, but married women are often "
                    "taxed as TK. Give the true status, "
                    'or confirm with [census] values = { married = { "TK/0" = 0 } }.'
                )
            return words[tax[1]]
        return UNKNOWN if cell.startswith("-") else words.get(plain(cell), UNKNOWN)

    def _warn_of_contract_staff(self, known_statuses: Iterable[str]) -> None:
        """Warns if a status marks staff on a fixed-term contract.

        There is no warning if the settings read the column under a second name, in order to test it.
        """
        header, cells = self._headers["status"], sorted(filter(contract_staff.is_fixed_term, known_statuses))
        if cells and [*self._headers.values()].count(header) == 1:
            self._warnings.add(*contract_staff.in_status(self._file, header, cells))

    @functools.cached_property
    def _has_two_codes_for_men(self) -> bool:
        """Whether the user maps every other code to M, while the file's own M is left to mean a man too.

        In Spanish H is a man and M a woman, so mapping H alone would leave no women.
        """
        own_codes, cells = self._own_codes.get("sex", {}), {*map(plain, self.distinct("sex"))} - {""}
        return "m" in cells - own_codes.keys() and {own_codes.get(cell) for cell in cells - {"m"}} == {"M"}

    def codes(self, name: str, written: pl.Series, problems: Problems) -> NDArray[np.int8]:
        """Returns each cell's position among the column's choices, or UNKNOWN if it has none."""
        choices, written = CODED[name][0], self.in_our_codes(name, written)
        if name == "sex" and name in self._own_codes and self._has_two_codes_for_men:
            self._warnings.add(
                f"{self._file.name}: every member is read as a man, since M is and census.values.sex maps "
                'the other code to it. If M is a woman, add M = "F" there. If not, add M = "M".'
            )
        if choices == ("0", "1") and (written.dtype.is_integer() or written.dtype == pl.Boolean):
            numbers = written.cast(pl.Int8, strict=False)
            if numbers.null_count() == written.null_count() and numbers.is_between(0, 1).all():
                return numbers.fill_null(UNKNOWN).to_numpy(writable=True)
        text = written.cast(pl.String)
        codes, unmatched = np.full(len(text), UNKNOWN, np.int8), len(text) - text.null_count()
        for code, choice in enumerate(choices):
            if unmatched:
                matches = text.eq_missing(choice).to_numpy()
                codes += matches * np.int8(code + 1)
                unmatched -= int(np.count_nonzero(matches))
        if not unmatched:
            return codes
        text = blanks_as_null(text)
        code_by_cell = {cell: self._code_of(name, cell) for cell in text.drop_nulls().unique()}
        for cell, code in code_by_cell.items():
            if code == UNKNOWN and len(self.unknown_codes) < _MOST_CODES:
                self.unknown_codes[name, cell] = None
            elif code != UNKNOWN and cell != choices[code]:
                self.interpretations[name, f"{cell} = {choices[code]}"] = None
        if name == "status" and not self._file.lists_exits:
            self._warn_of_contract_staff(cell for cell, code in code_by_cell.items() if code != UNKNOWN)
        codes = text.replace_strict(code_by_cell, default=UNKNOWN, return_dtype=pl.Int8).to_numpy(
            writable=True
        )
        wrong = (codes == UNKNOWN) & text.is_not_null().to_numpy()
        if name == "status" and (leaving := [cell for cell in code_by_cell if plain(cell) in LEFT]):
            gone = text.is_in(leaving).fill_null(False).to_numpy()
            reason = (
                "status '{}' is of someone who has left; remove the row, say what is owed with [census] "
                'values, or give its exit_date and set [census] leavers = "exits"'
            )
            problems.add("has left", gone, reason, name)
            problems.mark_reported(name, gone)
            wrong &= ~gone
        cure = f"one of {', '.join(choices)}; map it in [census] values.{name}"
        problems.unreadable(name, wrong, cure)
        return codes

    @functools.cached_property
    def _p_code(self) -> int:
        """The code of the sex P, which is a woman (perempuan) beside L, and a man (pria) beside W."""
        if self._options.p_means:
            return int(self._options.p_means == "female")
        words = {plain(cell) for cell in self.distinct("sex", "spouse_sex")}
        woman, man = bool(words & {"l", "laki_laki", "laki"}), bool(words & {"w", "wanita"})
        if woman == man:
            raise OpenQuestion(
                f"{self._file.name}: the sex P is ambiguous here: "
                "it is a woman (perempuan) beside L, and a man (pria) beside W. "
                'Set [census] p_means = "female" or "male".',
                {("p_means",): "female"},
            )
        return int(woman)

    def numbers(self, name: str, written: pl.Series, problems: Problems) -> NDArray[np.float64]:
        """Returns the column as floats, multiplied by its factor. An empty or unreadable cell is NaN."""
        written = blanks_as_null(self.replaced(name, written))
        is_money = name.partition("+")[0] in IN_CURRENCY
        if is_money and written.dtype == pl.String and written.str.contains(r"[\p{L}\p{Sc}]").any():
            self._warn_of_currencies()
        settle = None if name in SMALL_NUMBERS else functools.partial(self._decimal_mark, name)
        numbers = amounts.parse(written, settle, self._options.decimal_mark)
        if numbers.null_count() > written.null_count() and written.dtype == pl.String:
            written = written.set(written.str.contains(_NO_AMOUNT).fill_null(False), None)
            numbers = numbers.fill_null(_in_years(written)) if name in SMALL_NUMBERS[:5] else numbers
        if numbers.null_count() > written.null_count():
            problems.unreadable(name, (numbers.is_null() & written.is_not_null()).to_numpy(), "a number")
        elif name in AMOUNTS[2:]:
            problems.unreadable(name, numbers.is_nan().fill_null(False).to_numpy(), "a finite number")
        factor = self.factors.get(name, 1)
        # Polars fills the gaps several times as fast as `to_numpy` would.
        values = (numbers.fill_null(np.nan) if numbers.null_count() else numbers).to_numpy()
        return values if factor == 1 else values * factor

    @functools.cached_property
    def _currencies(self) -> list[str]:
        money = [name for name in self._headers if name.partition("+")[0] in IN_CURRENCY]
        return sorted(set().union(*(amounts.currencies_in(self._column(name)) for name in money)))

    def _warn_of_currencies(self) -> None:
        if len(self._currencies) > 1:
            self._warnings.add(
                f"{self._file.name}: the amounts are marked with the currencies {some_of(self._currencies)}, "
                "but are added up as one. Convert them to one currency."
            )

    def _marks_of(self, name: str) -> set[str]:
        """Returns the decimal marks that the cells of a whole column prove."""
        if name not in self._marks:
            is_text = self._file.types[self._headers[name]] == pl.String
            self._marks[name] = (
                amounts.marks_in(rows["cell"] for rows in self._column(name).collect_batches())
                if is_text
                else set()
            )
        return self._marks[name]

    def _decimal_mark(self, name: str, value: str) -> str:
        """Returns the decimal mark for an ambiguous `value`, as its column or else the others prove it."""
        others = [
            other
            for other in self._headers
            if other.partition("+")[0] in (*SMALL_NUMBERS, *AMOUNTS, "exit_paid")
        ]
        marks = self._marks_of(name) or set().union(*map(self._marks_of, others))
        if len(marks) != 1:
            cause = amounts.ambiguous(
                self._file.name, self._headers[name], value, 'Set [census] decimal_mark = "," or ".".'
            )
            raise OpenQuestion(str(cause), {("decimal_mark",): "." if "," in value else ","})
        self.interpretations[name, f"decimal mark {next(iter(marks))!r}"] = None
        return next(iter(marks))
