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
from inputs.census.cells import NOT_ACTIVE, Cells, as_label, present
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


def _mapped(text: pl.Series, meant: Mapping[str, str | None]) -> pl.Series:
    return (
        text.replace_strict(meant, default=None, return_dtype=pl.String) if meant else text.clear(len(text))
    )


def _is(text: pl.Series, *choices: str) -> Any:
    return text.is_in(choices).fill_null(False).to_numpy()


@dataclass(frozen=True)
class Leavers:
    """For the parts of one file."""

    file: CensusFile
    headers: Mapping[str, str]  # by our name
    cells: Cells
    dates: DateCells
    today: datetime.date
    warnings: Warnings

    def mark(self, batch: Batch, written: Written) -> None:
        """Fills `batch.exits`. A row that is not to be valued needs nothing but its id and its exit."""
        values, own, rows = batch.values, Problems(batch.identities, written, self.headers), len(batch)
        status, (day, by_header) = values["status"], self._day(written, values["status"], own)
        since = dates.years_since(day, self.today)
        # A date in the member's childhood is a placeholder.
        passed, undated = (since >= 0) & ~(since > values["age"] - YOUNGEST_WORKER), np.isnan(since)
        says_left, certainly, by_status = self._statuses(written, rows)
        text = self._texts(written, rows)
        reason = self._reason(text, ~undated | says_left | self.file.lists_exits)
        reason = by_header.zip_with(by_header.eq_missing("death"), reason.fill_null(by_header))
        before_hire, is_active = since > values["service"], status == _ACTIVE
        if self.file.lists_exits:
            has_left, reason = np.ones(rows, bool), reason.fill_null(by_status)
            own.missing(COLUMNS[:2], undated & reason.is_null().to_numpy(), "every exit")
        else:
            has_left = is_active & passed & ~before_hire & ~batch.problems.unread("status")
            has_left |= (says_left & (since >= 0)) | (certainly & undated)
            has_left |= (status > _ACTIVE) & passed & self._is_owed_nothing(batch, written, day, reason)
            if (
                says_left.any()
                and (is_active & has_left & present(written["status"]).is_not_null().to_numpy()).any()
            ):
                self._warn_of_active_leavers()
            cause = "exit_date {} is that of a death, but is before the date of hire; correct one"
            own.add(
                "impossible exit_date", is_active & passed & before_hire & _is(reason, "death"), cause, day
            )
            self._warn_of_stayers(text.filter(is_active & undated & ~has_left))
            reason = reason.fill_null(by_status.set(pl.Series(~has_left), None))
            cause = "status '{}' is of someone who has left, but exit_date {} is ahead; make them active"
            own.add("has not left yet", says_left & (since < 0), cause, written.get("status", day), day)
        wrong = has_left & (since >= 0) & ~passed
        own.add("impossible exit_date", wrong, "exit_date {} is too early for the member's age", day)
        is_exit = passed | (has_left & undated)
        paid = self._paid(written, rows, is_exit, own)
        batch.problems.replace(has_left | (says_left & (since < 0)), own)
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
            died_since=(by_status == "death") & (pl.col("exit_reason") != "death") & ~undated
        )
        if self.file.lists_exits and (since < -_MOST_YEARS_AHEAD).any():
            self.warnings.add(
                f"{self.file.name}: the exit_date {day.max()!s} is years after the valuation date, so that "
                "exit is not recorded. Check the year."
            )
        if batch.identities["joint_id"].filter(has_left).is_not_null().any():
            self.warnings.add(
                f"{self.file.name}: some who have left have a joint_id. The lives that remain are valued "
                "without them. Check that their pensions go on, and clear the joint_id of those who left."
            )

    def _day(self, written: Written, status: Any, problems: Problems) -> tuple[pl.Series, pl.Series]:
        """The first date that is filled, or a pensioner's death, and the reason that its header gives."""
        names = parts_of("exit_date", written)
        day, reason = (pl.Series(dtype=kind).clear(len(status)) for kind in (pl.Date, pl.String))
        for name in names:
            words = [
                word
                for word in plain(self.headers[name]).split("_")
                if word not in ("tanggal", "tgl", "date")
            ]
            meant = exit_reasons.reason_of(" ".join(words))
            # Some systems head their one column "Resign date", whatever the reason.
            meant = meant if meant == "death" or len(names) > 1 else None
            own = self.dates.days(name, written[name], None, problems)
            taken = own.is_not_null() & (day.is_null() | pl.Series((meant == "death") & (status != _ACTIVE)))
            day, reason = own.zip_with(taken, day), reason.set(taken, meant)
        return day, reason

    def _statuses(self, written: Written, rows: int) -> tuple[Any, Any, pl.Series]:
        """Which rows' status is a word for having left, which of those need no date, and the reason."""
        if "status" not in written:
            return np.zeros(rows, bool), np.zeros(rows, bool), pl.Series(dtype=pl.String).clear(rows)
        text = as_label(self.cells.in_our_codes("status", written["status"]))
        meant = {cell: exit_reasons.reason_of(cell) for cell in text.drop_nulls().unique()}
        foreign = [cell for cell in meant if not self.cells.is_code("status", cell)]
        left = [cell for cell in foreign if exit_reasons.says_left(cell)]
        certain = [cell for cell in left if plain(cell) not in NOT_ACTIVE and meant[cell] != "transfer"]
        # Beside a column of pensions, "retired" says who they were, and not why they went.
        telling = left if "pension" in written else meant
        return _is(text, *left), _is(text, *certain), _mapped(text, {cell: meant[cell] for cell in telling})

    def _texts(self, written: Written, rows: int) -> pl.Series:
        """The reasons after `census.values`, and null where the cell is empty."""
        if "exit_reason" not in written:
            return pl.Series(dtype=pl.String).clear(rows)
        text = present(as_label(written["exit_reason"]))
        return self.cells.in_our_codes("exit_reason", text).set(text.is_null(), None)

    def _reason(self, text: pl.Series, may_have_left: Any) -> pl.Series:
        text = text.set(pl.Series(~may_have_left), None)
        meant = {cell: exit_reasons.reason_of(cell) for cell in text.drop_nulls().unique().sort()}
        known = [(cell, own) for cell, own in meant.items() if own not in (None, cell)]
        self.cells.decided |= {("exit_reason", f"{cell[:40]} = {own}"): None for cell, own in known[:30]}
        if unclear := [cell[:80] for cell, own in meant.items() if own is None]:
            more = f" and {len(unclear) - _MOST_SHOWN:,} more" * (len(unclear) > _MOST_SHOWN)
            self.warnings.add(
                f"{self.file.name}: exit_reason {', '.join(map(shown, unclear[:_MOST_SHOWN]))}{more} "
                "does not say for certain why a member left, so it is read as unknown. Map each to one of "
                f"{', '.join(REASONS)}, as in [census] values.exit_reason = "
                f'{{ {quoted(unclear[0])} = "unknown" }}.',
                {("values", "exit_reason", cell): UNKNOWN for cell in unclear[: 4 * _MOST_SHOWN]},
            )
        return _mapped(text, {cell: own or UNKNOWN for cell, own in meant.items()})

    def _paid(self, written: Written, rows: int, is_exit: Any, problems: Problems) -> pl.Series:
        """The sum of its columns, or null if all are empty."""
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
        """Of members who are not active. Their exit_date is usually the end of service, and they stay."""
        if "pension" not in written:
            return np.ones(len(batch), bool)
        pension, died = batch.values["pension"], _is(reason, "death")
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
        """A system may write "Aktif" or 0 there for those who are still employed."""
        if {*map(plain, reasons.drop_nulls().unique())} - {"", "0", "aktif", "active", "masih_aktif", "none"}:
            self.warnings.add(
                f"{self.file.name}: some active members have an exit_reason but no exit_date, so they are "
                "valued as active. Give the date on which they left, or clear the reason."
            )
