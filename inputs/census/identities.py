"""Reads member_id and joint_id, and finds those that a spreadsheet has spoilt."""

from typing import Any

import polars as pl

from inputs.census.cells import BLANKS, as_text
from inputs.census.problems import Problems
from inputs.files.grid import EXACT_FLOATS

IDENTITIES = ("member_id", "joint_id")
# As 1.99011E+17. The sign tells it from an id such as 12E5.
_ROUNDED = r"^\d+([.,]\d+)?[eE]\+\d+$"


def read(written: dict[str, pl.Series], rows: pl.Series) -> pl.DataFrame:
    """Returns the columns row, member_id and joint_id. An id is trimmed text, or null if it is empty."""
    columns = {name: _trimmed(as_text(written[name])) for name in IDENTITIES if name in written}
    if "joint_id" in columns and columns["joint_id"].drop_nulls().is_in(BLANKS).any():
        columns["joint_id"] = columns["joint_id"].replace(BLANKS, None)
    absent = pl.Series(dtype=pl.String).clear(len(rows))
    return pl.DataFrame({"row": rows, **{name: columns.get(name, absent) for name in IDENTITIES}})


def check(written: dict[str, pl.Series], ids: pl.Series, is_parquet: bool, problems: Problems) -> None:
    """Reports ids that are missing, that show a spreadsheet's error, or that have lost digits as numbers."""
    if ids.null_count():
        problems.missing(("member_id",), ids.is_null().to_numpy(), "every member")
    for name in written.keys() & IDENTITIES:
        if written[name].dtype.is_float():
            rounded = written[name].abs().fill_nan(None) >= EXACT_FLOATS
        elif written[name].dtype == pl.String and not is_parquet:
            rounded = written[name].str.contains(_ROUNDED)
            problems.refuse_errors(name, written[name])
        else:
            continue
        reason = f"{name} {{}} is stored as a number and has lost digits; store it as text"
        reason += ", or if the id is really written so, give the census as Parquet" * (not is_parquet)
        problems.add(f"rounded {name}", rounded.fill_null(False).to_numpy(), reason, name)


def _ends_are_printable(ids: pl.Series) -> bool:
    """Whether every id starts and ends with visible ASCII. This test takes half as long as trimming."""
    ends: Any = ids.cast(pl.Binary).bin.get(-1, null_on_oob=True).cast(pl.Int8, wrap_numerical=True).min()
    return ends is not None and ends > ord(" ") and str(ids.min()) >= "!" and str(ids.max()) < "\x7f"


def _trimmed(ids: pl.Series) -> pl.Series:
    if _ends_are_printable(ids.drop_nulls()):
        return ids
    trimmed = ids.str.strip_chars()
    blank = trimmed.eq_missing("")
    return trimmed.set(blank, None) if blank.any() else trimmed
