"""A folder of results: the names that are ours, and the run that each file belongs to."""

import contextlib
import json
from pathlib import Path
from typing import Any

from outputs import parquet, workbook
from outputs.places import AnyPlace, Place

FRAMES = (
    "members",
    "summary",
    "commutation",
    "ages",
    "benefits",
    "schedule",
    "cash_flows",
    "scenarios",
    "funding",
    "funding_payments",
    "ias19",
    "ias19_groups",
    "ias19_programmes",
    "rejects",
    "member_terms",
    "exits",
    "exit_terms",
    "projection",
    "projection_paths",
    "movement",
    "movement_members",
    "movement_statuses",
    "movement_causes",
    "movement_ias19",
    "movement_surplus",
    "movement_notes",
    "disclosure",
    "disclosure_details",
    "disclosure_groups",
    "disclosure_programmes",
    "disclosure_members",
    "disclosure_notes",
    "history",
    "experience",
    "experience_summary",
    "experience_notes",
)
NAMES = (*(f"{name}.parquet" for name in FRAMES), "tables.json", "run.json")
_NEEDED = ("members.parquet", "member_terms.parquet", "summary.parquet", "tables.json", "run.json")
REPORTS = ("report.html", "report.xlsx")
PRIVATE = ".valuation"
SUFFIX = ".data"  # on a draft's files, so that no glob takes them for results


def link_for(name: str) -> Path:
    return Path(PRIVATE, "current", name + SUFFIX)


def is_link(path: Place) -> bool:
    """To a hidden set: during a switch, after a kill, or as the first release left it."""
    return isinstance(path, Path) and path.is_symlink() and path.readlink() == link_for(path.name)


def is_ours(path: Place) -> bool:
    if path.is_symlink():
        return is_link(path)
    if path.suffix == ".parquet":
        return parquet.is_ours(path)
    if path.suffix == ".xlsx":
        return workbook.is_ours(path)
    with contextlib.suppress(OSError), path.open("rb") as file:
        head = file.read(200)
        return all(word.encode() in head for pair in parquet.MARK.items() for word in pair)
    return False


def published(folder: AnyPlace) -> dict[str, AnyPlace]:
    """Another's file that has one of our names is left out, unless a set cannot do without that name."""
    paths: dict[str, Any] = {name: folder / name for name in NAMES}
    return {
        name: path for name, path in paths.items() if path.exists() and (name in _NEEDED or is_ours(path))
    }


def run_ids(path: Place) -> set[str | None]:
    """One, unless it is a folder of parts from different runs. The first release's files have None."""
    if path.suffix != ".json":
        return {parquet.metadata(part).get(parquet.RUN_ID) for part in parquet.parts(path)}
    content = json.loads(path.read_bytes())
    return {content.get(parquet.RUN_ID) if isinstance(content, dict) else None}
