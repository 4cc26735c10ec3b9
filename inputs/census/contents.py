"""Judges an unread column by its cells alone: dates of leaving or retiring, parts of pay, or codes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from inputs.census.sample import Numbers, Rows, Sample, are_nearly_all

_RETIREMENT_AGES = (45, 75)
_USUAL_AGES, _MOST_AGES = (50, 70), 6  # in a column of retirement ages
_SHARES_OF_PAY = (0.002, 30)  # from a small allowance by the month, to a year's total beside a month's pay
# The least rank correlation with pay. Its Student's t must also be high, so that chance does not explain it.
_LEAST_CORRELATION, _LEAST_T = 0.5, 4.0
_FEW_CODES, _MOST_CODES = 3, 12
_NO_CODE = r"^-?(\d{5,}|\d*[.,]\d+)$|.{41}"  # a measure, or a sentence


class Finding(NamedTuple):
    """What an unread column seems to hold."""

    name: str  # the column of ours that it may be
    holds: str = ""  # a description of its cells, for the warning
    is_a_part: bool = False  # whether it would join the column that is read, and not take its place


def _near_retirement(ages: Numbers) -> Rows:
    return (ages >= _RETIREMENT_AGES[0]) & (ages <= _RETIREMENT_AGES[1])


def _are_retirement_dates(sample: Sample, years: Numbers) -> bool:
    return bool((years > sample.today.year).any()) and are_nearly_all(
        _near_retirement(years - sample.born), ~np.isnan(years - sample.born)
    )


def has_retirement_dates(sample: Sample, header: str) -> bool:
    return _are_retirement_dates(sample, sample.later_years(header))


def _judge_dates(sample: Sample, years: Numbers, serving: Rows, found: Mapping[str, str]) -> Finding | None:
    """Returns what a column of dates seems to be: dates of retirement, of a pension's start, or of exit."""
    is_dated = ~np.isnan(years)
    if "retirement_date" not in found and _are_retirement_dates(sample, years):
        return Finding("retirement_date", "dates near the retirement age")
    if len(np.unique(years[years > sample.today.year])) == 1 and (years <= sample.today.year).any():
        is_dated &= years <= sample.today.year  # an open end, such as 2099-12-31
    if not (is_dated & serving).any():
        is_start = "pension" in found and are_nearly_all(_near_retirement(years - sample.born), is_dated)
        wanted = is_start and "pension_start_date" not in found
        return Finding("pension_start_date", "dates near the retirement age") if wanted else None
    if (serving & ~is_dated).any() and are_nearly_all(~(years < sample.hired), is_dated & serving):
        return Finding("exit_date", "dates after hire for only some members, who may have left", True)
    return None


def _moves_with_pay(amounts: Numbers, pay: Numbers) -> bool:
    """Whether the amounts have the size of a part of pay, and rise with pay by more than chance."""
    both = (amounts > 0) & (pay > 0) & np.isfinite(amounts + pay)
    amounts, pay = amounts[both], pay[both]
    if len(amounts) < 2 or not np.ptp(amounts) or not np.ptp(pay):
        return False
    shares = amounts / pay
    if not _SHARES_OF_PAY[0] <= np.median(shares) <= _SHARES_OF_PAY[1]:
        return False
    if np.ptp(shares) < 0.01 * shares.mean():
        return True
    correlation = np.corrcoef([pl.Series(values).rank().to_numpy() for values in (amounts, pay)])[0, 1]
    is_sure = correlation**2 * (len(pay) - 2) >= _LEAST_T**2 * (1 - correlation**2)
    return len(pay) > 4 and correlation >= _LEAST_CORRELATION and is_sure


def splitting_codes(sample: Sample, header: str, serving: Rows) -> list[str]:
    """Returns the few codes that split the active members into groups, the commonest first.

    An empty cell is a code too. The list is empty if the column only repeats the sex or the marital status.
    """
    cells = sample.text(header).filter(serving).fill_null("").alias("code")
    if not 2 <= (count := cells.n_unique()) <= min(_MOST_CODES, len(cells) // 2):
        return []
    codes, rows = cells.value_counts().sort("count", "code", descending=[True, False])
    if (count > _FEW_CODES and 2 * rows[0] <= len(cells)) or codes.str.contains(_NO_CODE).any():
        return []
    if count > 2 * _FEW_CODES and len(cells) - rows[0] < 2 * (count - 1):
        return []  # the rarer values hardly repeat, as with notes
    for name in ("sex", "married"):
        known = sample.known(name).filter(serving)
        if pl.DataFrame({"code": cells, "known": known}).n_unique() == known.n_unique():
            return []
    return codes.to_list()


def _judge_ages(sample: Sample, header: str, numbers: Numbers, found: Mapping[str, str]) -> Finding | None:
    ages = np.unique(numbers[~np.isnan(numbers)])
    are_usual = 0 < len(ages) <= _MOST_AGES and ((ages >= _USUAL_AGES[0]) & (ages <= _USUAL_AGES[1])).all()
    if are_usual and 2 * len(ages) <= sample.text(header).count() and "retirement_age" not in found:
        return Finding("retirement_age", "a few usual ages of retirement")
    return None


def of(sample: Sample, header: str, serving: Rows, found: Mapping[str, str]) -> Finding | None:
    """Returns what the cells under `header` seem to hold, or None if they suggest nothing.

    `serving` marks the rows of the sample that will be valued as active. `found` has the columns that are
    read.
    """
    numbers = sample.numbers(header)
    if _moves_with_pay(numbers, sample.pay):
        is_smaller = np.nanmedian(numbers[numbers > 0]) < np.nanmedian(sample.pay)
        return Finding("salary", "amounts that move with pay", bool(is_smaller))
    years = sample.later_years(header)
    if not np.isnan(years).all():
        return _judge_dates(sample, years, serving, found)
    return _judge_ages(sample, header, numbers, found)
