"""The kinds of value that settings take, each with its check."""

import datetime
import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import shown, suggestion
from inputs.files.paths import refuse_credentials
from inputs.settings.rise_forms import checked_index, checked_rate, checked_rise
from inputs.settings.section import Form
from inputs.settings.table_forms import (
    checked_named,
    checked_number,
    checked_part,
    checked_spec,
    is_frame,
    refuse_frame,
)

STATUSES = ("active", "deferred", "pensioner", "disabled", "survivor", "child")
LANGUAGES = ("en", "id")
EXIT_TIMINGS = ("start", "mid_year", "end")


def _number(value: Any) -> float:
    return checked_number(value, "this")


def _return(value: Any) -> float:
    """Checks an investment return, which unlike other rates may be as low as -1."""
    rate = _number(value)
    return rate if -1 <= rate < 1 else checked_rate(rate)


def _interest(value: Any) -> Any:
    if is_frame(value) or (isinstance(value, str | os.PathLike) and not is_figure(os.fspath(value))):
        raise ValueError("this must be a number. For the file or the frame of a curve, write { spot = ... }.")
    if not isinstance(value, Mapping):
        return checked_rate(value)
    if set(value) not in ({"yearly"}, {"spot"}):
        unknown = [suggestion(str(key), ["yearly", "spot"]) for key in value if key not in ("yearly", "spot")]
        raise ValueError(
            f"give a rate, or one of yearly and spot, not {shown(list(value))}. {' '.join(unknown)}"
        )
    ((kind, rates),) = value.items()
    refuse_frame(rates)
    if kind == "spot" and isinstance(rates, str | os.PathLike):
        return {kind: os.fspath(rates)}
    if kind == "spot" and isinstance(rates, Mapping):
        return {kind: checked_part(rates)}
    if not isinstance(rates, list | tuple) or not rates:
        raise ValueError(f"{kind} needs a list of rates, such as [0.06, 0.065].")
    return {kind: [checked_rate(rate) for rate in rates]}


def _frequency(value: Any) -> Any:
    if value == "continuous":
        return value
    if (
        isinstance(value, str)
        or not _number(value).is_integer()
        or not 1 <= value <= limits.PAYMENTS_PER_YEAR
    ):
        raise ValueError(
            f"{shown(value)} is not allowed. "
            f'Give a whole number up to the limit of {limits.PAYMENTS_PER_YEAR:,}, or "continuous".'
        )
    return int(value)


def _date(value: Any) -> datetime.date:
    try:
        date = datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise ValueError(f"{shown(value)} is not a date. Write it as 2026-12-31.") from None
    if not 1900 <= date.year <= 2200:
        raise ValueError(f"{date} is outside the years 1900 to 2200. Correct it.")
    return date


def is_figure(text: str) -> bool:
    """Whether the text is a number in quotes. That is a mistake, and neither a file's name nor a formula."""
    return bool(re.fullmatch(r"[-\d., %]*", text))


def _salary_growth(value: Any) -> Any:
    if isinstance(value, Mapping) and value.keys() & {"index", "plus"}:
        return checked_rise(value, plus_is_table=True)
    if isinstance(value, Mapping) and "yearly" in value:
        if len(value) > 1:
            raise ValueError("yearly stands alone. Remove the other keys; salary_scale adds rises by age.")
        return _interest(value)
    if isinstance(value, Mapping) and "by_year" in value:
        raise ValueError("by_year is for [tables]. Give the rises in turn, as { yearly = [0.08, 0.06] }.")
    is_table = isinstance(value, os.PathLike | Mapping) or (isinstance(value, str) and not is_figure(value))
    return checked_spec(value) if is_table else checked_rate(value)


def _increase(value: Any) -> Any:
    return value if isinstance(value, str) and not is_figure(value) else checked_rise(value)


def _one_rate(value: Any) -> float:
    if isinstance(value, Mapping):
        raise ValueError("a basis has one rate of interest, and not a curve or an index. Give it as 0.06.")
    return checked_rate(value)


def _term(value: Any) -> Any:
    if isinstance(value, str) and not is_figure(value):
        return value
    if not _number(value).is_integer() or not 1 <= value <= limits.AGE:
        raise ValueError(
            f"{shown(value)} is not allowed. Give whole years from 1 to {limits.AGE}, or a formula."
        )
    return int(value)


