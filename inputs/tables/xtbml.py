"""Reads XTbML, the format of the Society of Actuaries' tables."""

import math
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from inputs.errors import InputError
from inputs.tables.soa_tables import Listed, chosen
from inputs.tables.table import Table


def read(content: str, source: str, part: int | None) -> Table:
    """Returns the table in an XTbML file. `part` chooses among several tables, and counts from 1."""
    try:
        root = ElementTree.fromstring(content.lstrip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        tables = [_read_listed(table) for table in root.findall("Table")]
        if not tables:
            raise InputError(f"{source} holds no XTbML table. Give a file from mort.soa.org, or a CSV file.")
        kind, name = (
            (root.findtext(f"ContentClassification/{tag}") or "").strip()
            for tag in ("ContentType", "TableName")
        )
        return chosen(tables, kind, name, source, part)
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{source} cannot be read as XTbML: {error}. Download it again.") from None
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{source} has a cell or label that is not a number ({error}). Correct it."
        ) from None


def _axes(table: Any) -> tuple[str, ...]:
    """Returns the names of a table's axes, in lower case.

    A second axis that has only one value is left out. It is a label, and the cells do not nest under it.
    """
    names = [
        (axis.get("id") or axis.findtext("AxisName") or "").strip().lower() for axis in table.iter("AxisDef")
    ]
    depth = 2 if table.find("Values/Axis/Axis") is not None else 1
    return tuple(names[:depth] + names[2:])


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
    if not all(math.isfinite(cell[-1]) for cell in cells):
        raise ValueError("no usable values")
    return cells


def _read_listed(table: Any) -> Listed:
    first = min([1, *(int(cell.get("t")) for cell in table.iter("Y"))])
    return Listed(_axes(table), _cells(table), first, table.findtext("MetaData/TableDescription") or "")
