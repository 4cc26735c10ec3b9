"""Tells which rows of a census are of people who have left, and when and why they did."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.causes import REASONS
from inputs.census import exit_reasons
from inputs.census.batch import Batch, Written
from inputs.census.cells import NOT_ACTIVE, Cells, as_label, blanks_as_null
from inputs.census.census_file import CensusFile
from inputs.census.date_cells import DateCells
from inputs.census.exit_reasons import UNKNOWN
from inputs.census.headers import parts_of
from inputs.census.problems import Problems
from inputs.census.row_checks import YOUNGEST_WORKER
from inputs.errors import Warnings, quoted, shown
from inputs.files import dates
from inputs.files.names import plain
from inputs.settings.values import STATUSES

EXITS = pl.Schema({"exit_date": pl.Date, "exit_reason": pl.String, "exit_paid": pl.Float64})
COLUMNS = (*EXITS,)
_ACTIVE, _SURVIVOR = STATUSES.index("active"), STATUSES.index("survivor")
_MOST_SHOWN, _MOST_YEARS_AHEAD = 5, 3


def _mapped(text: pl.Series, meanings: Mapping[str, str | None]) -> pl.Series:
    return (
        text.replace_strict(meanings, default=None, return_dtype=pl.String)
        if meanings
        else text.clear(len(text))
    )


def _is_one_of(text: pl.Series, *choices: str) -> Any:
    return text.is_in(choices).fill_null(False).to_numpy()


@dataclass(frozen=True)
class Leavers:
    """Finds the exits in the parts of one census file."""

    file: CensusFile
    headers: Mapping[str, str]  # by our name
    cells: Cells
    dates: DateCells
    today: datetime.date
    warnings: Warnings

    def mark(self, batch: Batch, written: Written) -> None:
        """Fills `batch.exits`. A row that is not to be valued needs nothing but its id and its exit."""
        values, exit_problems, rows = (
            batch.values,
            Problems(batch.identities, written, self.headers),
            len(batch),
        )
        status, (day, header_reason) = (
            values["status"],
            self._exit_dates(written, values["status"], exit_problems),
        )
        years_since_exit = dates.years_since(day, self.today)
        # A date in the member's childhood is a placeholder.
        passed, undated = (
            (years_since_exit >= 0) & ~(years_since_exit > values["age"] - YOUNGEST_WORKER),
            np.isnan(years_since_exit),
        )
        says_left, needs_no_date, status_reason = self._statuses(written, rows)
        text = self._reason_texts(written, rows)
        reason = self._reason(text, ~undated | says_left | self.file.lists_exits)
        reason = header_reason.zip_with(header_reason.eq_missing("death"), reason.fill_null(header_reason))
        before_hire, is_active = years_since_exit > values["service"], status == _ACTIVE
        if self.file.lists_exits:
            has_left, reason = np.ones(rows, bool), reason.fill_null(status_reason)
            exit_problems.missing(COLUMNS[:2], undated & reason.is_null().to_numpy(), "every exit")
        else:
            has_left = is_active & passed & ~before_hire & ~batch.problems.unread("status")
            has_left |= (says_left & (years_since_exit >= 0)) | (needs_no_date & undated)
            has_left |= (status > _ACTIVE) & passed & self._is_owed_nothing(batch, written, day, reason)
            if (
                says_left.any()
                and (is_active & has_left & blanks_as_null(written["status"]).is_not_null().to_numpy()).any()
            ):
                self._warn_of_active_leavers()
            cause = "exit_date {} is that of a death, but is before the date of hire; correct one"
            exit_problems.add(
                "impossible exit_date",
                is_active & passed & before_hire & _is_one_of(reason, "death"),
                cause,
                day,
            )
            self._warn_of_stayers(text.filter(is_active & undated & ~has_left))
            reason = reason.fill_null(status_reason.set(pl.Series(~has_left), None))
            cause = "status '{}' is of someone who has left, but exit_date {} is ahead; make them active"
            exit_problems.add(
                "has not left yet", says_left & (years_since_exit < 0), cause, written.get("status", day), day
            )
        wrong = has_left & (years_since_exit >= 0) & ~passed
        exit_problems.add(
            "impossible exit_date", wrong, "exit_date {} is too early for the member's age", day
        )
        is_exit = passed | (has_left & undated)
        paid = self._paid(written, rows, is_exit, exit_problems)
        batch.problems.replace(has_left | (says_left & (years_since_exit < 0)), exit_problems)
        columns = dict(
            zip(
                COLUMNS,
                (day, reason.fill_null(self.cells.of_empty("exit_reason") or UNKNOWN), paid),
                strict=True,
            )
        )
        batch.exits = pl.DataFrame({**columns, "is_exit": is_exit, "has_left": has_left})
        # The date and the reason may be those of the end of service, for someone who has died since.
        batch.exits = batch.exits.with_columns(
            died_since=(status_reason == "death") & (pl.col("exit_reason") != "death") & ~undated
        )
        if self.file.lists_exits and (years_since_exit < -_MOST_YEARS_AHEAD).any():
            self.warnings.add(
                f"{self.file.name}: the exit_date {day.max()!s} is years after the valuation date, so that "
                "exit is not recorded. Check the year."
            )
        if batch.identities["joint_id"].filter(has_left).is_not_null().any():
            self.warnings.add(
                f"{self.file.name}: some who have left have a joint_id. The lives that remain are valued "
                "without them. Check that their pensions go on, and clear the joint_id of those who left."
            )

    def _exit_dates(self, written: Written, status: Any, problems: Problems) -> tuple[pl.Series, pl.Series]:
        """Returns each row's exit date, and the reason that the header of that date's column gives.

        The date is the first that is filled. For a member who is not active, a date of death is preferred.
        """
        names = parts_of("exit_date", written)
        day, reason = (pl.Series(dtype=kind).clear(len(status)) for kind in (pl.Date, pl.String))
        for name in names:
            words = [
                word
                for word in plain(self.headers[name]).split("_")
                if word not in ("tanggal", "tgl", "date")
            ]
            header_reason = exit_reasons.reason_of(" ".join(words))
            # Some systems head their one column "Resign date", whatever the reason.
            header_reason = header_reason if header_reason == "death" or len(names) > 1 else None
            column_dates = self.dates.days(name, written[name], None, problems)
            taken = column_dates.is_not_null() & (
                day.is_null() | pl.Series((header_reason == "death") & (status != _ACTIVE))
            )
            day, reason = column_dates.zip_with(taken, day), reason.set(taken, header_reason)
        return day, reason

    def _statuses(self, written: Written, rows: int) -> tuple[Any, Any, pl.Series]:
        """Returns two masks and a column of reasons, all read from the status.

        The first mask marks the rows whose status is a word for having left. The second marks those of them
        that have certainly left, even with no exit date.
        """
        if "status" not in written:
            return np.zeros(rows, bool), np.zeros(rows, bool), pl.Series(dtype=pl.String).clear(rows)
        text = as_label(self.cells.in_our_codes("status", written["status"]))
        reason_by_cell = {cell: exit_reasons.reason_of(cell) for cell in text.drop_nulls().unique()}
        unknown = [cell for cell in reason_by_cell if not self.cells.is_code("status", cell)]
        left = [cell for cell in unknown if exit_reasons.says_left(cell)]
        certain = [
            cell for cell in left if plain(cell) not in NOT_ACTIVE and reason_by_cell[cell] != "transfer"
        ]
        # Beside a column of pensions, "retired" says who they were, and not why they went.
        giving_reason = left if "pension" in written else reason_by_cell
        return (
            _is_one_of(text, *left),
            _is_one_of(text, *certain),
            _mapped(text, {cell: reason_by_cell[cell] for cell in giving_reason}),
        )

    def _reason_texts(self, written: Written, rows: int) -> pl.Series:
        """Returns the cells of exit_reason after `census.values`, with null where a cell is empty."""
        if "exit_reason" not in written:
            return pl.Series(dtype=pl.String).clear(rows)
        text = blanks_as_null(as_label(written["exit_reason"]))
        return self.cells.in_our_codes("exit_reason", text).set(text.is_null(), None)

    def _reason(self, text: pl.Series, may_have_left: Any) -> pl.Series:
        """Returns each row's reason as one of `REASONS`, and warns of text that does not settle it."""
        text = text.set(pl.Series(~may_have_left), None)
        reason_by_cell = {cell: exit_reasons.reason_of(cell) for cell in text.drop_nulls().unique().sort()}
        known = [(cell, reason) for cell, reason in reason_by_cell.items() if reason not in (None, cell)]
        self.cells.interpretations |= {
            ("exit_reason", f"{cell[:40]} = {reason}"): None for cell, reason in known[:30]
        }
        if unclear := [cell[:80] for cell, reason in reason_by_cell.items() if reason is None]:
            and_more = f" and {len(unclear) - _MOST_SHOWN:,} more" * (len(unclear) > _MOST_SHOWN)
            self.warnings.add(
                f"{self.file.name}: exit_reason {', '.join(map(shown, unclear[:_MOST_SHOWN]))}{and_more} "
                "does not say for certain why a member left, so it is read as unknown. Map each to one of "
                f"{', '.join(REASONS)}, as in [census] values.exit_reason = "
                f'{{ {quoted(unclear[0])} = "unknown" }}.',
                {("values", "exit_reason", cell): UNKNOWN for cell in unclear[: 4 * _MOST_SHOWN]},
            )
        return _mapped(text, {cell: reason or UNKNOWN for cell, reason in reason_by_cell.items()})

    def _paid(self, written: Written, rows: int, is_exit: Any, problems: Problems) -> pl.Series:
        """Returns the sum of the columns of exit_paid, with null where all of them are empty."""
        names = parts_of("exit_paid", written)
        parts = np.array([self.cells.numbers(name, written[name], problems) for name in names]).reshape(
            len(names), rows
        )
        paid = pl.Series(
            np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0)), nan_to_null=True
        )
        wrong = is_exit & ~paid.is_between(0, limits.AMOUNT).fill_null(True).to_numpy()
        problems.add("impossible exit_paid", wrong, "exit_paid {} is negative, infinite or too large", paid)
        return paid

    def _is_owed_nothing(self, batch: Batch, written: Written, day: pl.Series, reason: pl.Series) -> Any:
        """Marks the rows that the plan owes nothing more. It applies to members who are not active.

        Their exit_date is usually only the end of their service, and they are then still valued.
        """
        if "pension" not in written:
            return np.ones(len(batch), bool)
        pension, died = batch.values["pension"], _is_one_of(reason, "death")
        is_bereaved = died & (batch.values["status"] >= _SURVIVOR) & (pension > 0)
        started = batch.dates.get("pension_start_date", day.clear(len(day)))
        if (is_bereaved & (started.is_null() & (day <= self.today)).fill_null(False).to_numpy()).any():
            self.warnings.add(
                f"{self.file.name}: some survivors or children have a pension and a date of death. It is "
                "taken as their own, so they are not valued. If it is the member's, give their "
                "pension_start_date. If it is their own, give that too, or clear their pension."
            )
        # A pension that is paid from the month of the death can start some days before it.
        began_then = is_bereaved & ((day - started).dt.total_days() <= 31).fill_null(False).to_numpy()
        return (pension == 0) | (died & ~began_then)

    def _warn_of_active_leavers(self) -> None:
        self.warnings.add(
            f"{self.file.name}: some rows say that the member is active, where others say that they have "
            "left, but their exit_date has passed. They are not valued. If they were hired again, give the "
            "new date of hire. If they have left, correct their status."
        )

    def _warn_of_stayers(self, reasons: pl.Series) -> None:
        """Warns if active members have an exit_reason but no exit date.

        A system may write "Aktif" or 0 as the reason for those who are still employed, so such cells are
        passed.
        """
        if {*map(plain, reasons.drop_nulls().unique())} - {"", "0", "aktif", "active", "masih_aktif", "none"}:
            self.warnings.add(
                f"{self.file.name}: some active members have an exit_reason but no exit_date, so they are "
                "valued as active. Give the date on which they left, or clear the reason."
            )
