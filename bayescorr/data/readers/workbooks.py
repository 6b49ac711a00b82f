"""Workbooks, cell by cell.

The number format matters here: under a heading such as "rate (%)", 0.02 is 2% if the cell is
formatted as a percentage and 0.02% if not. So each kind is read by a library that exposes formats.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from bayescorr.data.readers.sheets import MAX_BYTES, Formatted, Row, Sheet, check_rows, clean
from bayescorr.errors import DataError

_Grid = tuple[str, Iterable[list[Any]]]
_ODS = {
    name: f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text")
}
_WIDEST = 16_384


def _number(value: Any, number_format: str | None) -> Any:
    literal = r'"[^"]*"|\\.'  # a quoted or escaped sign is only shown, and scales nothing
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return (
        Formatted(value) if is_number and "%" in re.sub(literal, "", number_format or "") else value
    )


def _xlsx(raw: bytes) -> Iterator[_Grid]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=cached)
            for cached in (True, False)
        )

    def read(cell: Any, source: Any) -> Any:
        if cell.value is None and source.data_type == "f" and cell.data_type not in ("s", "str"):
            return f"{source.value} (a formula that was never calculated)"
        return None if cell.value is None else _number(cell.value, cell.number_format)

    for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
        sheet.reset_dimensions()  # some writers record the wrong extent
        twin.reset_dimensions()
        rows = zip(sheet.iter_rows(), twin.iter_rows(), strict=True)
        yield sheet.title, ([*map(read, *pair)] for pair in rows)


def _xls(raw: bytes) -> Iterator[_Grid]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())

    def read(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _number(cell.value, shown and shown.format_str)

    for sheet in book.sheets():
        yield sheet.name, ([*map(read, row)] for row in sheet.get_rows())


def _ods_cell(cell: ElementTree.Element) -> Any:
    office = _ODS["office"]
    kind = cell.get(f"{office}value-type")
    if kind in ("float", "currency", "percentage"):
        return (Formatted if kind == "percentage" else float)(cell.attrib[f"{office}value"])
    if kind == "date":
        return dt.date.fromisoformat(cell.attrib[f"{office}date-value"][:10])
    for space in cell.iter(f"{_ODS['text']}s"):
        space.text = " "
    return " ".join("".join(line.itertext()) for line in cell.findall(f"{_ODS['text']}p")) or None


def _ods_rows(table: ElementTree.Element) -> Iterator[list[Any]]:
    space = _ODS["table"]
    for row in table.iter(f"{space}table-row"):
        cells: list[Any] = []
        for cell in row:
            repeats = int(cell.get(f"{space}number-columns-repeated", 1))
            cells += [_ods_cell(cell)] * min(repeats, _WIDEST - len(cells))
        while cells and cells[-1] is None:
            cells.pop()
        repeats = int(row.get(f"{space}number-rows-repeated", 1))
        # A sheet is padded to its full height with one repeated empty row.
        for _ in range(repeats if cells or repeats < 1000 else 1):
            yield cells


def _ods(raw: bytes) -> Iterator[_Grid]:
    content = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(raw)).read("content.xml"))
    for table in content.iter(f"{_ODS['table']}table"):
        yield table.get(f"{_ODS['table']}name", ""), _ods_rows(table)


def _grids(raw: bytes, source: str) -> tuple[str, Iterator[_Grid]]:
    if not raw.startswith(b"PK"):
        return "xls", _xls(raw)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(member.file_size for member in archive.infolist()) > 5 * MAX_BYTES:
        raise DataError(
            f"{source} unpacks to more than {5 * MAX_BYTES >> 20} MB, which is the limit."
        )
    return ("ods", _ods(raw)) if "content.xml" in archive.namelist() else ("xlsx", _xlsx(raw))


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(raw: bytes, source: str, notes: list[str]) -> list[Sheet]:
    sheets = []
    try:
        kind, grids = _grids(raw, source)
        for name, grid in grids:
            rows: list[Row] = []
            for number, cells in enumerate(grid, start=1):
                if any(cell is not None for cell in cells) or (rows and rows[-1].cells):
                    cleaned = [*map(clean, cells)]
                    rows.append(
                        Row(f"row {number}", cleaned if any(c is not None for c in cleaned) else [])
                    )
                    check_rows(len(rows), source)
            sheets.append(Sheet(name, rows))
    except DataError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise DataError(
            f"{source} cannot be opened as an xlsx, xls or ods workbook; it may be damaged or "
            f"protected by a password ({error})."
        ) from None
    notes.append(f"Read as an {kind} workbook.")
    return sheets
