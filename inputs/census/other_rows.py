"""Takes out of a sheet the rows that are not members: totals, repeated headers, headings and signatures."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from inputs.files.grid import NUMBER
from inputs.files.header_row import Header

_TOTAL = r"(?i)^(sub[ -]?|grand )?(total|jumlah|jml)\b|\btotal:?$|^(rata-rata|average)\b"
# A figure, an amount, a date or a one-letter code, and nothing else.
_VALUE = r"(?i)^(rp\.? ?)?[\d\W]*\d[\d\W]*$|^\w$|^\d\d?[ -][a-z]+[ -]\d+$"
_MOST_CELLS_OF_NOTE = 3
_SIGNED = r"(?i)mengetahui|(dibuat|disetujui|diperiksa|disusun)\b|(prepared|approved|checked) by"
_MOST_SHOWN, _MOST_REMARKS = 3, 20


@dataclass
class Skipped:
    """Counts the skipped rows of each kind, and keeps the first few notes for a warning."""

    totals: int = 0
    headers: int = 0
    signatures: int = 0
    notes: int = 0
    first_notes: list[str] = field(default_factory=list)


class OtherRows:
    """Removes and counts the rows that are not members. Cells are text, in columns named by position."""

    def __init__(self, header: Header, meanings: Sequence[str | None]) -> None:
        self.skipped, self._header, self._meanings = Skipped(), header, meanings
        self.remarks: list[str] = []  # the text of skipped notes, which may give the unit as a title does

    def _columns(self, *names: str) -> list[pl.Expr]:
        return [pl.col(str(place)) for place, name in enumerate(self._meanings) if name in names]

    def _kind(self) -> pl.Expr:
        """Returns an expression for each row's kind: "headers", "totals", "notes", or null for a member."""

        def any_true(tests: Sequence[pl.Expr]) -> pl.Expr:
            return pl.any_horizontal(False, *tests).fill_null(False)

        ids, filled = self._columns("member_id"), pl.sum_horizontal(pl.all().is_not_null())
        repeats_header = [
            pl.col(str(place))
            .str.replace_all(r"\s+", " ")
            .is_in([row[place] for row in self._header.rows if place < len(row)])
            for place in range(len(self._meanings))
        ]
        numbers = pl.concat_list(
            pl.all().str.strip_chars("()[]-").cast(pl.Int64, strict=False)
        ).list.drop_nulls()
        numbered = (filled > 3) & (numbers == pl.int_ranges(1, filled + 1))
        personal = [
            column.is_not_null() & ~column.str.contains(_TOTAL)
            for column in (*ids, *self._columns("birth_date", "hire_date"))
        ]
        personal += [
            column.str.contains(r"^\D+$") & ~column.str.contains(_TOTAL) for column in self._columns("sex")
        ]
        amounts = self._columns("salary", "pension", "contributions")
        only_amounts = pl.sum_horizontal(0, *(column.str.contains(_VALUE) for column in amounts)) == filled
        known = self._columns(*{name for name in self._meanings if name and name != "member_id"})
        is_member = any_true(
            [
                *(column.str.contains(r"^\S*\d\S*$") for column in ids),
                *(column.str.contains(_VALUE) for column in known),
            ]
        )
        return (
            pl.when(((filled > 1) & (pl.sum_horizontal(repeats_header) == filled)) | numbered)
            .then(pl.lit("headers"))
            .when((any_true([pl.all().str.contains(_TOTAL)]) & ~any_true(personal)) | only_amounts)
            .then(pl.lit("totals"))
            .when((filled <= _MOST_CELLS_OF_NOTE) & ~is_member)
            .then(pl.lit("notes"))
        )

    def without(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Returns only the members' rows, and counts the others in `skipped`."""
        age_or_date = self._columns("birth_date") or self._columns("age") or self._columns("exit_date")
        ids = self._columns("member_id")
        if not age_or_date or not ids or not len(cells):
            return cells
        # Few rows fail this, so the full tests cost a clean file nothing.
        usual = ids[0].is_not_null() & age_or_date[0].str.contains(r"\d\d")
        doubtful = cells.select(~usual.fill_null(False)).to_series().arg_true()
        if not len(doubtful):
            return cells
        rows = cells[doubtful].select(pl.all().str.strip_suffix(NUMBER))
        kinds = rows.select(self._kind()).to_series()
        is_last = doubtful - pl.int_range(len(doubtful), eager=True) == len(cells) - len(doubtful)
        closing = is_last & (kinds.is_null().cum_sum(reverse=True) == 0) & kinds.eq_missing("notes")
        texts = rows.select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)).to_series()
        self.remarks += texts.filter(kinds.eq_missing("notes")).head(_MOST_REMARKS).to_list()
        if texts.filter(closing).str.contains(_SIGNED).any():
            kinds = kinds.set(closing, "signatures")
        for kind, count in kinds.drop_nulls().value_counts().rows():
            setattr(self.skipped, kind, getattr(self.skipped, kind) + count)
        notes = rows.filter(kinds.eq_missing("notes")).head(_MOST_SHOWN - len(self.skipped.first_notes))
        self.skipped.first_notes += [" ".join(filter(None, row)) for row in notes.rows()]
        return cells.filter(~pl.int_range(pl.len()).is_in(doubtful.filter(kinds.is_not_null()).to_list()))
