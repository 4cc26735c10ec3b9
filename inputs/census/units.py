"""Finds the factor that turns each column of amounts into yearly amounts in whole units of currency."""

import re
from collections.abc import Sequence

from inputs.census import headers
from inputs.census.cells import IN_CURRENCY
from inputs.census.census_file import CensusFile
from inputs.errors import Answer, InputError, OpenQuestion, quoted, shown, suggestion
from inputs.files.names import plain
from inputs.settings.sections import Census

# "Bulan Desember" dates a list, and does not make its amounts monthly.
_MONTHLY_TITLE = re.compile(r"(?i)bulanan|sebulan|per ?bulan|/ ?bulan|monthly|per month")


def stated(file: CensusFile, header: str) -> tuple[int | None, int]:
    """Returns the periods in a year and the scale, such as 1,000, that the header or a title states.

    The periods are 1 or 12, or None if nothing states them. The scale is 1 if nothing states it.
    """
    title = " ".join(file.titles)
    if headers.is_yearly(header) and not headers.is_monthly(header):
        periods = 1
    else:
        periods = 12 if headers.is_monthly(header) or _MONTHLY_TITLE.search(title) else 0
    return periods or None, headers.scale_of(header) or headers.scale_of(title) or 1


def key_of(file: CensusFile, header: str) -> str:
    """Returns the key in `census.multiply` that picks this header in this file alone."""
    return f"{file.short_name}: {header}"


def own_factor(file: CensusFile, header: str, options: Census) -> float | None:
    """Returns the factor that `census.multiply` gives to this column, or None."""
    factors = {plain(key): factor for key, factor in options.multiply.items()}
    return factors.get(plain(key_of(file, header)), factors.get(plain(header)))


def factor(name: str, file: CensusFile, header: str, options: Census) -> float:
    """Returns what a column is multiplied by: the user's own factor, or else that of its period and scale."""
    name = name.partition("+")[0]
    is_pay = name == "salary" or name in options.pay_history
    per = options.salary_per if is_pay else options.pension_per if name == "pension" else None
    usual = (12 if per == "month" else 1) * (
        (options.amounts_in or 1) if is_pay or name in IN_CURRENCY else 1
    )
    return own_factor(file, header, options) or usual


def check(files: Sequence[CensusFile], found: Sequence[dict[str, str]], options: Census) -> None:
    """Refuses an unknown key in `census.multiply`, and units in headers that the settings do not settle.

    One setting cannot serve columns that state different units.
    """
    all_columns = [
        (name.partition("+")[0], file, header)
        for file, columns in zip(files, found, strict=True)
        for name, header in columns.items()
    ]
    keys = {plain(key): key for _, file, header in all_columns for key in (header, key_of(file, header))}
    for key in options.multiply:
        if plain(key) not in keys:
            raise InputError(
                f"census.multiply: {shown(key)} is not a column that is read. "
                f"{suggestion(key, keys.values())}"
            )
    amounts = [
        column
        for column in all_columns
        if column[0] in ("salary", "pension") and not own_factor(*column[1:], options)
    ]
    units = [(name, *stated(file, header)) for name, file, header in amounts]
    periods = {(name, period) for name, period, _ in units if period}
    if len({scale for _, _, scale in units}) > 1 or len(periods) > len(dict(periods)):
        answer: Answer = {
            ("multiply", key_of(file, header) if len(files) > 1 else header): (
                period or (12 if getattr(options, f"{name}_per") == "month" else 1)
            )
            * scale
            for (name, file, header), (_, period, scale) in zip(amounts, units, strict=True)
        }
        listed = ", ".join(f"{quoted(path[1])} = {multiplier}" for path, multiplier in answer.items())
        raise OpenQuestion(
            f"{files[0].name}: the columns of amounts state different units. Give what makes each a year's "
            f"amount in whole units: [census] multiply = {{ {listed} }}.",
            answer,
        )
    for name, file, header in amounts:
        if headers.is_monthly(header) and not getattr(options, f"{name}_per"):
            raise OpenQuestion(
                f"{file.name}: the column {shown(header)} looks monthly, but amounts are yearly. "
                f'Set [census] {name}_per = "month" to multiply it by 12, or "year" to take it as it is.',
                {(f"{name}_per",): "month"},
            )
        if (scale := headers.scale_of(header)) and options.amounts_in is None and name not in options.columns:
            raise OpenQuestion(
                f"{file.name}: the column {shown(header)} is in units of {scale:,}. "
                f"Set [census] amounts_in = {scale} to multiply every amount, or 1 to take them as they are.",
                {("amounts_in",): scale},
            )