def _age_between(least: int, most: int) -> Callable[[Any], float]:
    def checked(value: Any) -> float:
        """Returns the checked age. A whole age stays an integer, as stored settings have it."""
        age = _number(value)
        if not least <= age <= most:
            raise ValueError(f"{shown(value)} is not allowed. Give an age from {least} to {most}.")
        return int(age) if age.is_integer() else age

    return checked


def _month_and_day(value: Any) -> str:
    match = re.fullmatch(r"(\d\d)-(\d\d)", value) if isinstance(value, str) else None
    month, day = map(int, match.groups()) if match else (0, 0)
    try:
        # In a year with no 29 February, since the day must come every year.
        return datetime.date(2001, month, day).strftime("%m-%d")
    except ValueError:
        raise ValueError(
            f'{shown(value)} is not a day of every year. Write the month and then the day: "07-01" is 1 July.'
        ) from None


def _exit_timing(value: Any) -> Any:
    for cause, timing in value.items() if isinstance(value, Mapping) else [(CAUSES[0], value)]:
        if cause not in CAUSES:
            raise ValueError(f"{shown(cause)} is not a cause of exit. {suggestion(str(cause), CAUSES)}")
        if timing not in EXIT_TIMINGS:
            raise ValueError(
                f"{shown(timing)} is not a known choice. {suggestion(str(timing), EXIT_TIMINGS)}"
            )
    return dict(value) if isinstance(value, Mapping) else value


def _latest_first(value: Any) -> Any:
    """Checks the columns of past pay. If their names have years, the latest year must come first."""
    names = [*map(str, value)] if isinstance(value, list | tuple) else [value]
    years = [match[0] for name in names if (match := re.search(r"(19|20)\d\d", str(name)))]
    if len({*map(str, names)}) < len(names):
        raise ValueError("a column is named twice. Give one for each year.")
    if len(years) == len(names) and years != sorted(years, reverse=True):
        raise ValueError("the years are not in order from the latest back. Put the latest first.")
    return names


def _one_or_more(value: Any) -> Any:
    names = list(value) if isinstance(value, list | tuple) else [value]
    if value is not None and not (names and all(isinstance(name, str) for name in names)):
        raise ValueError(f"{shown(value)} is not a name. Give one in quotes, or a list of them.")
    if len(set(names)) < len(names):
        raise ValueError("a name is in the list twice. Give each once.")
    return names if len(names) > 1 else names[0]


def _default_status(value: Any) -> Any:
    for status in value.values() if isinstance(value, Mapping) else [] if value is None else [value]:
        if status not in STATUSES:
            raise ValueError(f"{shown(status)} is not a status. {suggestion(str(status), STATUSES)}")
    return {str(name): status for name, status in value.items()} if isinstance(value, Mapping) else value


def _file_name(value: Any) -> Any:
    refuse_frame(value)
    if isinstance(value, str | os.PathLike):
        refuse_credentials(value)  # here, since a run records even the settings that it does not use
        return os.fspath(value)
    return value


def _wording(value: Any) -> Any:
    texts = dict(value) if isinstance(value, Mapping) else {"en": value}
    for language, text in texts.items():
        if language not in LANGUAGES:
            raise ValueError(f"{shown(language)} is not a language. {suggestion(str(language), LANGUAGES)}")
        if not isinstance(text, str) or len(text) > limits.DESCRIPTION_CHARACTERS:
            raise ValueError(
                f"{shown(text)} is not a text of at most {limits.DESCRIPTION_CHARACTERS:,} characters. "
                'Give one in quotes, or one for each language, as { en = "...", id = "..." }.'
            )
    return texts if isinstance(value, Mapping) else value


