"""Reads numbers written as text: `Rp1.234.567,50`, `1,234,567.50`, `60%`."""

from collections.abc import Callable, Iterable

import polars as pl

from inputs.errors import InputError, shown

# The currency codes of ISO 4217. Any three letters would not do: "5 JUT" and "NIP 123" are not amounts.
_CODES = (
    "AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD "
    "CDF CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF GTQ "
    "GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR "
    "LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN "
    "PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS "
    "TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG"
)
_LOCAL_SIGNS = "Rp Rs S/ RM RMB Tk KSh Dhs kr zł Kč Ft lei TL Fr руб บาท 元 円 원 đ"
_SIGN = rf"(?:[a-z]{{0,2}}\p{{Sc}}|{'|'.join(f'{_CODES} {_LOCAL_SIGNS}'.split())})\.?"
_CURRENCY = rf"(?i)^([-+]?){_SIGN}([-+\d.,])|(\d){_SIGN}$"
_SAME_CURRENCY = {
    "RP": "IDR",
    "$": "USD",
    "US$": "USD",
    "€": "EUR",
    "£": "GBP",
    "₹": "INR",
    "RS": "INR",
    "RM": "MYR",
}
# One mark and then three digits: 1.234 may be a little over one, or over a thousand.
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
# Digits are grouped in threes, in twos before the last three as in India, or in fours as in China.
_GROUPED = r"[1-9][0-9]{0,2}(,[0-9]{3})+|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}|[1-9][0-9]{0,3}(,[0-9]{4}){2,}"
_WITH_POINT = rf"^[-+]?([0-9]*|{_GROUPED})(\.[0-9]*)?([eE][-+]?[0-9]+)?$"
_WITH_COMMA = r"^[-+]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]*)?([eE][-+]?[0-9]+)?$"


def _bare(written: pl.Series) -> pl.Series:
    """Returns the text without currency signs, spaces, % or ‰. An amount in brackets gets a minus sign."""
    compact = (
        written.str.replace_all(r"^R\s|[\s'’]|[.,/][-–—]+$", "")
        .str.replace("−", "-")
        .str.replace(r"^\((.*)\)$", "-$1")
    )
    if compact.str.contains(r"(?i)^rp|^[\d.,+-]*$").all():  # the usual case, in a fraction of the time
        return compact.str.replace(r"(?i)^rp\.?", "").str.strip_chars_end("%‰")
    return compact.str.replace(_CURRENCY, "${1}${2}${3}").str.strip_chars_end("%‰")


def currencies_in(column: pl.LazyFrame) -> set[str]:
    """Returns the currencies that one column of text is marked with.

    "-" stands for amounts that have no mark, if other amounts are in a currency that is not the rupiah.
    """
    amounts = column.filter(pl.first().str.contains("[1-9]"))
    signs = (
        amounts.select(pl.first().str.extract(r"([\p{L}\p{Sc}]+/?)").unique())
        .collect(engine="streaming")
        .to_series()
    )
    known = signs.filter(signs.str.contains(f"(?i)^(R|{_SIGN})$")).str.to_uppercase()
    marked = {_SAME_CURRENCY.get(sign, sign) for sign in known}
    return marked | ({"-"} if signs.null_count() and marked - {"IDR"} else set())


def marks_in(columns: Iterable[pl.Series]) -> set[str]:
    """Returns the decimal marks that these columns prove, through values that can be read in only one way."""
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
    """Returns the column as floats, with null where a value is not a number.

    `settle` gives the file's decimal mark when a value could be read either way. Without it the values are
    taken to be small, so a mark is never for thousands. `fixed` is the mark that the user set.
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
