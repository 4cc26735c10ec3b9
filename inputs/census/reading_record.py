"""How a census was read, for `run.json`, the report and `check`. It holds no member's data."""

from typing import Any

from inputs.census.cells import DATES
from inputs.census.reader import Census


def _of_file(census: Census, number: int) -> dict[str, Any]:
    file, matched, interpretations = (
        census.files[number],
        census.columns[number],
        sorted(census.cells[number].interpretations),
    )
    columns = []
    for name in (name for name in matched.header_by_name if "+" not in name):
        parts = matched.parts_of(name)
        notes = [note for column, note in interpretations if column in parts]
        if name in DATES and str(file.types[matched.header_by_name[name]]) == "String":
            notes += [note for column, note in interpretations if column == "dates"]
        factors = dict.fromkeys(census.cells[number].factors[part] for part in parts)
        if [*factors] != [1]:
            notes.append(f"multiplied by {' and '.join(f'{factor:,.10g}' for factor in factors)}")
        elif name in ("salary", "pension"):
            notes.append("yearly")
        columns.append(
            {
                "name": name,
                "headers": [matched.header_by_name[part] for part in parts],
                "read": ", ".join(notes),
            }
        )
    return {
        "form": file.form,
        "columns": columns,
        "default_status": None
        if "status" in matched.header_by_name and not file.default_status
        else file.default_status or "active",
        "carried": [*matched.labels.values()],
        "unused": [header for header in matched.unused if header not in matched.labels.values()],
        "ignored": matched.ignored,
    }


def of(census: Census) -> list[dict[str, Any]]:
    """Returns an entry that says how each file was read. Files that were read alike share an entry."""
    entries: dict[str, dict[str, Any]] = {}
    for number, file in enumerate(census.files):
        read = _of_file(census, number)
        skipped = dict.fromkeys(("totals", "headers", "signatures", "notes"), 0)
        entry = entries.setdefault(
            repr(read), {"file": file.name, "files": 0, "rows": 0, "skipped": skipped, **read}
        )
        entry["files"] += max(len(file.origins), 1)
        entry["rows"] += file.rows
        for kind in skipped:
            entry["skipped"][kind] += getattr(file.skipped, kind)
    return list(entries.values())
