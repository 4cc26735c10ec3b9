"""Takes a table that a Python program holds in memory."""

from typing import Any

import polars as pl

from inputs.errors import InputError


def as_polars(table: Any, name: str) -> pl.DataFrame:
    """Returns a Polars, pandas or Arrow table as a Polars frame. `name` begins the message of an error."""
    try:
        if isinstance(table, pl.LazyFrame):
            table = table.collect()
        elif hasattr(table, "iloc"):
            table = _from_pandas(table.to_frame() if table.ndim == 1 else table)
        elif hasattr(table, "__arrow_c_stream__"):
            table = pl.DataFrame(table)
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {error}. Give each column one name and one type.") from None
    if not isinstance(table, pl.DataFrame):
        raise InputError(
            f"{name} is a {type(table).__name__}. Give a path, or a Polars, pandas or Arrow table."
        )
    return table


def _from_pandas(table: Any) -> pl.DataFrame:
    table = table.reset_index() if any(name and name not in table for name in table.index.names) else table
    # A column of mixed objects, as read from a spreadsheet, is read as text.
    mixed = [
        name for name in table if table[name].dtype == object and table[name].dropna().map(type).nunique() > 1
    ]
    return pl.from_pandas(table.astype(dict.fromkeys(mixed, "string")))
