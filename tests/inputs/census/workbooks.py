"""Saves one description of a workbook in each of the four formats."""

import struct
import zipfile
from dataclasses import dataclass, field

import xlsxwriter
import xlwt


@dataclass(frozen=True)
class Formula:
    """A cell with a formula. With no `result`, it looks as if saved by a program that cannot calculate."""

    result: float | None = None


@dataclass
class Sheet:
    rows: list
    far_cells: list = field(default_factory=list)  # each a row, a column and a value
    hidden_rows: tuple = ()
    merged: tuple = ()  # each a column, a first row and a last row
    is_hidden: bool = False

    @property
    def cells(self):
        listed = [(at, place, cell) for at, row in enumerate(self.rows) for place, cell in enumerate(row)]
        return sorted(cell for cell in (*listed, *self.far_cells) if cell[2] is not None)

    @property
    def by_row(self):
        rows = {row: [] for row in self.hidden_rows}
        for row, column, cell in self.cells:
            rows.setdefault(row, []).append((column, cell))
        return sorted(rows.items())


def _xlsx(path, sheets, in_1904):
    with xlsxwriter.Workbook(path, {"date_1904": in_1904}) as book:
        for name, description in sheets.items():
            sheet = book.add_worksheet(name)
            for row, column, cell in description.cells:
                if isinstance(cell, Formula):
                    sheet.write_formula(row, column, "=1", None, cell.result or 0)
                else:
                    sheet.write(row, column, cell)
            for row in description.hidden_rows:
                sheet.set_row(row, options={"hidden": True})
            sheet.merge.extend([top, column, last, column] for column, top, last in description.merged)
            sheet.hide() if description.is_hidden else sheet.activate()


def _xls(path, sheets, in_1904):
    book, results = xlwt.Workbook(), []
    book.dates_1904 = in_1904
    for name, description in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(description.is_hidden)
        for row, column, cell in description.cells:
            results += [cell.result] if isinstance(cell, Formula) else []
            sheet.write(row, column, xlwt.Formula("1") if isinstance(cell, Formula) else cell)
        for row in description.hidden_rows:
            sheet.row(row).hidden = True
        sheet.merged_ranges.extend((top, last, column, column) for column, top, last in description.merged)
    book.save(path)
    # xlwt saves empty text for every formula.
    empty = bytes.fromhex("030000000000ffff")
    first, *later_parts = path.read_bytes().split(empty)
    saved = [empty if result is None else struct.pack("<d", result) for result in results]
    path.write_bytes(first + b"".join(map(bytes.__add__, saved, later_parts)))


def _record(kind, data=b""):
    def number(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128, value >> 7])

    return number(kind) + number(len(data)) + data


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_sheet(description):
    records = [_record(129), _record(148, bytes(16)), _record(145)]
    for row, cells in description.by_row:
        records.append(
            _record(0, struct.pack("<IIHBBBI", row, 0, 300, 0, 16 * (row in description.hidden_rows), 0, 0))
        )
        for column, cell in cells:
            place = struct.pack("<II", column, 0)
            if isinstance(cell, Formula):
                records.append(
                    _record(9, place + struct.pack("<dHI", cell.result or 0, 0, 3) + b"\x1e\1" + bytes(5))
                )
            else:
                is_text = isinstance(cell, str)
                records.append(
                    _record(5 + is_text, place + (_wide(cell) if is_text else struct.pack("<d", cell)))
                )
    merged = [
        _record(176, struct.pack("<4I", top, last, column, column))
        for column, top, last in description.merged
    ]
    return b"".join([*records, _record(146), *merged, _record(130)])


def _xlsb(path, sheets, in_1904):
    listed, links = [], []
    with zipfile.ZipFile(path, "w") as archive:
        for number, (name, description) in enumerate(sheets.items(), 1):
            archive.writestr(f"xl/worksheets/sheet{number}.bin", _xlsb_sheet(description))
            links.append(f'<Relationship Id="r{number}" Target="worksheets/sheet{number}.bin"/>')
            listed.append(
                _record(
                    156, struct.pack("<II", description.is_hidden, number) + _wide(f"r{number}") + _wide(name)
                )
            )
        head = _record(131) + _record(153, struct.pack("<III", in_1904, 0, 0)) + _record(143)
        archive.writestr("xl/workbook.bin", head + b"".join(listed) + _record(144) + _record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{''.join(links)}</Relationships>")


def _ods_cell(cell, rows):
    tag = "table:table-cell" + f' table:number-rows-spanned="{rows}"' * (rows > 1)
    if isinstance(cell, str):
        return f'<{tag} office:value-type="string"><text:p>{cell}</text:p></table:table-cell>'
    if isinstance(cell, Formula):
        tag, cell = f'{tag} table:formula="of:=1"', cell.result
    return f"<{tag}/>" if cell is None else f'<{tag} office:value-type="float" office:value="{cell}"/>'


def _ods_rows(description):
    spans, next_row = {(top, column): last - top + 1 for column, top, last in description.merged}, 0
    for row, cells in description.by_row:
        if row > next_row:
            yield f'<table:table-row table:number-rows-repeated="{row - next_row}">'
            yield "<table:table-cell/></table:table-row>"
        yield "<table:table-row" + ' table:visibility="collapse"' * (row in description.hidden_rows) + ">"
        next_row, next_column = row + 1, 0
        for column, cell in cells:
            yield f'<table:table-cell table:number-columns-repeated="{column - next_column}"/>' * (
                column > next_column
            )
            yield _ods_cell(cell, spans.get((row, column), 1))
            next_column = column + 1
        yield "</table:table-row>"


def _ods(path, sheets, in_1904):
    style = '<style:style style:name="h" style:family="table"><style:table-properties table:display="false"/>'
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{"vh"[description.is_hidden]}">'
        f"{''.join(_ods_rows(description))}</table:table>"
        for name, description in sheets.items()
    )
    day_zero = '<table:null-date table:date-value="1904-01-01"/>' * in_1904
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content>{style}</style:style><office:spreadsheet>{day_zero}{tables}"
            "</office:spreadsheet></office:document-content>",
        )


WRITERS = {"xlsx": _xlsx, "xls": _xls, "xlsb": _xlsb, "ods": _ods}


def saved_as(path, in_1904=False, **sheets):
    WRITERS[path.suffix[1:]](path, sheets, in_1904)
    return path


def rewritten(path, change):
    """Returns a copy of a zip archive in which `change` has been applied to the bytes of each part."""
    copy = path.with_stem("changed")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return copy
