"""Long tables with a row for each obligor and date, as columns of codes. They may be huge."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bayescorr.cores import waited_for
from bayescorr.data.readers.numbers import NumberReader, is_figure, own_unit
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import MAX_BYTES, Sheet, clean
from bayescorr.data.readers.sources import (
    MAX_RECORD_BYTES,
    existing_file,
    file_sheets,
    first_bytes,
    first_frame,
    first_lines,
    frame_rows,
)
from bayescorr.data.readers.statistical import statistical_format, statistical_frames
from bayescorr.data.readers.tables import REMARK
from bayescorr.data.readers.workbooks import is_workbook
from bayescorr.data.rows import Rows
from bayescorr.display import listed
from bayescorr.errors import DataError

FindHeader: TypeAlias = Callable[[list[list[Any]], str], tuple[int, dict[str, Any]]]
"""From the first rows and the source's name: which row is the header, and each role's column."""
_FEW, _FIRST_ROWS = 10_000, 50
_SELDOM_REPEATED = ("obligor", "loan", "score", "exposure", "lgd", "maturity", "sales")
"""The roles whose columns are not worth keeping as a dictionary and codes."""


@dataclass(frozen=True, eq=False)
class LongTable:
    """Columns by role."""

    source: str
    frame: pd.DataFrame
    first_row: int
    names: dict[str, Any]
    unused: list[str]
    kept: np.ndarray | None = None
    """Where each row was in the source, once some are left out."""
    delimiter: str = ""
    sheet: Sheet | None = None
    """If the rows are its, from the one after the header."""

    @property
    def notes(self) -> list[str]:
        unused = [f"Not used: {listed(map(repr, self.unused), 12)}."] if self.unused else []
        return unused + (self.sheet.notes if self.sheet else [])

    def place(self, index: int) -> str:
        return f"{self.source}, {self.row(index)}"

    def row(self, index: int) -> str:
        at = int(index if self.kept is None else self.kept[index])
        return self.sheet.rows[at].place if self.sheet else f"row {self.first_row + at}"


def _table(
    source: str, columns: Mapping[str, Any], first: int, roles: dict[str, Any], header: Any
) -> LongTable:
    unused = [
        str(name) for name in header if name not in roles.values() and clean(name) is not None
    ]
    return LongTable(source, pd.DataFrame(columns, copy=False), first, roles, unused)


def _from_text(path: Path, find: FindHeader, encoding: str | None) -> LongTable:
    rows, used, delimiter = first_lines(path, encoding, _FIRST_ROWS)
    at, roles = find(rows, path.name)
    numbers = {role: str(rows[at].index(name)) for role, name in roles.items()}
    few = pa.dictionary(pa.int32(), pa.string())
    kinds = {n: pa.string() if role in _SELDOM_REPEATED else few for role, n in numbers.items()}
    try:
        table = pyarrow.csv.read_csv(
            path,
            pyarrow.csv.ReadOptions(
                skip_rows=at + 1,
                column_names=[str(i) for i in range(len(rows[at]))],
                encoding=used.removesuffix("-sig"),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                invalid_row_handler=lambda row: "skip" if _is_remark(row, delimiter) else "error",
            ),
            pyarrow.csv.ConvertOptions(column_types=kinds, include_columns=list(kinds)),
        )
    except (pa.ArrowException, UnicodeError, LookupError) as error:
        raise DataError(f"{path.name} cannot be read as delimited {used} text: {error}") from None
    columns = {role: pd.arrays.ArrowExtensionArray(table[n]) for role, n in numbers.items()}
    return replace(_table(path.name, columns, at + 2, roles, rows[at]), delimiter=delimiter)


def _is_remark(row: Any, delimiter: str) -> bool:
    """Whether a line with too few fields is blank, or a footnote."""
    text = row.text.strip(f' \t"{delimiter}')
    return not text or bool(REMARK.match(text))


def _from_columnar(
    path: Path, head: pd.DataFrame, find: FindHeader, encoding: str | None
) -> LongTable:
    """Parquet, Stata or SAS, of which only the columns that have a role are kept."""
    _, roles = find(frame_rows(head), path.name)
    wanted = list(dict.fromkeys(roles.values()))
    if kind := statistical_format(first_bytes(path)):
        with path.open("rb") as file:
            pieces = [
                piece[wanted] for piece in statistical_frames(file, kind, path.name, encoding)
            ]
        frame = pieces[0] if len(pieces) == 1 else pd.concat(pieces or [head], ignore_index=True)
        return _table(
            path.name, {r: frame[n].array for r, n in roles.items()}, 0, roles, head.columns
        )
    few = [name for role, name in roles.items() if role not in _SELDOM_REPEATED]
    try:
        table = pyarrow.parquet.read_table(path, columns=wanted, read_dictionary=few)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path.name} is a damaged Parquet file: {error}") from None
    columns = {role: pd.arrays.ArrowExtensionArray(table[name]) for role, name in roles.items()}
    return _table(path.name, columns, 0, roles, head.columns)


def _from_sheet(sheet: Sheet, source: str, find: FindHeader) -> LongTable:
    rows = [row.cells for row in sheet.rows]
    at, roles = find(rows, source)
    for row in sheet.rows[at + 1 :]:
        if any(map(is_figure, filter(None, row.cells[len(rows[at]) :]))):
            raise DataError(
                f"{source}, {row.place}: there are more values than the header has names."
            )
    body = pd.DataFrame(rows[at + 1 :], dtype=object).reindex(columns=range(len(rows[at])))
    columns = {role: body[rows[at].index(name)] for role, name in roles.items()}
    table = _table(source, columns, at + 2, roles, rows[at])
    return replace(
        table, delimiter=sheet.delimiter, sheet=replace(sheet, rows=sheet.rows[at + 1 :])
    )


def load_table(
    source: Any, find: FindHeader, encoding: str | None, name: str = "DataFrame"
) -> LongTable:
    """From a path; or from a DataFrame or a sheet, of this ``name``."""
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, MAX_RECORD_BYTES)
        if is_workbook(first_bytes(path)):
            sheets = file_sheets(existing_file(path, MAX_BYTES).read_bytes(), path.name, None, [])
            return _from_sheet(max(sheets, key=lambda sheet: len(sheet.rows)), path.name, find)
        if (head := first_frame(path, encoding, _FIRST_ROWS)) is not None:
            return _from_columnar(path, head, find, encoding)
        return _from_text(path, find, encoding)
    if isinstance(source, Sheet):
        return _from_sheet(source, name, find)
    if not isinstance(source, pd.DataFrame):
        raise TypeError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    named = [level for level in source.index.names if level and level not in source.columns]
    frame = source.reset_index(named) if named else source
    _, roles = find(frame_rows(frame.head(_FIRST_ROWS)), name)
    if twice := [column for column in roles.values() if list(frame.columns).count(column) > 1]:
        raise DataError(f"{name} has two columns called {twice[0]!r}.")
    columns = {role: frame[column].array for role, column in roles.items()}
    return _table(name, columns, 0, roles, frame.columns)


def _factorised(column: pd.Series) -> tuple[np.ndarray, Any]:
    if isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_dictionary(
        column.dtype.pyarrow_dtype
    ):
        array = pa.chunked_array(pa.array(column.array)).unify_dictionaries().combine_chunks()
        return array.indices.fill_null(-1).to_numpy(), pd.Index(array.dictionary.to_pandas())
    return pd.factorize(column)


def encode(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes into the distinct values, once those are cleaned; -1 for a blank."""
    codes, values = _factorised(column)
    if len(values) > _FEW and pd.api.types.is_numeric_dtype(values):
        return codes, values
    if len(values) > _FEW and pd.api.types.is_string_dtype(values):
        cleaned = pd.Series(values).str.strip()
        if cleaned.equals(pd.Series(values)) and not (cleaned == "").any():
            return codes, values
        cleaned = cleaned.mask(cleaned == "")
    else:
        cleaned = pd.Series([clean(value) for value in values], dtype=object)
    merged, distinct = pd.factorize(cleaned)
    if len(distinct) == len(values):
        return codes, distinct
    return np.append(merged, -1).astype(np.int32)[codes], distinct


