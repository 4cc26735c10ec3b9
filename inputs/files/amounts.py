"""Reads numbers written as text: `Rp1.234.567,50`, `1,234,567.50`, `60%`."""

from collections.abc import Callable, Iterable

import polars as pl

from inputs.errors import InputError, shown

_CURRENCY = r"(?i)^([-+]?)(?:rp\.?|idr|usd|\$|€|£)|(?:idr|rp|€)$"
# One mark and then three digits: 1.234 may be a little over one, or over a thousand.
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_WITH_POINT = r"^[-+]?([0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)(\.[0-9]*)?([eE][-+]?[0-9]+)?$"
_WITH_COMMA = r"^[-+]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]*)?([eE][-+]?[0-9]+)?$"


def _bare(written: pl.Series) -> pl.Series:
    compact = (
        written.str.replace_all(r"[\s'’]|[.,]-+$", "").str.replace("−", "-").str.replace(r"^\((.*)\)$", "-$1")
    )
    return compact.str.replace(_CURRENCY, "$1").str.strip_chars_end("%‰")


def marks_in(columns: Iterable[pl.Series]) -> set[str]:
    """The decimal marks that these values prove."""
    marks = set()
    for column in columns:
        bare = _bare(column)
        point, comma = bare.str.contains(_WITH_POINT), bare.str.contains(_WITH_COMMA)
        marks |= {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}
    return marks


def ambiguous(source: str, column: str, value: str, cure: str) -> InputError:
    return InputError(
        f"{source}, column {column}: the mark in {shown(value)} may be a decimal or a thousands mark. {cure}"
    )


def parse(written: pl.Series, settle: Callable[[str], str] | None, fixed: str | None = None) -> pl.Series:
    """Floats, null where a value is not a number.

    `settle` gives the file's decimal mark when a value could be read either way; without it the values are
    small, so a mark is never for thousands. `fixed` is the mark that the user set.
    """
    if written.dtype != pl.String:
        readable = written.dtype.is_numeric() or written.dtype in (pl.Boolean, pl.Null)
        return written.cast(pl.Float64) if readable else pl.Series(dtype=pl.Float64).clear(len(written))
    quick = written.cast(pl.Float64, strict=False)
    if (
        fixed != ","
        and quick.null_count() == written.null_count()
        and not (settle and written.str.contains(_AMBIGUOUS).any())
    ):
        return quick

    bare = _bare(written)
    cells = pl.DataFrame({"written": written, "bare": bare})
    text = pl.col("bare")
    by_point = pl.when(text.str.contains(_WITH_POINT)).then(text.str.replace_all(",", "", literal=True))
    by_comma = pl.when(text.str.contains(_WITH_COMMA)).then(
        text.str.replace_all(".", "", literal=True).str.replace(",", ".")
    )
    unsure, money = (
        text.str.contains(_AMBIGUOUS),
        pl.col("written").str.strip_chars().str.contains(r"(?i)rp|idr"),
    )
    number: pl.Expr
    if fixed and settle:
        number = by_point if fixed == "." else by_comma
    elif settle is None:
        number = pl.when(unsure).then(text.str.replace(",", ".")).otherwise(pl.coalesce(by_point, by_comma))
    else:
        doubtful = cells.filter(unsure & ~money)["written"]
        first, second = (
            (by_comma, by_point) if len(doubtful) and settle(doubtful[0]) == "," else (by_point, by_comma)
        )
        # No rupiah amount has three decimals.
        number = (
            pl.when(unsure & money).then(text.str.replace(r"[.,]", "")).otherwise(pl.coalesce(first, second))
        )
    unit = (
        pl.when(pl.col("written").str.contains("%"))
        .then(100.0)
        .when(pl.col("written").str.contains("‰"))
        .then(1000.0)
    )
    return cells.select(number.cast(pl.Float64, strict=False) / unit.otherwise(1.0)).to_series()
