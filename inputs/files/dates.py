"""Reads dates in the forms that people and spreadsheets write them, and measures years between dates."""

import calendar
import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

DAY_FIRST, MONTH_FIRST = "day_first", "month_first"
EARLIEST, LATEST = datetime.date(1750, 1, 1), datetime.date(2249, 12, 31)
# The days from which spreadsheets count their serial numbers.
DAY_ZERO, DAY_ZERO_OF_1904 = datetime.date(1899, 12, 30), datetime.date(1904, 1, 1)
BUDDHIST_YEARS, BUDDHIST_ERA = range(2400, 2700), 543  # 2518 is 1975
# A timestamp in nanoseconds runs from 1677-09-21 to 2262-04-11. In it, 9999-12-31 overflows to March 1816.
_ENDS_OF_TIMESTAMPS = [
    *map(datetime.date.fromisoformat, ["1677-09-21", "2262-04-11", "1816-03-29", "1816-03-30"])
]
_MONTH = np.timedelta64(1, "M")
_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januari januar janv janvier ene enero janeiro gen gennaio",
            "feb february februari peb pebruari februar fev fevr fevrier febrero fevereiro febbraio",
            "mar march maret mrt mac maart marz mrz mars marzo marco",
            "apr april avr avril abr abril aprile",
            "may mei mai mayo maio mag maggio",
            "jun june juni juin junio junho giu giugno",
            "jul july juli julai juil juillet julio julho lug luglio",
            "aug august agu ags agt agus agust agustus ogos augustus aout ago agosto",
            "sep sept september septembre septiembre set setembro settembre",
            "oct october okt oktober octobre octubre out outubro ott ottobre",
            "nov november nop nopember novembre noviembre novembro",
            "dec december des desember dis disember dez dezember decembre dic diciembre dezembro dicembre",
        ],
        start=1,
    )
    for name in names.split()
}
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d.*$")
# As in "Bandung, 25-03-1980".
_PLACE = re.compile(r"[^\W\d]{2}\D*[,/ ](?=\d+\D+\d)")
_NUMERIC = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})")


class Calendar(NamedTuple):
    """How one column of a file counts its years and days."""

    day_zero: datetime.date = DAY_ZERO
    is_buddhist: bool = False


def printable(dates: pl.Series) -> pl.Series:
    """Clips dates to those that can be written as text. The last is 9999-12-31, a common placeholder."""
    return dates.clip(-700_000, 2_932_896)


def is_placeholder(dates: pl.Series) -> pl.Series:
    """Marks the dates that databases write for "no date": the turn of a far year, or a timestamp's limit."""
    day, year = dates.dt.ordinal_day(), dates.dt.year()
    is_far = (year <= DAY_ZERO_OF_1904.year) | (year >= 2900)
    return ((is_far & ((day == 1) | (day >= 364))) | dates.is_in(_ENDS_OF_TIMESTAMPS)).fill_null(False)


def _bare(written: str) -> str:
    """Returns a date's text in lower case, without accents, a time of day, or a place name before it."""
    text = written[:100].lower()
    if not text.isascii():  # drop accents, and read 2025年2月14日 as 2025-2-14
        text = re.sub("[年月]", "-", re.sub(r"[\u0300-\u036f日]", "", unicodedata.normalize("NFKD", text)))
    bare = _TIME.sub("", " ".join(text.split()).lstrip("'"))
    place = _PLACE.match(bare)
    return bare[place.end() :] if place and not _MONTHS.keys() & re.findall(r"[a-z]+", place[0]) else bare


def orders_in(values: Iterable[str]) -> dict[str, str]:
    """Returns each order of day and month that these values prove, with one value that proves it."""
    orders = {}
    for value in values:
        if match := _NUMERIC.fullmatch(_bare(value)):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                orders[DAY_FIRST if first > 12 else MONTH_FIRST] = value
    return orders


def order_of(date_format: str) -> str:
    """Returns DAY_FIRST or MONTH_FIRST for a strptime pattern, for DD/MM/YYYY, or for either name itself."""
    letters = re.sub(r"[^dmb]", "", date_format.lower().replace("month", "m").replace("day", "d"))
    return DAY_FIRST if letters.startswith("d") else MONTH_FIRST


def _year_month_day(
    written: str, order: Callable[[str], str], pattern: str | None, day_zero: datetime.date
) -> tuple[str, int, int] | None:
    """Returns the year as it is written, the month and the day, or None if the text is not a date."""
    if pattern and "%" in pattern:
        with contextlib.suppress(ValueError, re.error):
            date = datetime.datetime.strptime(written, pattern)
            return f"{date.year % 100:02}" if "%y" in pattern else f"{date.year:04}", date.month, date.day
    bare = _bare(written)
    if match := re.fullmatch(r"(\d{4})[-/. ]+(\d\d?)[-/. ]+(\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0+)?", bare):
        year, month, day = filter(None, match.groups())
        return year, int(month), int(day)
    if match := _NUMERIC.fullmatch(bare):
        first, second = int(match[1]), int(match[2])
        day_first = first == second or order(written) == DAY_FIRST
        return (match[3], second, first) if day_first else (match[3], first, second)
    # An Excel serial number, unless it looks like a bare year.
    if (match := re.fullmatch(r"(\d{3,5})([.,]\d+)?", bare)) and not 1900 <= int(match[1]) <= 2100:
        serial = day_zero + datetime.timedelta(int(match[1]))
        return str(serial.year), serial.month, serial.day
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", bare))
    months, figures = (
        [_MONTHS[word] for word in words if word in _MONTHS],
        [word for word in words if word.isdigit()],
    )
    if len(months) != 1 or len(figures) != 2:
        return None
    day, year = figures[::-1] if len(figures[0]) == 4 else figures
    return (year, months[0], int(day)) if len(year) in (2, 4) else None