def encode_all(frame: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Each column's codes and its distinct values. The frame is emptied, to save memory."""
    with ThreadPoolExecutor(2) as pool:  # Arrow hashes without the GIL, and obligors take longest
        running = {role: pool.submit(encode, frame.pop(role)) for role in list(frame)}
        found = {role: waited_for(result) for role, result in running.items()}
    return {role: f[0] for role, f in found.items()}, {role: f[1] for role, f in found.items()}


def numbers_in(
    table: LongTable, role: str, column: pd.Series, options: Options, whole: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """The numbers, with NaN for a blank; and if any cell carries a unit, that of each."""
    # Where commas may start decimals, 1.200 is not what Arrow would take it for.
    is_plain = table.delimiter in ("", ",") and options.decimal != ","
    if column.dtype != object and (is_plain or pd.api.types.is_numeric_dtype(column)):
        try:
            return column.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan), None
        except (ValueError, TypeError, pa.ArrowException):  # separators, units or blanks
            pass
    if column.dtype == object:  # a workbook's 0.2 and its 20% are equal, and yet two cells
        codes, cells = np.arange(len(column)), np.fromiter(map(clean, column), object)
    else:
        codes, values = encode(column)
        cells = np.fromiter(values, object)
    first = dict(zip(codes[::-1].tolist(), range(len(codes) - 1, -1, -1), strict=True))
    places = (table.row(first.get(code, 0)) for code in range(len(cells)))
    reader = NumberReader(cells, table.delimiter, options)
    if reader.decimal is None and not reader.mixed:
        reader.decimal = {",": ".", ";": ","}.get(table.delimiter)
    numbers = reader.column(Rows({role: cells, "place": places}, table.source), role, whole)
    units = np.array([*map(own_unit, cells), None], object)
    return np.append(numbers, np.nan)[codes], units[codes] if any(units) else None
