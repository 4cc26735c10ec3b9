"""Puts the record of how the inputs were read into words, for `check` and the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from inputs.errors import counted

_SKIPPED = {
    "totals": "total",
    "headers": "repeated header",
    "signatures": "signature line",
    "notes": "other line",
}
_MOST_ENTRIES = 20


def _frame(names: list[str], rows: Sequence[tuple[str, ...]]) -> pl.DataFrame:
    return pl.DataFrame(rows, dict.fromkeys(names, pl.String), orient="row")


def _of_file(entry: Mapping[str, Any]) -> Iterator[str | pl.DataFrame]:
    others = f" and {counted(entry['files'] - 1, 'file')} like it" * (entry["files"] > 1)
    skipped = [counted(number, _SKIPPED[kind]) for kind, number in entry["skipped"].items() if number]
    without = f", without {' and '.join(skipped)}" * bool(skipped)
    yield f"{entry['file']}{others}: {entry['form']}; {counted(entry['rows'], 'row')}{without}."
    rows = [(" + ".join(column["headers"]), column["name"], column["read"]) for column in entry["columns"]]
    if entry["default_status"]:
        rows.append(("(none, or empty)", "status", entry["default_status"]))
    for key, use in (("carried", "carried over"), ("ignored", "ignored"), ("unused", "not used")):
        rows += [(header, f"({use})", "") for header in entry[key]]
    yield _frame(["Column", "Read as", "How"], rows)


def _of_table(table: Mapping[str, Any]) -> tuple[str, ...]:
    rates = "; ".join(f"{'/'.join(f'{key:g}' for key in keys)}: {rate:.6g}" for *keys, rate in table["rates"])
    keys = f"{' / '.join(table['by'])} {table['first']:g} to {table['last']:g}"
    named = f"{table['source']} ({table['name']})" if table.get("name") else table["source"]
    return named, table["for"], table["read"], keys, rates


def parts(reading: Mapping[str, Any]) -> Iterator[str | pl.DataFrame]:
    for entry in reading["census"][:_MOST_ENTRIES]:
        yield from _of_file(entry)
    if len(reading["census"]) > _MOST_ENTRIES:
        yield f"{counted(len(reading['census']) - _MOST_ENTRIES, 'other kind')} of file are in run.json."
    if reading["tables"]:
        yield _frame(["Table", "For", "Read from", "By", "Some rates"], [*map(_of_table, reading["tables"])])