def _by_programme(least: float) -> Callable[[Any], Any]:
    """Returns a check for one amount, or for one amount for each programme, of at least `least`."""

    def amount(value: Any, place: str) -> float:
        number = checked_number(value, place) if not isinstance(value, str) else math.nan
        if not least <= number <= limits.AMOUNT:
            raise ValueError(
                f"{place} is {shown(value)}. Give an amount{' of 0 or more' * (least == 0)}, "
                "without quotes, such as 1_500_000."
            )
        return number

    def checked(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return None if value is None else amount(value, "this")
        if not 1 <= len(value) <= 2 * limits.PROGRAMMES:
            raise ValueError("give one amount, or one for each programme, as { NAME = 1_500_000 }.")
        return {str(name): amount(entry, shown(name)) for name, entry in value.items()}

    return checked


def total_of(given: float | Mapping[str, float] | None) -> float:
    """Returns the total of an amount that may be given by programme. It is 0 if none is given."""
    return math.fsum(given.values()) if isinstance(given, Mapping) else given or 0.0


def as_list(value: Any) -> Any:
    """Returns a list as text without repeats, and any other value as a list of one."""
    return list(dict.fromkeys(map(str, value))) if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Rate = Annotated[float, BeforeValidator(lambda value: checked_rate(value)), Form("rate")]
Share = Annotated[Number, Field(ge=0, le=1)]
Amount = Annotated[Number, Field(ge=-limits.AMOUNT, le=limits.AMOUNT)]
Paid = Annotated[Amount, Field(ge=0)]
# One amount, or one for each programme of the note.
AmountByProgramme = Annotated[Any, AfterValidator(_by_programme(-limits.AMOUNT)), Form("by_programme")]
PaidByProgramme = Annotated[Any, AfterValidator(_by_programme(0)), Form("by_programme")]
Name = Annotated[str, Field(min_length=1, max_length=200)]
# A text, or one for each language.
Wording = Annotated[
    Any, AfterValidator(lambda value: None if value is None else _wording(value)), Form("wording")
]
Years = Annotated[Whole, Field(ge=1, le=limits.AMORTISATION_YEARS)]
Months = Annotated[Whole, Field(ge=1, le=12 * limits.AMORTISATION_YEARS)]
Guarantee = Annotated[Whole, Field(ge=0, le=limits.GUARANTEE_YEARS)]
Frequency = Annotated[Any, AfterValidator(_frequency), Form("frequency")]
Table = Annotated[
    Any, AfterValidator(lambda spec: None if spec is None else checked_spec(spec)), Form("table")
]
Formula = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value),
    Form("formula"),
]
TableFile = Annotated[str, BeforeValidator(_file_name), Form("table_file")]
CensusFile = Annotated[str, BeforeValidator(_file_name), Form("census_file")]
Names = Annotated[list[str], BeforeValidator(as_list)]
PayHistory = Annotated[list[str], Field(max_length=limits.AVERAGING_YEARS), BeforeValidator(_latest_first)]
Timing = Literal["advance", "arrears"]
Age = Annotated[Whole, Field(ge=1, le=limits.AGE)]
ExactAge = Annotated[int | float, BeforeValidator(_age_between(1, limits.AGE)), Form("age")]
RetirementAge = Annotated[
    int | float,
    BeforeValidator(_age_between(limits.YOUNGEST_RETIREMENT, limits.RETIREMENT_AGE)),
    Form("retirement_age"),
]
Anniversaries = Annotated[
    list[Age],
    Field(min_length=1, max_length=limits.AWARDS),
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
]
Date = Annotated[datetime.date, BeforeValidator(_date), Form("date")]
MonthAndDay = Annotated[str, BeforeValidator(_month_and_day), Form("month_and_day")]
Return = Annotated[float, BeforeValidator(_return)]
Interest = Annotated[Any, AfterValidator(_interest), Form("interest")]
OptionalInterest = Annotated[
    Any, AfterValidator(lambda value: None if value is None else _interest(value)), Form("interest")
]
SalaryGrowth = Annotated[Any, AfterValidator(_salary_growth), Form("salary_growth")]
Increase = Annotated[Any, AfterValidator(_increase), Form("increase")]
Index = Annotated[Any, AfterValidator(checked_index), Form("index")]
Rise = Annotated[Any, AfterValidator(lambda value: checked_rise(value)), Form("rise")]
OneRate = Annotated[float, BeforeValidator(_one_rate), Form("rate")]
Term = Annotated[Any, AfterValidator(_term), Form("term")]
ExitTiming = Annotated[Any, AfterValidator(_exit_timing), Form("exit_timing")]
NeededTable = Annotated[Any, AfterValidator(checked_spec), Form("table")]
NamedTable = Annotated[Any, AfterValidator(checked_named), Form("named_table")]
OneOrMore = Annotated[Any, AfterValidator(_one_or_more), Form("one_or_more")]
DefaultStatus = Annotated[Any, AfterValidator(_default_status), Form("default_status")]
Code = Annotated[
    str, BeforeValidator(lambda value: str(int(value)) if isinstance(value, int) else value), Form("code")
]
