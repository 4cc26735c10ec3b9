"""Reads XTbML, the format of the Society of Actuaries' tables."""

import math
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from inputs.errors import InputError, shown
from inputs.tables.table import Table

_AXES = {"age": "age", "attained age": "age", "duration": "duration", "duation": "duration", "year": "year"}


def read(content: str, source: str, part: int | None) -> Table:
    """`part` chooses among several tables in one file, from 1."""
    try:
        root = ElementTree.fromstring(content.lstrip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return _table(root, source, part)
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{source} cannot be read as XTbML: {error}. Download it again.") from None
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{source} has a cell or label that is not a number ({error}). Correct it."
        ) from None


def _axes(table: Any) -> tuple[str, ...]:
    """An axis with one value is a label: the cells do not nest under it."""
    names = [
        (axis.get("id") or axis.findtext("AxisName") or "").strip().lower() for axis in table.iter("AxisDef")
    ]
    depth = 2 if table.find("Values/Axis/Axis") is not None else 1
    return tuple(_AXES.get(name, name) for name in names[:depth] + names[2:])


def _cells(table: Any) -> list[tuple[float, ...]]:
    scale = 10.0 ** float(table.findtext("MetaData/ScalingFactor") or 0)
    cells = []
    for axis in table.findall("Values/Axis"):
        outer = () if axis.find("Axis") is None else (int(axis.get("t")),)
        cells += [
            (*outer, int(cell.get("t")), float(cell.text) / scale)
            for cell in axis.iter("Y")
            if (cell.text or "").strip()
        ]
    if not cells or not all(math.isfinite(cell[-1]) for cell in cells):
        raise ValueError("no usable values")
    return cells


def _from_zero(cells: list[tuple[float, ...]], table: Any) -> list[tuple[float, ...]]:
    """Durations count the first year as 1 in most files and as 0 in some."""
    first = min(1, *(int(cell.get("t")) for cell in table.iter("Y")))
    return [(*cell[:-2], cell[-2] - first, cell[-1]) for cell in cells]


def _table(root: Any, source: str, part: int | None) -> Table:
    tables = root.findall("Table")
    if not tables:
        raise InputError(f"{source} holds no XTbML table. Give a file from mort.soa.org, or a CSV file.")
    if part is not None:
        if not 1 <= part <= len(tables):
            raise InputError(
                f"{source}: the file has {len(tables)} tables. Choose one from 1 to {len(tables)}."
            )
        tables = [tables[part - 1]]
    content = (root.findtext("ContentClassification/ContentType") or "").strip()
    shapes = [_axes(table) for table in tables]
    if shapes == [("age",)] or (shapes == [("age", "year")] and content in ("Projection Scale", "")):
        return Table(source, shapes[0], _cells(tables[0]), content=content)
    if shapes == [("duration",)]:
        return Table(source, ("service",), _from_zero(_cells(tables[0]), tables[0]), content=content)
    if shapes in ([("age", "duration")], [("age", "duration"), ("age",)]):
        ultimate = _cells(tables[1]) if len(tables) == 2 else []
        select = _from_zero(_cells(tables[0]), tables[0])
        return Table(
            source, ("entry_age", "service"), select, ultimate=ultimate, centred=True, content=content
        )
    if len(tables) > 1:
        titles = [
            shown((table.findtext("MetaData/TableDescription") or "").strip()[-70:]) for table in tables[:6]
        ]
        raise InputError(
            f"{source} holds {len(tables)} tables that are not one select and ultimate pair "
            f"({', '.join(titles)}). "
            f'Choose one by its number, as in "{source}#1".'
        )
    raise InputError(
        f"{source} is a table by {' and '.join(shapes[0])} ({content}). "
        "Give one by age, by duration, by entry age and duration, or an improvement scale by age and year."
    )