def parse_one(
    written: str, order: Callable[[str], str], pattern: str | None, latest: datetime.date, counting: Calendar
) -> datetime.date | None:
    """Returns the date that a text gives, or None. `order` says whether the day or the month is first.

    A year of two digits takes the last century that keeps the date no later than `latest`.
    """
    parts = _year_month_day(written, order, pattern, counting.day_zero)
    if parts is None:
        return None
    year, month, day = int(parts[0]), parts[1], parts[2]
    if counting.is_buddhist and len(parts[0]) == 2:
        year = (year - BUDDHIST_ERA) % 100
    elif counting.is_buddhist and year in BUDDHIST_YEARS:
        year -= BUDDHIST_ERA
    if len(parts[0]) == 2:
        year += latest.year // 100 * 100
        year -= 100 * ((year, month, day) > (latest.year, latest.month, latest.day))
    try:
        return datetime.date(year, month, day)
    except (ValueError, OverflowError):
        return None


def readings(written: str, pattern: str | None = None) -> list[datetime.date]:
    """Returns the dates that a text may be, with the day first or with the month first."""
    orders = (lambda _: DAY_FIRST, lambda _: MONTH_FIRST)
    read = (parse_one(written, order, pattern, datetime.date(2068, 12, 31), Calendar()) for order in orders)
    return [day for day in read if day]


@functools.lru_cache(maxsize=4)
def _years_to(today: datetime.date) -> NDArray[np.float64]:
    """Returns the years to `today` from each day between EARLIEST and LATEST.

    Every year has 365 days, and 29 February counts as the same day as 1 March.
    """
    leap_years = filter(calendar.isleap, range(EARLIEST.year, LATEST.year))
    steps = np.ones((LATEST - EARLIEST).days + 1)
    steps[[(datetime.date(year, 3, 1) - EARLIEST).days for year in leap_years]] = 0.0
    day_numbers = np.cumsum(steps)
    days = day_numbers[(today - EARLIEST).days] - day_numbers
    if (today.month, today.day) == (2, 29):
        # Half a day short of 1 March, except for those whose anniversary it is.
        days -= 0.5 * np.roll(steps, -1)
    return days / 365.0


def years_since(dates: pl.Series, today: datetime.date) -> NDArray[np.float64]:
    """Returns the years from each date to `today`, with NaN for a null.

    The result is a whole number on every anniversary, whatever the leap years.
    """
    days = dates.to_physical()
    days = days.fill_null(0) if days.null_count() else days
    years = _years_to(today).take(
        np.add(days.to_numpy(), (_EPOCH - EARLIEST).days, dtype=np.intp), mode="clip"
    )
    if dates.null_count():
        years[dates.is_null().to_numpy()] = np.nan
    return years


def _month_and_day(dates: pl.Series | datetime.date) -> tuple[Any, Any]:
    """Returns the month, counted from 1970, and the day of the month."""
    days = dates.to_numpy() if isinstance(dates, pl.Series) else np.datetime64(dates, "D")
    months = days.astype("datetime64[M]")
    return months, (days - months) / np.timedelta64(1, "D") + 1


def months_since(dates: pl.Series, today: pl.Series | datetime.date) -> NDArray[np.float64]:
    """Returns the calendar months, with a fraction, from each date to `today`.

    A day that a month lacks, such as the 31st, falls on that month's last day.
    """
    (first, day), (month, day_now) = _month_and_day(dates), _month_and_day(today)
    length, earlier_length = (
        ((start + _MONTH).astype("datetime64[D]") - start) / np.timedelta64(1, "D")
        for start in (month, month - _MONTH)
    )
    this_month, last_month = np.minimum(day, length), np.minimum(day, earlier_length)
    between = np.where(day_now >= this_month, length, earlier_length - last_month + this_month)
    return (month - first) / _MONTH + (day_now - this_month) / between


def years_later(today: datetime.date, years: NDArray[np.float64]) -> pl.Series:
    """Returns the date that lies each span of `years` after `today`, as `years_until` measures it.

    It is null where the span does not end exactly on a date.
    """
    spans = -_years_to(today)
    places = np.minimum(np.searchsorted(spans, years + 1e-9, side="right") - 1, len(spans) - 1)
    days = pl.Series(places - (_EPOCH - EARLIEST).days, dtype=pl.Int32).cast(pl.Date)
    return days.set(pl.Series(~(np.abs(spans[places] - years) < 1e-9)), None)


@functools.lru_cache(maxsize=4)
def _years_to_months(today: datetime.date) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the years from `today` to the first day, and to the last day, of each month since EARLIEST."""
    firsts = pl.date_range(EARLIEST, LATEST, "1mo", eager=True)
    lasts = firsts.dt.month_end()
    return -years_since(firsts, today), -years_since(lasts, today)


def years_to_period_end(years: Any, later: Any, today: datetime.date, months: int) -> NDArray[np.float64]:
    """Returns the years from `today` to the end of a calendar month (`months` is 1) or year (12).

    The period is the one that holds the day `later` months after the time `years`, which also counts from
    `today`.
    """
    firsts, lasts = _years_to_months(today)
    month = np.searchsorted(firsts, years + 1e-9, side="right") - 1 + later
    return lasts.take(month // months * months + months - 1, mode="clip")


def next_day(month_and_day: str, today: datetime.date) -> datetime.date:
    """Returns the first date after `today` that has this month and day, which are written as "07-01"."""
    day = datetime.date.fromisoformat(f"{today.year}-{month_and_day}")
    return day if day > today else day.replace(year=today.year + 1)


def years_until(day: datetime.date, today: datetime.date) -> float:
    return -float(years_since(pl.Series([day]), today)[0])
